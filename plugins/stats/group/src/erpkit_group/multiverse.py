"""The statistic ``multiverse``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import erpkit
from erpkit_group import verdicts, wording
from erpkit_group.joint_test import INTERACTIONS, JointTest, Sample, joint_test
from erpkit_group.layout import as_table, check_roles, groups, one_column
from erpkit_group.shares import RESAMPLES
from erpkit_group.variant_grid import OWN, Grid, Origin

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("n", "mean", "ci_low", "ci_high", "d", "t", "df", "p", "p_adjusted", "mu", "unit")
JOINT = (
    *("n_variants", "n_significant", "mean_t", "p", "alpha", "n_permutations", "exact", "n"),
    *("lowest_mean", "highest_mean", "lowest_d", "highest_d", "unit"),
)
SHARES = (
    *("choice", "share_of_mean", "share_of_mean_low", "share_of_mean_high"),
    *("share_of_d", "share_of_d_low", "share_of_d_high"),
)
# These say what was measured, and every other column of a design says how.
_WHAT = ("session", "waveform", "feature", "measure", "channel")
_ORIGIN = "erpkit_group_origin"


class Multiverse(erpkit.Statistic):
    """One test over all variants: whether the effect survives, in which, and what moves it."""

    name = "multiverse"
    columns = ("test", *COLUMNS)
    citations = (
        erpkit.Citation(
            "Girardi, P. and Vesely, A. and Lakens, D. and Altoè, G. and Pastore, M. and "
            "Calcagnì, A. and Finos, L.",
            2024,
            "Post-selection inference in multiverse analysis (PIMA): an inferential framework "
            "based on the sign flipping score test",
            "Psychometrika",
            "10.1007/s11336-024-09973-6",
        ),
    )

    within: str | None = None
    """Test the paired difference of each pair of this column's levels."""
    between: str | None = None
    """Test each pair of groups in this column of the participants table."""
    mu: float | None = Field(default=None, allow_inf_nan=False)
    """The mean, or mean difference, under the null hypothesis, in the measure's unit. By default
    0, or for a one-sample test the value that the measure declares for no effect."""
    permutations: int = Field(default=5000, ge=20, le=100_000)
    """How many patterns of signs or groups to use. If there are no more, the test is exact."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """The level for `n_significant` and the verdict."""

    _choices: list[str] = []
    """The columns that tell the variants apart."""
    _origin: Origin | None = None
    _found: list[JointTest] = []
    """The tests made so far. Each call of `apply` works on a copy with its own list."""

    _one_column = field_validator("within", "between", mode="before")(one_column)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.within is not None and self.between is not None:
            raise ValueError(
                "Set within or between, not both. To compare a difference between groups, make "
                "it a contrast."
            )
        if 1 / self.permutations > self.alpha:
            raise ValueError(f"No p can reach {self.alpha:g}. Raise permutations or alpha.")
        return self

    def factors(self) -> list[str]:
        """Name the compared stages and choices, and the column whose levels are subtracted."""
        return [*self._choices, *filter(None, [self.within, self.between])]

    def _choices_among(self, columns: Iterable[str]) -> list[str]:
        fixed = [name for name, levels in self.where.items() if len(set(levels)) == 1]
        other = {*_WHAT, *fixed, *self.split_waveform, *self.average_over}
        return [name for name in columns if name not in {*other, self.within, self.between}]

    def check(self, study: erpkit.Study) -> None:
        """Check the settings, and learn which columns the study compares."""
        self._choices = self._choices_among(study.compared)
        super().check(study)
        for name in (INTERACTIONS, "of", "minus", "n_of", "n_minus", "n_tests"):
            if name in self._choices:
                raise erpkit.StudyError(
                    f"Its tables use the name {name!r}. Give compare.{name} another."
                )

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `within` varies within subjects, and that `between` does not."""
        super().check_columns(design, participants)
        within, between = ([name] if name else [] for name in (self.within, self.between))
        check_roles(within, between, design, participants)

    def measurements(self, results: erpkit.Results) -> pd.DataFrame:
        """Return the rows to test, with what the study says about their variants."""
        self._choices = self._choices_among(results.keys[1:])
        table = super().measurements(results)
        if hasattr(results, "study"):
            table.attrs[_ORIGIN] = Origin(results)
        return table

    def apply(self, table: pd.DataFrame, design: list[str] | None = None) -> erpkit.Outcome:
        """Test your own long table. `design` names the columns that tell its variants apart.

        Those called session, waveform, feature, measure or channel split the tests instead.
        """
        table = table.copy(deep=False)
        own = self.model_copy()
        own._choices, own._found = self._choices_among(design or []), []
        own._origin = table.attrs.pop(_ORIGIN, None)
        outcome = erpkit.Statistic.apply(own, table, design)
        return own._finished(outcome)

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Return a row for each variant, and the tables ``joint`` and ``shares``."""
        grid = Grid(table, self._choices, self.within, self.where, self._origin)
        variants, joint, shares = [], [], []
        for sample in self._samples(grid, table):
            if self.mu and len(units := sorted(set(sample.units) - {""})) > 1:
                raise erpkit.StudyError(
                    f"mu = {self.mu:g} cannot hold for variants in different units "
                    f"({', '.join(units)}). Remove mu, or keep one unit's variants with where."
                )
            found = joint_test(sample, self.permutations, self.alpha, self.rng())
            lead = {"test": len(self._found), **sample.pair}
            self._found.append(found)
            variants += [lead | a | b for a, b in zip(grid.labels, found.variants, strict=True)]
            joint.append(lead | found.joint | {"note": verdicts.note(found)})
            shares += [lead | row for row in found.shares]
        leading = ["test", *("of", "minus") * bool(self.within or self.between)]
        names = [*self._choices, *(name for name in OWN if name in table)]
        sizes = ("n_of", "n_minus") * bool(self.between)
        more = {
            "joint": as_table(joint, [*leading, *JOINT]),
            "shares": as_table(shares, [*leading, *SHARES]).drop(columns="note"),
        }
        return erpkit.Outcome(as_table(variants, [*leading, *names, *COLUMNS, *sizes]), more)

    def _samples(self, grid: Grid, table: pd.DataFrame) -> list[Sample]:
        mu = self.mu or 0.0
        if self.within:
            samples = [grid.paired(*pair, mu) for pair in combinations(grid.cells.levels[1], 2)]
        elif self.between:
            names, member = groups(table, self.between, self.where)
            pairs = combinations(names, 2)
            samples = [grid.grouped(of, minus, member, self.between, mu) for of, minus in pairs]
        else:
            return [grid.against(self.mu)]
        reason = f"{self.within or self.between} has fewer than two levels."
        return samples or [grid.nothing(reason)]

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the variants' own ``p_adjusted``. `correction` is for the joint tests."""
        return table.assign(n_tests=table["test"].nunique())

    def _finished(self, outcome: erpkit.Outcome) -> erpkit.Outcome:
        """Add the arrays, and the verdicts, which have to wait for `correction`."""
        joint = outcome.more["joint"]
        rows = list(zip(self._found, joint.to_dict("records"), strict=True))
        joint = joint.drop(columns="note").assign(
            verdict=[verdicts.verdict(found, row) for found, row in rows],
            sentence=[verdicts.sentence(found, row) for found, row in rows],
            note=joint["note"],
        )
        arrays = {}
        for number, found in enumerate(self._found):
            sample = found.sample
            arrays[f"values_{number}"] = sample.values
            arrays[f"subjects_{number}"] = sample.subjects.astype(str)
            if sample.first is not None:
                arrays[f"groups_{number}"] = np.where(sample.first, *sample.pair.values())
        table = outcome.table
        for name in self._choices:
            # It is empty for a feature that it cannot affect.
            unused = table[name].isna()
            table = table.drop(columns=name) if unused.all() else table.fillna({name: ""})
        return replace(outcome, table=table, more=outcome.more | {"joint": joint}, arrays=arrays)

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write one variant's test, after the levels that it subtracts."""
        pair = f"{row['of']} − {row['minus']}: " if isinstance(row.get("of"), str) else ""
        if not wording.has(row, "t"):
            return pair + wording.reason(row)
        return pair + verdicts.result(row, "dz" if self.within else "d") + wording.caution(row)

    def sentence(self) -> str:
        """Describe the test for a methods section."""
        null = "" if self.mu is None else f" against {self.mu:g}"
        if self.between:
            test = f"Welch's t-test between levels of {self.between}{null}, with t converted to z"
            how, statistic = "permuting the group labels", "z"
        else:
            test = f"one-sample t-test{null or ' against the value under no effect'}"
            if self.within:
                test = f"paired t-test between levels of {self.within}{null}"
            how, statistic = "flipping each subject's sign", "t"
        correction = ""
        if self.correction:
            correction = (
                " Over the separate joint tests, p-values were adjusted by "
                f"{wording.CORRECTIONS[self.correction]}."
            )
        return (
            f"Each variant was given a two-sided {test}. The variants were tested jointly on "
            f"their mean {statistic}, and singly with Westfall and Young's step-down maximum "
            f"{statistic} (α = {self.alpha:g}), by {how} in all variants at once "
            f"({self.permutations:,} patterns, or all if there were no more). A choice's share is "
            "its main effect's part of the variance of the variants' means or effect sizes, with "
            f"95% intervals from {RESAMPLES:,} bootstrap samples of subjects.{correction}"
        )
