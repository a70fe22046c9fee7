"""Group statistics for erpkit."""

import erpkit
from erpkit_group.describe import Describe
from erpkit_group.rm_anova import RmAnova
from erpkit_group.t_test import TTest

__all__ = ["Describe", "RmAnova", "TTest"]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the group statistics."""
    return [RmAnova, TTest, Describe]
