"""Let a method's sentence say what happened in a run, and not only what was asked."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from erpkit.methods.base import Method
    from erpkit.results.results import Results
    from erpkit.results.saved import Saved


@dataclass(frozen=True)
class Hindsight:
    """A finished run, seen from one place in its study file. Failed subjects are left out."""

    results: Results
    place: tuple[str, ...] = ()
    """As ``study.methods()`` gives it, such as ``("reject",)`` or ``("reject", "strict")``."""

    @property
    def subjects(self) -> list[str]:
        """The subjects who have results."""
        return list(self.results.waveforms["subject"].unique())

    @property
    def input_kinds(self) -> set[str]:
        """Which of ``continuous``, ``epochs`` and ``averages`` the input was, if that is known."""
        return {row["kind"] for row in self.results.provenance.get("applied", [])}

    def noted(self, pattern: str) -> dict[str, list[re.Match[str]]]:
        """Search the notes and warnings for a regular expression, and give the hits by subject.

        Notes belong to the whole run, so they do not tell one place from another.
        """
        rows = self.results.waveforms
        sessions = rows["session"] if "session" in self.results.keys else [""] * len(rows)
        ran = set(zip(rows["subject"], sessions, strict=True))
        hits: dict[str, list[re.Match[str]]] = {}
        for note in self.results.notes:
            if (note.subject, note.session) in ran and (hit := re.search(pattern, note.text)):
                hits.setdefault(note.subject, []).append(hit)
        return hits

    def kept(self, name: str) -> list[Saved]:
        """List what the method of this name kept, but for other alternatives of this stage."""
        saved = self.results.saved(name)
        if len(self.place) < 2:
            return saved
        stage, label = self.place
        return [item for item in saved if item.variant.get(stage, label) == label]

    def sentence(self, method: Method) -> str:
        """Return the method's ``sentence_after``, or its ``sentence`` if it offers none."""
        # A subclass may do something else than its parent, whose account would then be false.
        if isinstance(method, Recounts) and Recounts in type(method).__bases__:
            return method.sentence_after(self)
        return method.sentence()


class Recounts(ABC):
    """A second base class for a method that can say what it did.

    It counts only for a class that lists it, as in ``class Mine(Preprocessor, Recounts)``.
    """

    @abstractmethod
    def sentence_after(self, run: Hindsight) -> str:
        """Return what the report's methods print in place of ``sentence()``."""
