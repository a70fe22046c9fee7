"""The source that the measures' definitions share."""

import erpkit

ERPLAB = erpkit.Citation(
    "Lopez-Calderon, J. and Luck, S. J.",
    2014,
    "ERPLAB: an open-source toolbox for the analysis of event-related potentials",
    "Frontiers in Human Neuroscience",
    "10.3389/fnhum.2014.00213",
)
