"""Robust, median, weighted and latency-corrected averages for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_averaging.channelwise import InverseVariance, Median, Robust
from erpkit_averaging.woody import Woody

__all__ = ["InverseVariance", "Median", "Robust", "Woody"]


@erpkit.hookimpl
def erpkit_estimators() -> list[type[erpkit.Estimator]]:
    """Register the estimators."""
    return [Robust, Median, InverseVariance, Woody]
