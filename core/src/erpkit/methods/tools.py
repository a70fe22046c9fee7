"""The base classes of writers and recipes."""

from __future__ import annotations

from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from erpkit.methods.base import Method

if TYPE_CHECKING:
    from erpkit.results.results import Results


class Writer(Method):
    """Adds files to the results of every run."""

    kind = "writer"
    is_report: ClassVar[bool] = False
    """Whether ``--no-report`` skips it."""

    @abstractmethod
    def write(self, results: Results, folder: Path) -> None:
        """Write files under `folder`. They move into the results folder when the run is done."""


class Recipe(Method):
    """A paper's settings, and a simulator of its design. Its fields size the simulation."""

    kind = "recipe"

    @abstractmethod
    def simulate(self, folder: Path) -> Path:
        """Write a simulated study and its ground truth into `folder`; return its study file."""
