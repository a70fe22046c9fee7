"""Overlap correction by regression for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_overlap.method import Regression

__all__ = ["Regression"]


@erpkit.hookimpl
def erpkit_estimators() -> list[type[erpkit.Method]]:
    """Register the estimator."""
    return [Regression]
