"""Record what a piece of work notes and keeps, to say it again wherever the work is reused."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import Any, TypeVar

import numpy as np

from erpkit.context import Context, Note, current, scope

T = TypeVar("T")
_PLACE = ("subject", "session", "task", "run", "file", "variant", "waveform")


@dataclass(frozen=True)
class Record:
    """Notes, and the arrays that methods kept, each after the method's name and its place."""

    notes: list[Note] = field(default_factory=list)
    kept: list[tuple[str, Context, dict[str, Any]]] = field(default_factory=list)

    def replay(self) -> None:
        """Add these to what the running code has noted and kept."""
        context = current()
        if context.notes is not None:
            context.notes.extend([note for note in self.notes if note not in context.notes])
        if context.kept is not None:
            context.kept.extend(self.kept)

    def packed(self) -> tuple[list[Any], list[Any]]:
        """Return the record as values that the cache can hold."""
        return list(map(astuple, self.notes)), [
            (name, [getattr(place, part) for part in _PLACE], as_arrays(arrays))
            for name, place, arrays in self.kept
        ]

    @classmethod
    def unpacked(cls, notes: list[Any], kept: list[Any]) -> Record:
        """Undo `packed`."""
        return cls(
            [Note(*note) for note in notes],
            [(n, Context(**dict(zip(_PLACE, at, strict=True))), arrays) for n, at, arrays in kept],
        )


def as_arrays(values: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return the values as they will be saved."""
    return {name: np.asarray(value) for name, value in values.items()}


def recorded(work: Callable[[], T]) -> tuple[T, Record]:
    """Do the work, holding back what it notes and keeps unless it fails."""
    context, notes = current(), list[Note]()
    # A method may look at what was kept before it, such as for the subject's earlier recordings.
    kept = list(context.kept or [])
    earlier = len(kept)
    try:
        with scope(
            notes=None if context.notes is None else notes,
            kept=None if context.kept is None else kept,
        ):
            return work(), Record(notes, kept[earlier:])
    except Exception:
        Record(notes, kept[earlier:]).replay()
        raise
