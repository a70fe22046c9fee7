"""Artefact rejection for erpkit."""

import erpkit
from erpkit_rejection.amplitude import Amplitude

__all__ = ["Amplitude"]


@erpkit.hookimpl
def erpkit_selectors() -> list[type[erpkit.Selector]]:
    """Register the selectors."""
    return [Amplitude]
