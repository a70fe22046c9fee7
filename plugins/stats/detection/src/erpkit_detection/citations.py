"""The sources of this plugin's methods."""

from __future__ import annotations

import erpkit

YAU = erpkit.Citation(
    "Yau, S. H. and Bardy, F. and Sowman, P. F. and Brock, J.",
    2017,
    "The magnetic acoustic change complex and mismatch field: a comparison of neurophysiological "
    "measures of auditory discrimination",
    "AIMS Neuroscience",
    "10.3934/Neuroscience.2017.1.14",
)
