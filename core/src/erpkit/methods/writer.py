"""The base class of writers."""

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
