"""The sources of the method."""

from __future__ import annotations

import erpkit

DIMITRIADIS = erpkit.Citation(
    "Dimitriadis, S. I. and Brindley, L. and Evans, L. H. and Linden, D. E. and Singh, K. D.",
    2018,
    "A novel, fast, reliable, and data-driven method for simultaneous single-trial mining and "
    "amplitude-latency estimation based on proximity graphs and network analysis",
    "Frontiers in Neuroinformatics",
    "10.3389/fninf.2018.00059",
)
