"""The statistic ``describe``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import field_validator

import erpkit
from erpkit_group import wording
from erpkit_group.layout import arrange, as_table, check_roles, covariates, groups, labels, noted
from erpkit_group.rounding import resolution
from erpkit_group.samples import summary
from erpkit_group.variants import on_one_site

if TYPE_CHECKING:
    import pandas as pd

COVARIATES = ("covariate", "n", "mean", "sd", "median", "min", "max", "r")


class Describe(erpkit.Statistic):
    """The mean, spread and range of each measure over subjects."""

    name = "describe"
    columns = (
        *("n", "mean", "sd", "se", "ci_low", "ci_high"),
        *("median", "min", "max", "mean_over_sd", "unit"),
    )

    between: erpkit.Names = []
    """Columns of the participants table. Each combination of their groups gets a row."""
    covariates: erpkit.Names = []
    """Columns of the participants table that hold numbers, to summarise beside the measure."""
    by: erpkit.Names = []
    """Factors or participants' groups to draw as box plots. The last of several is the colour."""
    along: str | None = None
    """A stage or choice. The report draws the mean, and mean / SD, as curves over its levels."""

    @field_validator("between", "by")
    @classmethod
    def _not_a_result(cls, between: list[str]) -> list[str]:
        for name in between:
            if name in (*cls.columns, *COVARIATES, "value", "n_tests", "note"):
                raise ValueError(f"The results use {name!r}. Rename it in the participants table.")
        return between

    def factors(self) -> list[str]:
        """Name the columns that hold the groups and covariates."""
        return [*self.between, *self.covariates]

    def check_participants(self, participants: pd.DataFrame) -> None:
        """Check that the covariates are numbers."""
        super().check_participants(participants)
        covariates(participants, [name for name in self.covariates if name in participants])

    def check(self, study: erpkit.Study) -> None:
        """Check that `along` names a compared stage."""
        super().check(study)
        stages = [stage for stage in study.compared if stage not in self.average_over]
        if self.along is not None and self.along not in stages:
            hint = erpkit.suggest(self.along, stages)
            raise erpkit.StudyError(f"along: {self.along!r} is not a stage that varies. {hint}")

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `between` names columns of the participants table."""
        super().check_columns(design, participants)
        check_roles([], self.between, design, participants, self.covariates)
        known = [*design, *self.split_waveform, *participants]
        gone = [
            "subject",
            *self.average_over,
            *self.covariates,
            *["waveform"] * bool(self.split_waveform),
        ]
        known = [name for name in known if name not in gone]
        for name in self.by:
            if name not in known:
                hint = erpkit.suggest(name, known)
                raise erpkit.StudyError(f"by: there is no column {name!r} to use. {hint}")

    def design(self, results: erpkit.Results) -> list[str]:
        """Add the groups that only `by` names, so that each box has its row."""
        return list(dict.fromkeys([*super().design(results), *self._only_by()]))

    def tests(
        self, table: pd.DataFrame, design: list[str]
    ) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Yield each cell of the design and of `by`."""
        if absent := [name for name in self.by if name not in table]:
            raise erpkit.StudyError(f"by: there is no column {absent[0]!r} to use.")
        texts = {name: [x or "n/a" for x in labels(table[name])] for name in self._only_by()}
        return super().tests(table.assign(**texts), list(dict.fromkeys([*design, *texts])))

    def _only_by(self) -> list[str]:
        return [name for name in self.by if name not in self.between]

    def test(self, table: pd.DataFrame) -> pd.DataFrame | erpkit.Outcome:
        """Return a row for each group. Subjects without a group have the group ``""``."""
        cells = arrange(table, [], self.where)
        missing = np.isnan(cells.values)
        found = [groups(table, column, self.where) for column in self.between]
        numbers, rows, beside = covariates(table, self.covariates), [], []
        for group in product(*([*names, ""] for names, _ in found)):
            inside = np.ones_like(missing)
            for name, (_, member) in zip(group, found, strict=True):
                inside &= member == name
            if not inside.any():
                continue
            sample = cells.values[inside & ~missing]
            row = summary(sample, resolution(sample, cells.unit)) | {"unit": cells.unit}
            row |= dict(zip(self.between, group, strict=True))
            unknown = f"No group is given for {', '.join(cells.subjects[inside])}." * ("" in group)
            rows.append(noted(row, unknown, cells.left_out(inside & missing)))
            for name, column in zip(self.covariates, numbers[inside & ~missing].T, strict=True):
                own = dict(zip(self.between, group, strict=True)) | {"covariate": name}
                beside.append(own | _covariate(column, sample, cells.unit))
        main = as_table(rows, [*self.between, *self.columns])
        if not self.covariates:
            return main
        return erpkit.Outcome(main, {"covariates": as_table(beside, [*self.between, *COVARIATES])})

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a group's mean, SD and interval."""
        if not wording.has(row, "mean"):
            return wording.reason(row)
        parts = [f"M = {wording.amount(row['mean'], row.get('unit'))}"]
        if wording.has(row, "sd"):
            parts.append(f"SD = {wording.amount(row['sd'])}")
        if wording.has(row, "ci_low"):
            parts.append(wording.interval(row))
        group = ", ".join(f"{name} = {row[name] or 'n/a'}" for name in self.between)
        return (f"{group}: " if group else "") + ", ".join([*parts, f"n = {row['n']:.0f}"])

    def sentence(self) -> str:
        """Describe the summary for a methods section."""
        by = f", by {wording.series(self.between)}" if self.between else ""
        return f"Measures were summarised by their mean, SD and 95% confidence interval{by}."

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the box plots that `by` asks for, and the curves of `along`."""
        table = results.outcomes[name].table
        if (self.by or self.between) and table["mean"].notna().any():
            from erpkit_group.boxes import box_figure

            values = self.measurements(results).dropna(subset="value").reset_index(drop=True)
            by = list(dict.fromkeys([*self.by, *self.between]))
            design, choices = self.design(results), results.study.choices
            values = on_one_site(values, design, [name for name in choices if name in by])
            yield _cautioned(box_figure(values, by, design), values, by, results)
        if self.along and table["mean"].notna().any():
            from erpkit_group.figures import curve_figure

            design = [*self.design(results), *self.between]
            # On an axis called "reject", 20% would be read as the share that was dropped.
            cut = {place[1:] for place, m in results.study.methods() if m.name == "first"}
            is_share = all((label,) in cut for label in table[self.along])
            xlabel = "Share of the trials, from the start" if is_share else f"Level of {self.along}"
            followed = [self.along] if self.along in results.study.choices else []
            points = on_one_site(table[table["n"] > 0], design, followed)
            figure = curve_figure(points, self.along, design, xlabel)
            values = self.measurements(results).dropna(subset="value")
            yield _cautioned(figure, values, [self.along], results)


def _cautioned(
    figure: erpkit.Figure, values: pd.DataFrame, by: list[str], results: erpkit.Results
) -> erpkit.Figure:
    """Add to the caption if the levels of `by` differ in the trials behind a biased measure."""
    for (feature, measure), rows in values.groupby(["feature", "measure"], sort=False):
        noise = erpkit.UnderNoise.declared(results, str(feature), str(measure))
        if caution := noise.unequal_trials(rows.groupby(by, dropna=False)["n_trials"].mean()):
            return replace(figure, caption=f"{figure.caption} For {measure}: {caution}")
    return figure


def _covariate(numbers: np.ndarray, values: np.ndarray, unit: str) -> dict[str, Any]:
    """Summarise a covariate where it is known, with its correlation with the measure."""
    known = np.isfinite(numbers)
    numbers, values = numbers[known], values[known]
    row = summary(numbers, resolution(numbers))
    if len(values) > 2 and row["sd"] and values.std(ddof=1) > resolution(values, unit):
        return row | {"r": np.corrcoef(numbers, values)[0, 1]}
    return noted(row, "A correlation needs 3 subjects, and variance in both.")
