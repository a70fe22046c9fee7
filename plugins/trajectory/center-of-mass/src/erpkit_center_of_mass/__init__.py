"""Center-of-mass trajectories of scalp maps for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_center_of_mass.correlation import VelocityCorrelation
from erpkit_center_of_mass.feature import CenterOfMass

__all__ = ["CenterOfMass", "VelocityCorrelation"]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the center of mass."""
    return [CenterOfMass]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the correlation of its velocities."""
    return [VelocityCorrelation]
