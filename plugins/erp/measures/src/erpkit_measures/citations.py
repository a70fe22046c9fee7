"""The sources of the measures' definitions."""

from __future__ import annotations

import erpkit

ERPLAB = erpkit.Citation(
    "Lopez-Calderon, J. and Luck, S. J.",
    2014,
    "ERPLAB: an open-source toolbox for the analysis of event-related potentials",
    "Frontiers in Human Neuroscience",
    "10.3389/fnhum.2014.00213",
)
YAU = erpkit.Citation(
    "Yau, S. H. and Bardy, F. and Sowman, P. F. and Brock, J.",
    2017,
    "The magnetic acoustic change complex and mismatch field: a comparison of neurophysiological "
    "measures of auditory discrimination",
    "AIMS Neuroscience",
    "10.3934/Neuroscience.2017.1.14",
)
SME = erpkit.Citation(
    "Luck, S. J. and Stewart, A. X. and Simmons, A. M. and Rhemtulla, M.",
    2021,
    "Standardized measurement error: a universal metric of data quality for averaged "
    "event-related potentials",
    "Psychophysiology",
    "10.1111/psyp.13793",
)
MILLER = erpkit.Citation(
    "Miller, J. and Patterson, T. and Ulrich, R.",
    1998,
    "Jackknife-based method for measuring LRP onset latency differences",
    "Psychophysiology",
    "10.1111/1469-8986.3510099",
)
SMULDERS = erpkit.Citation(
    "Smulders, F. T. Y.",
    2010,
    "Simplifying jackknifing of ERPs and getting more out of it: retrieving estimates of "
    "participants' latencies",
    "Psychophysiology",
    "10.1111/j.1469-8986.2009.00934.x",
)
