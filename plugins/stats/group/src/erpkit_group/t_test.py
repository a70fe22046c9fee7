"""The statistic ``t-test``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import field_validator, model_validator

import erpkit
from erpkit_group import wording
from erpkit_group.layout import Cells, arrange, as_table, check_roles, groups, noted
from erpkit_group.rounding import resolution
from erpkit_group.samples import one_sample, welch

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("t", "df", "p", "mean", "ci_low", "ci_high", "d", "n", "unit")


class TTest(erpkit.Statistic):
    """One-sample, paired or Welch's t-test, two-sided."""

    name = "t-test"
    columns = COLUMNS
    citations = (
        erpkit.Citation(
            "Lakens, D.",
            2013,
            "Calculating and reporting effect sizes to facilitate cumulative science: "
            "a practical primer for t-tests and ANOVAs",
            "Frontiers in Psychology",
            "10.3389/fpsyg.2013.00863",
        ),
    )

    within: str | None = None
    """Make a paired test of each pair of this column's levels."""
    between: str | None = None
    """Make Welch's test of each pair of groups in this column of the participants table."""
    mu: float = 0.0
    """The mean, or mean difference, under the null hypothesis, in the measure's unit."""

    @field_validator("within", "between", mode="before")
    @classmethod
    def _one_column(cls, name: Any) -> Any:
        if not isinstance(name, list | tuple):
            return name
        if len(name) != 1:
            raise ValueError("A t-test takes one column. For several factors, use rm-anova.")
        return name[0]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.within is not None and self.between is not None:
            raise ValueError("Set within (a paired test) or between (Welch's test), not both.")
        return self

    def factors(self) -> list[str]:
        """Name the column whose levels are compared, if there is one."""
        return [name for name in (self.within, self.between) if name is not None]

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `within` varies within subjects and `between` does not."""
        super().check_columns(design, participants)
        within, between = ([], self.factors()) if self.between else (self.factors(), [])
        check_roles(within, between, design, participants)

    def test(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return one row, or one for each pair of levels: ``of`` less ``minus``."""
        cells = arrange(table, [self.within] if self.within else [], self.where)
        columns: tuple[str, ...]
        if self.within:
            rows, columns = list(self._paired(cells)), ("of", "minus", *COLUMNS)
        elif self.between:
            rows = list(self._welch(cells, *groups(table, self.between, self.where)))
            columns = ("of", "minus", *COLUMNS, "n_of", "n_minus")
        else:
            rows, columns = [self._one_sample(cells, cells.values, cells.values)], COLUMNS
        rows = rows or [{"note": f"{self.within or self.between} has fewer than two levels."}]
        return as_table([row | {"unit": cells.unit} for row in rows], columns)

    def _one_sample(self, cells: Cells, sample: np.ndarray, source: np.ndarray) -> dict[str, Any]:
        missing = np.isnan(sample)
        row = one_sample(sample[~missing], self.mu, resolution(source[~missing], cells.unit))
        return noted(row, cells.left_out(missing))

    def _paired(self, cells: Cells) -> Iterator[dict[str, Any]]:
        for (i, of), (j, minus) in combinations(enumerate(cells.levels[0]), 2):
            pair = cells.values[:, [i, j]]
            yield self._one_sample(cells, pair[:, 0] - pair[:, 1], pair) | {
                "of": of,
                "minus": minus,
            }

    def _welch(
        self, cells: Cells, names: list[str], member: np.ndarray
    ) -> Iterator[dict[str, Any]]:
        missing = np.isnan(cells.values)
        for of, minus in combinations(names, 2):
            a, b = (cells.values[(member == name) & ~missing] for name in (of, minus))
            yield noted(
                welch(a, b, self.mu, resolution(np.concatenate([a, b]), cells.unit)),
                cells.left_out(missing & ((member == of) | (member == minus))),
                cells.left_out(member == "", f"a missing {self.between}"),
            ) | {"of": of, "minus": minus}

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Count each pair as a separate test."""
        return super().corrected(table.assign(n_tests=len(table)))

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a test, after the levels that it subtracts."""
        pair = f"{row['of']} − {row['minus']}: " if isinstance(row.get("of"), str) else ""
        if not wording.has(row, "t"):
            return pair + wording.reason(row)
        unit = row.get("unit")
        against = f" against {wording.amount(self.mu, unit)}" if self.mu else ""
        df = wording.decimal(row["df"], 2 if self.between else 0)
        return (
            f"{pair}M = {wording.amount(row['mean'], unit)}, {wording.interval(row)}, "
            f"t({df}) = {wording.decimal(row['t'])}{against}, {wording.p_values(row, 'p')}, "
            f"{'dz' if self.within else 'd'} = {wording.decimal(row['d'])}"
        )

    def sentence(self) -> str:
        """Describe the test for a methods section."""
        against = f" against a difference of {self.mu:g}" if self.mu else ""
        if self.within:
            test = f"between levels of {self.within} by two-sided paired t-tests{against}"
            size = "dz, the mean difference over the SD of the differences"
        elif self.between:
            test = f"between levels of {self.between} by two-sided Welch's t-tests{against}"
            size = "d with the pooled SD"
        else:
            test, size = f"with {self.mu:g} by two-sided one-sample t-tests", "d"
        correction = wording.correction_sentence(self.correction)
        return f"Measures were compared {test}. The effect size is Cohen's {size}.{correction}"
