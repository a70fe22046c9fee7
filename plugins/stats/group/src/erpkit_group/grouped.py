"""Sort one test's subjects into groups, and list a split-plot design's results by name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_group import wording
from erpkit_group.effects import Effect
from erpkit_group.layout import arrange, groups, labels, noted
from erpkit_group.rounding import resolution
from erpkit_group.samples import normality
from erpkit_group.split_plot import SplitPlot

if TYPE_CHECKING:
    import pandas as pd

MOST_GROUPS = 64
Row = dict[str, Any]


class Grouped:
    """One test's complete subjects. Ask for results only if `problem` is empty."""

    def __init__(
        self,
        table: pd.DataFrame,
        between: Sequence[str],
        within: Sequence[str],
        where: Mapping[str, list[str]],
    ) -> None:
        self.cells = cells = arrange(table, within, where)
        self.factors = [*between, *within]
        found = [_groups(table, name, where) for name in between]
        self.levels = [*(names for names, _ in found), *cells.levels]
        missing = np.isnan(cells.values).reshape(len(cells.subjects), -1)
        used = ~missing.any(axis=1)
        notes = [cells.left_out(~used, "a missing cell")]
        for name, (_, member) in zip(between, found, strict=True):
            notes.append(cells.left_out(member == "", f"a missing {name}"))
            used &= member != ""
        self.left_out = " ".join(filter(None, notes))
        self.subjects, self.trials = cells.subjects[used], cells.trials[used]

        shape = tuple(len(names) for names, _ in found)
        index = np.zeros(used.sum(), int)
        self.problem = _no_design(between, shape) or _no_values(missing, cells.levels)
        if not self.problem:
            for names, member in found:
                index = index * len(names) + np.array([names.index(m) for m in member[used]], int)
            self.problem = _too_small(self.levels[: len(between)], index)
        values = cells.values[used]
        self.model = SplitPlot(values, index, shape, resolution(values, cells.unit))

    def effects(self) -> Iterator[tuple[Effect, Row]]:
        """Test each effect."""
        for effect, row in self.model.anova().items():
            yield effect, self._cautioned(row, effect, list(self._cells(effect)))

    def means(self, effect: Effect) -> Iterator[Row]:
        """Estimate each marginal mean of an effect. ``n`` counts the cell's own subjects."""
        for cell in self._cells(effect):
            n = len(self.model.sample(cell, self.model.values))
            yield self.model.mean(cell) | {"cell": self._name(cell), "n": n}

    def families(self, effect: Effect) -> Iterator[tuple[list[Row], int]]:
        """Yield a factor's pairs and its number of levels, at each cell of the other factors."""
        for factor in effect:
            own = self.levels[factor]
            for cell in self._cells(tuple(i for i in effect if i != factor)):
                at = ", ".join(f"{self.factors[i]} = {self.levels[i][k]}" for i, k in cell.items())
                family = []
                for i, j in combinations(range(len(own)), 2):
                    two = [cell | {factor: i}, cell | {factor: j}]
                    row = self._cautioned(self.model.pair(*two), (factor,), two)
                    names = {"factor": self.factors[factor], "of": own[i], "minus": own[j]}
                    family.append(row | names | {"at": at})
                yield family, len(own)

    def normality(self) -> Iterator[Row]:
        """Test each cell of each group."""
        for cell in self._cells(tuple(range(len(self.factors)))):
            sample = self.model.sample(cell, self.model.values)
            yield normality(sample, self.model.floor) | {"cell": self._name(cell)}

    def _cells(self, effect: Effect) -> Iterator[dict[int, int]]:
        for cell in product(*(range(len(self.levels[i])) for i in effect)):
            yield dict(zip(effect, cell, strict=True))

    def _name(self, cell: dict[int, int]) -> str:
        return ":".join(self.levels[factor][level] for factor, level in cell.items())

    def _cautioned(self, row: Row, compared: Effect, cells: list[dict[int, int]]) -> Row:
        counts = [self.model.sample(cell, self.trials) for cell in cells]
        noise = self.cells.unequal_noise(self.factors[i] for i in compared)
        return noted(row, self.left_out, self.cells.unequal_trials(*counts), noise)


def _groups(
    table: pd.DataFrame, column: str, where: Mapping[str, list[str]]
) -> tuple[list[str], np.ndarray]:
    """Return `groups`, with those that `where` asks for and no row has."""
    memberships = set(zip(labels(table["subject"]), labels(table[column]), strict=True))
    if len(memberships) > len({subject for subject, _ in memberships}):
        raise erpkit.StudyError(
            f"{column!r} varies within a subject. Name it in within, and not in between."
        )
    names, member = groups(table, column, where)
    known = {name.casefold() for name in names}
    absent = [name for name in where.get(column, []) if name.casefold() not in known]
    return [*names, *absent], member


def _no_design(between: Sequence[str], shape: tuple[int, ...]) -> str:
    for name, size in zip(between, shape, strict=True):
        if size < 2:
            return f"Too few groups: {name} has {size} with subjects, and this needs 2."
    if (n := math.prod(shape)) > MOST_GROUPS:
        return f"between makes {n:,} groups, and the limit is {MOST_GROUPS}. Name fewer columns."
    return ""


def _no_values(missing: np.ndarray, levels: list[list[str]]) -> str:
    names = [":".join(cell) or "this measure" for cell in product(*levels)]
    empty = [name for name, gone in zip(names, missing.T, strict=True) if gone.all()]
    return f"No subject has a value for {wording.series(empty)}." if empty else ""


def _too_small(levels: list[list[str]], member: np.ndarray) -> str:
    names = [":".join(cell) for cell in product(*levels)]
    sizes = np.bincount(member, minlength=len(names))
    small = [f"{name} has {size}" for name, size in zip(names, sizes, strict=True) if size < 2]
    return f"Too few subjects: {wording.series(small)}, and each group needs 2." if small else ""
