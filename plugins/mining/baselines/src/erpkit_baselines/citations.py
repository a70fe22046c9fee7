"""The papers that the methods cite."""

from __future__ import annotations

import erpkit

HU = erpkit.Citation(
    "Hu, L. and Liang, M. and Mouraux, A. and Wise, R. G. and Hu, Y. and Iannetti, G. D.",
    2011,
    "Taking into account latency, amplitude, and morphology: improved estimation of single-trial "
    "ERPs by wavelet filtering and multiple linear regression",
    "Journal of Neurophysiology",
    "10.1152/jn.00220.2011",
)
