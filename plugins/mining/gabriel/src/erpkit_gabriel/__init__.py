"""Single-trial mining with Gabriel-graph hubs for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_gabriel.control import Random
from erpkit_gabriel.distance import correlation_distances, embed
from erpkit_gabriel.graphs import proximity_edges
from erpkit_gabriel.hubs import GabrielHubs
from erpkit_gabriel.variability import GraphVariability

__all__ = [
    "GabrielHubs",
    "GraphVariability",
    "Random",
    "correlation_distances",
    "embed",
    "proximity_edges",
]


@erpkit.hookimpl
def erpkit_selectors() -> list[type[erpkit.Selector]]:
    """Register the selectors."""
    return [GabrielHubs, Random]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the feature."""
    return [GraphVariability]
