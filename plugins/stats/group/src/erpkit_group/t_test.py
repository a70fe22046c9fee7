"""The statistic ``t-test``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import field_validator, model_validator

import erpkit
from erpkit_group import wording
from erpkit_group.layout import (
    Cells,
    arrange,
    as_table,
    check_roles,
    covariates,
    groups,
    noted,
    one_column,
)
from erpkit_group.rounding import resolution
from erpkit_group.samples import adjusted, one_sample, welch

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("t", "df", "p", "mean", "ci_low", "ci_high", "d", "n", "unit")
SLOPES = ("covariate", "slope", "se", "ci_low", "ci_high", "t", "df", "p", "n", "unit")


def _caution(table: pd.DataFrame, unit: str) -> str:
    """Say why a test of this measure against zero shows no effect, or return ``""``."""
    if unit in ("ms", "Hz"):
        return "A latency or frequency is not zero without an effect, so p says nothing."
    if any("peak" in str(name) for name in table.get("measure", [])):
        return "Noise has peaks too, so p is no evidence of a response. Test a fixed window's mean."
    return ""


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
    covariates: erpkit.Names = []
    """Columns of the participants table that hold numbers. The test is adjusted for them."""
    mu: float = 0.0
    """The mean, or mean difference, under the null hypothesis, in the measure's unit."""

    _one_column = field_validator("within", "between", mode="before")(one_column)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.within is not None and self.between is not None:
            raise ValueError("Set within (a paired test) or between (Welch's test), not both.")
        return self

    def factors(self) -> list[str]:
        """Name the column whose levels are compared, if there is one, and the covariates."""
        return [name for name in (self.within, self.between, *self.covariates) if name is not None]

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `within` varies within subjects, and that the others do not."""
        super().check_columns(design, participants)
        within, between = ([name] if name else [] for name in (self.within, self.between))
        check_roles(within, between, design, participants, self.covariates)

    def check_participants(self, participants: pd.DataFrame) -> None:
        """Check that the covariates are numbers."""
        super().check_participants(participants)
        covariates(participants, [name for name in self.covariates if name in participants])

    def test(self, table: pd.DataFrame) -> pd.DataFrame | erpkit.Outcome:
        """Return one row, or one for each pair of levels: ``of`` less ``minus``.

        With covariates, add the table ``slopes``.
        """
        cells = arrange(table, [self.within] if self.within else [], self.where)
        numbers = covariates(table, self.covariates)
        pair = ("of", "minus") if self.within or self.between else ()
        if self.within:
            rows = list(self._paired(cells, numbers))
        elif self.between:
            rows = list(self._welch(cells, numbers, *groups(table, self.between, self.where)))
        else:
            row = self._one_sample(cells, numbers, cells.values, cells.values)
            rows = [noted(row, "" if self.mu else _caution(table, cells.unit))]
        rows = rows or [{"note": f"{self.within or self.between} has fewer than two levels."}]
        rows = [row | {"unit": cells.unit} for row in rows]
        main = as_table(rows, [*pair, *COLUMNS, *("n_of", "n_minus") * bool(self.between)])
        if not self.covariates:
            return main
        slopes = [
            row | slope | {"covariate": name, "slope": slope["mean"]}
            for row in rows
            for name, slope in zip(self.covariates, row.get("slopes", []), strict=False)
        ]
        return erpkit.Outcome(main, {"slopes": as_table(slopes, [*pair, *SLOPES])})

    def _one_sample(
        self, cells: Cells, numbers: np.ndarray, sample: np.ndarray, source: np.ndarray
    ) -> dict[str, Any]:
        missing, unknown = np.isnan(sample), np.isnan(numbers).any(axis=1)
        used = ~missing & ~unknown
        floor = resolution(source[used], cells.unit)
        if self.covariates:
            row, *slopes = adjusted(sample[used], numbers[used], None, self.mu, floor)
        else:
            row, slopes = one_sample(sample[used], self.mu, floor), []
        notes = cells.left_out(missing), cells.left_out(unknown, "a missing covariate")
        return noted(row, *notes) | {"slopes": slopes}

    def _paired(self, cells: Cells, numbers: np.ndarray) -> Iterator[dict[str, Any]]:
        for (i, of), (j, minus) in combinations(enumerate(cells.levels[0]), 2):
            pair = cells.values[:, [i, j]]
            row = self._one_sample(cells, numbers, pair[:, 0] - pair[:, 1], pair)
            yield row | {"of": of, "minus": minus}

    def _welch(
        self, cells: Cells, numbers: np.ndarray, names: list[str], member: np.ndarray
    ) -> Iterator[dict[str, Any]]:
        missing, unknown = np.isnan(cells.values), np.isnan(numbers).any(axis=1)
        for of, minus in combinations(names, 2):
            inside = (member == of) | (member == minus)
            used = inside & ~missing & ~unknown
            values, first = cells.values[used], member[used] == of
            floor = resolution(values, cells.unit)
            if self.covariates:
                row, *slopes = adjusted(values, numbers[used], first, self.mu, floor)
            else:
                row, slopes = welch(values[first], values[~first], self.mu, floor), []
            yield noted(
                row,
                cells.left_out(missing & inside),
                cells.left_out(member == "", f"a missing {self.between}"),
                cells.left_out(unknown & inside, "a missing covariate"),
            ) | {"of": of, "minus": minus, "slopes": slopes}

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
            f"{pair}{'adjusted ' * bool(self.covariates)}M = {wording.amount(row['mean'], unit)}, "
            f"{wording.interval(row)}, "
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
        if self.covariates:
            test = test.replace("Welch's ", "")
            test += f", adjusted by regression for {wording.series(self.covariates)}"
            test += " (HC2 errors, Satterthwaite's degrees of freedom)" * bool(self.between)
            size = f"{'dz' if self.within else 'd'} with the residual SD"
        correction = wording.correction_sentence(self.correction)
        return f"Measures were compared {test}. The effect size is Cohen's {size}.{correction}"
