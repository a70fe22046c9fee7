"""The time-frequency mismatch response (MMR_TF) for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_mmr_tf.distatis import Distatis
from erpkit_mmr_tf.feature import MmrTf
from erpkit_mmr_tf.loadings import ChannelLoadings

__all__ = ["ChannelLoadings", "Distatis", "MmrTf"]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the feature."""
    return [MmrTf]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the statistics."""
    return [Distatis, ChannelLoadings]
