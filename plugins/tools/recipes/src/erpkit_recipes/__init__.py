"""Recipes for erpkit: each paper's settings, and a simulator of its design."""

from collections.abc import Callable

import erpkit
from erpkit_recipes.commands import demo, simulate
from erpkit_recipes.recipes import Choices, ErpCore, Meg, Mining, MmrTf, References, Trajectory

__all__ = ["Choices", "ErpCore", "Meg", "Mining", "MmrTf", "References", "Trajectory"]


@erpkit.hookimpl
def erpkit_recipes() -> list[type[erpkit.Recipe]]:
    """Register the recipes."""
    return [References, Mining, Trajectory, Meg, MmrTf, Choices, ErpCore]


@erpkit.hookimpl
def erpkit_commands() -> list[Callable[..., None]]:
    """Register the commands."""
    return [simulate, demo]
