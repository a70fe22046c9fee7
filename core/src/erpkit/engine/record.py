"""What a step noted and kept, which is said again wherever its result is reused."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from erpkit.cache.codec import storable
from erpkit.context import Context, Note

storable(Note)


@storable
@dataclass(frozen=True)
class Kept:
    """Arrays that a method saved with ``keep``, and where in the subject's work it was."""

    method: str
    arrays: dict[str, np.ndarray]
    task: str
    run: str
    file: str
    waveform: str

    @classmethod
    def of(cls, method: str, place: Context, arrays: Mapping[str, Any]) -> Kept:
        """Take an entry of ``Context.kept``."""
        return cls(method, as_arrays(arrays), place.task, place.run, place.file, place.waveform)

    def place(self, **more: Any) -> Context:
        """Return where it was kept, with `more` fields filled in."""
        return Context(task=self.task, run=self.run, file=self.file, waveform=self.waveform, **more)


@storable
@dataclass(frozen=True)
class Record:
    """What the work with this `key` noted and kept."""

    key: str
    stage: str
    notes: list[Note]
    kept: list[Kept]


def as_arrays(values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return the values as they will be saved."""
    return {name: np.asarray(value) for name, value in values.items()}
