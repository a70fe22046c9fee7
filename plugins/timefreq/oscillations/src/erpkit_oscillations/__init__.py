"""Time-frequency power and inter-trial coherence for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_oscillations.feature import TimeFrequency

__all__ = ["TimeFrequency"]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the feature."""
    return [TimeFrequency]
