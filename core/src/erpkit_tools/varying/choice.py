"""A choice that `vary` adds, and the edits that put several of them into a study."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import erpkit
from erpkit_tools.varying.tables import Edit, Place, Table, edited, method_name, value_at

FIRST = "*"
"""Stands for any method, so a step that goes before it is the first."""


class NotOfferedError(Exception):
    """The study or its data does not allow a choice. The message is the reason."""


@dataclass(frozen=True)
class Choice:
    """A column of the results. Its first alternative is what the user's study does."""

    name: str
    alternatives: dict[str, Any]
    """By label, from the most usual to the least."""
    reason: str
    place: Place
    """Where it is used."""
    is_step: bool = False
    """Whether it is added to the list of steps at `place`."""
    before: str = ""
    """The method in front of which that step goes, or ``FIRST``. Otherwise it goes last."""
    is_cleaning: bool = False
    """Whether it is so slow that it varies only while the rest of ``preprocess`` does not."""
    feature: str = ""
    """The feature that it belongs to, if any."""
    usual: int = 3
    """How many alternatives it keeps, unless the variants would be too few or too many."""
    pools: bool = False
    """Whether the feature must be told to pool its channels."""

    @property
    def labels(self) -> list[str]:
        """The labels, of which the first is the primary one."""
        return list(self.alternatives)

    @property
    def preprocesses(self) -> bool:
        """Whether it is used in ``preprocess``."""
        return self.place[:2] == ("pipeline", "preprocess")

    def keeping(self, labels: list[str]) -> Choice:
        """Return the choice with these alternatives alone."""
        return replace(self, alternatives={label: self.alternatives[label] for label in labels})

    def edits(self, table: Table) -> list[Edit]:
        """Declare the choice in ``[compare]``, and use it."""
        values = list(self.alternatives.values())
        own = [f"{x:g}" if isinstance(x, int | float) else x for x in values]
        written = values if own == self.labels else self.alternatives
        declared = Edit(("compare", self.name), written, self.reason)
        present, use = value_at(table, *self.place), {"choice": self.name}
        if self.name == "reference":
            return [declared, Edit(self.place, None)] if present is not None else [declared]
        if self.is_step:
            return [self._added_step(present, use), declared]
        pool = [Edit((*self.place[:-1], "pool"), True)] if self.pools else []
        return [Edit(self.place, use), *pool, declared]

    def _added_step(self, present: Any, use: Table) -> Edit:
        """Add to a stage, which is written as a list of steps, a single one or not at all."""
        steps = present if isinstance(present, list) else [] if present is None else [present]
        later = (n for n, step in enumerate(steps) if self.before in (FIRST, method_name(step)))
        at = next(later, len(steps))
        if isinstance(present, list):
            return Edit((*self.place, at), use, inserts=True)
        return Edit(self.place, [*steps[:at], use, *steps[at:]])


def choice_edits(table: Table, choices: list[Choice], apart: list[Table]) -> list[Edit]:
    """Return the edits that add the choices, and leave out the combinations in `apart`."""
    edits: list[Edit] = []
    for choice in choices:
        edits += choice.edits(edited(table, edits))
    place, present = ("compare", "without"), value_at(table, "compare", "without")
    if apart and isinstance(present, list):
        edits += [Edit((*place, len(present) + n), one) for n, one in enumerate(apart)]
    elif apart:
        reason = (
            "Two features need never vary at once, as each is tested alone. Cleaning is slow, so "
            "it varies only while the rest of preprocess is your own."
        )
        edits.append(Edit(place, [present, *apart] if present else apart, reason))
    return edits


def both_changed(pairs: list[tuple[str, str]], labels: dict[str, list[str]]) -> list[Table]:
    """Return ``without`` for the variants in which both columns of a pair differ from the first."""
    return [
        {one: labels[one][1:], other: labels[other][1:]}
        for one, other in pairs
        if labels[one][1:] and labels[other][1:]
    ]


def kept_apart(choices: list[Choice]) -> list[Table]:
    """Return ``without`` for changes to two features, or to cleaning and other preprocessing."""
    pairs = itertools.combinations([choice for choice in choices if choice.feature], 2)
    apart = [(one.name, other.name) for one, other in pairs if one.feature != other.feature]
    pairs = itertools.combinations([choice for choice in choices if choice.preprocesses], 2)
    apart += [
        (one.name, other.name) for one, other in pairs if one.is_cleaning or other.is_cleaning
    ]
    return both_changed(apart, {choice.name: choice.labels for choice in choices})


def free_name(name: str, study: erpkit.Study) -> str:
    """Return a choice's name, with a number if the study has or reads such a column."""
    taken = set(study.compared)
    for statistic in study.statistics.values():
        taken |= {*statistic.where, *statistic.factors(), *statistic.split_waveform}
        taken |= {*statistic.columns, *getattr(statistic, "covariates", [])}
        taken.add(str(getattr(statistic, "between", "")))
    numbered = (f"{name}_{number}" for number in itertools.count(2))
    return next(own for own in itertools.chain([name], numbered) if own not in taken)
