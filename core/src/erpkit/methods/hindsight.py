"""Let a method's sentence say what happened in a run, and not only what was asked."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from erpkit.methods.parameters import as_list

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
    method: Method | None = field(default=None, kw_only=True)
    """The method that is speaking, which tells apart the alternatives of a choice."""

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
        """List what the method of this name kept, but for other alternatives of this place."""
        saved = self._of_own_variants(self.results.saved(name))
        if len(self.place) < 2:
            return saved
        stage, label = self.place
        return [item for item in saved if item.variant.get(stage, label) == label]

    def _of_own_variants(self, saved: list[Saved]) -> list[Saved]:
        """Leave out what was kept in variants whose choices put another method here."""
        if not self.method or not self.place or not self.results.study.choices:
            return saved
        stage, label = self.place[0], self.place[-1]
        own = []
        for variant in self.results.variants:
            is_feature = stage == "features"
            here = (
                variant.study.features[label]
                if is_feature
                else getattr(variant.pipeline, stage, [])
            )
            if self.method in as_list(here):
                own.append(variant.labels)
        known: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
        for columns in {tuple(item.variant) for item in saved}:
            known[columns] = {tuple(labels[name] for name in columns) for labels in own}
        found = [x for x in saved if tuple(x.variant.values()) in known[tuple(x.variant)]]
        return found if own else saved

    def sentence(self, method: Method) -> str:
        """Return the method's ``sentence_after``, or its ``sentence`` if it offers none."""
        # A subclass may do something else than its parent, whose account would then be false.
        if isinstance(method, Recounts) and Recounts in type(method).__bases__:
            return method.sentence_after(replace(self, method=method))
        return method.sentence()


class Recounts(ABC):
    """A second base class for a method that can say what it did.

    It counts only for a class that lists it, as in ``class Mine(Preprocessor, Recounts)``.
    """

    @abstractmethod
    def sentence_after(self, run: Hindsight) -> str:
        """Return what the report's methods print in place of ``sentence()``."""
