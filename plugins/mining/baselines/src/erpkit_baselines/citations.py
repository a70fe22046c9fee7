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
DIMITRIADIS = erpkit.Citation(
    "Dimitriadis, S. I. and Brindley, L. and Evans, L. H. and Linden, D. E. and Singh, K. D.",
    2018,
    "A novel, fast, reliable, and data-driven method for simultaneous single-trial mining and "
    "amplitude-latency estimation based on proximity graphs and network analysis",
    "Frontiers in Neuroinformatics",
    "10.3389/fninf.2018.00059",
)
