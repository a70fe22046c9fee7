"""Single-trial mining with Gabriel-graph hubs for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_gabriel.control import Random
from erpkit_gabriel.distance import correlation_distances, embed
from erpkit_gabriel.graphs import proximity_edges
from erpkit_gabriel.hubs import GabrielHubs

__all__ = ["GabrielHubs", "Random", "correlation_distances", "embed", "proximity_edges"]


@erpkit.hookimpl
def erpkit_selectors() -> list[type[erpkit.Selector]]:
    """Register the selectors."""
    return [GabrielHubs, Random]
