"""A test for a response in each person for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_detection.detect import Detect
from erpkit_detection.rate import DetectionRate

__all__ = ["Detect", "DetectionRate"]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the test of one person."""
    return [Detect]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the count over people."""
    return [DetectionRate]
