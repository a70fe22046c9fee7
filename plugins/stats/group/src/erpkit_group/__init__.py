"""Group statistics for erpkit."""

import erpkit
from erpkit_group.best_variant import BestVariant
from erpkit_group.cluster_test import ClusterTest
from erpkit_group.correlation import Correlation
from erpkit_group.describe import Describe
from erpkit_group.mixed_model import MixedModel
from erpkit_group.multiverse import Multiverse
from erpkit_group.rm_anova import RmAnova
from erpkit_group.scorecard import Scorecard
from erpkit_group.t_test import TTest

__all__ = [
    "BestVariant",
    "ClusterTest",
    "Correlation",
    "Describe",
    "MixedModel",
    "Multiverse",
    "RmAnova",
    "Scorecard",
    "TTest",
]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the group statistics."""
    return [
        RmAnova,
        TTest,
        MixedModel,
        ClusterTest,
        Describe,
        Scorecard,
        BestVariant,
        Multiverse,
        Correlation,
    ]
