"""The average reference for erpkit."""

import erpkit
from erpkit_average.average import Average

__all__ = ["Average"]


@erpkit.hookimpl
def erpkit_references() -> list[type[erpkit.Reference]]:
    """Register the reference."""
    return [Average]
