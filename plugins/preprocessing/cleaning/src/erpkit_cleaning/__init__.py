"""Filters and other preprocessors for erpkit."""

import erpkit
from erpkit_cleaning.filter import Filter
from erpkit_cleaning.resample import Resample

__all__ = ["Filter", "Resample"]


@erpkit.hookimpl
def erpkit_preprocessors() -> list[type[erpkit.Preprocessor]]:
    """Register the preprocessors."""
    return [Filter, Resample]
