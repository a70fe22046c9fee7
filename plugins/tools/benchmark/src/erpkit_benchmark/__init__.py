"""The benchmark for erpkit: every installed method, scored against a known truth."""

from collections.abc import Callable

import erpkit
from erpkit_benchmark import hookspecs
from erpkit_benchmark.bench.command import bench
from erpkit_benchmark.bench.scenario import Case, Metric, Scenario, Scored
from erpkit_recipes import commands as commands
from erpkit_recipes import recipes
from erpkit_recipes.commands import demo as demo
from erpkit_recipes.commands import simulate as simulate

__all__ = ["Case", "Metric", "Scenario", "Scored", "recipes"]


@erpkit.hookimpl
def erpkit_commands() -> list[Callable[..., None]]:
    """Register the command."""
    return [bench]


@erpkit.hookimpl
def erpkit_hookspecs() -> list[object]:
    """Declare the hook ``erpkit_scenarios``."""
    return [hookspecs]


def __getattr__(name: str) -> object:
    """Keep ``erpkit_recipes()`` importable. Imported above, it would register each recipe twice."""
    if name != "erpkit_recipes":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from erpkit_recipes import erpkit_recipes

    return erpkit_recipes
