"""The sources of the methods."""

from __future__ import annotations

import erpkit

GILLEY = erpkit.Citation(
    "Gilley, P. M. and Uhler, K. and Watson, K. and Yoshinaga-Itano, C.",
    2017,
    "Spectral-temporal EEG dynamics of speech discrimination processing in infants during sleep",
    "BMC Neuroscience",
    "10.1186/s12868-017-0353-4",
)
BOTEV = erpkit.Citation(
    "Botev, Z. I. and Grotowski, J. F. and Kroese, D. P.",
    2010,
    "Kernel density estimation via diffusion",
    "The Annals of Statistics",
    "10.1214/10-AOS799",
)
