"""Simulated studies, recipes and the benchmark for erpkit."""

from collections.abc import Callable

import erpkit
from erpkit_benchmark import hookspecs, recipes
from erpkit_benchmark.bench.command import bench
from erpkit_benchmark.bench.scenario import Case, Metric, Scenario, Scored
from erpkit_benchmark.commands import demo, simulate
from erpkit_benchmark.peak_maps import PeakMaps

__all__ = ["Case", "Metric", "PeakMaps", "Scenario", "Scored", "recipes"]


@erpkit.hookimpl
def erpkit_recipes() -> list[type[erpkit.Recipe]]:
    """Register every class that ``recipes`` imports."""
    return [item for item in vars(recipes).values() if isinstance(item, type)]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the statistic that only a recipe needs."""
    return [PeakMaps]


@erpkit.hookimpl
def erpkit_commands() -> list[Callable[..., None]]:
    """Register the commands."""
    return [simulate, demo, bench]


@erpkit.hookimpl
def erpkit_hookspecs() -> list[object]:
    """Declare the hook ``erpkit_scenarios``."""
    return [hookspecs]
