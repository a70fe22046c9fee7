"""Simulated studies and recipes for erpkit."""

from collections.abc import Callable

import erpkit
from erpkit_benchmark import recipes
from erpkit_benchmark.commands import demo, simulate

__all__ = ["recipes"]


@erpkit.hookimpl
def erpkit_recipes() -> list[type[erpkit.Recipe]]:
    """Register every class that ``recipes`` imports."""
    return [item for item in vars(recipes).values() if isinstance(item, type)]


@erpkit.hookimpl
def erpkit_commands() -> list[Callable[..., None]]:
    """Register the commands."""
    return [simulate, demo]
