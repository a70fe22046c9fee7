"""The statistic ``t-test``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import erpkit
from erpkit_group import wording
from erpkit_group.evidence import jzs, p_equivalence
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
from erpkit_group.samples import adjusted, one_sample, unequal_groups, welch
from erpkit_group.wording import UNEQUAL_GROUPS

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("t", "df", "p", "mean", "ci_low", "ci_high", "d", "n", "unit")
SLOPES = ("covariate", "slope", "se", "ci_low", "ci_high", "t", "df", "p", "n", "unit")
POOLED = f"{UNEQUAL_GROUPS}, and the Bayes factor assumes equal variances."
# Rows copied from features.tsv and given to apply come without their method to ask.
_BUNDLED_PEAKS = {"peak_amplitude", "peak_mean_amplitude", "peak_magnitude", "gfp_peak"}


def _caution(table: pd.DataFrame, cells: Cells) -> str:
    """Say why a test of this measure against zero shows no effect, or return ``""``."""
    if cells.unit in ("ms", "Hz") and not cells.noise.value:
        return wording.NO_ZERO
    copied = "under_noise" not in table.attrs and _BUNDLED_PEAKS & set(table.get("measure", []))
    return wording.BIASED if cells.noise.biased or copied else ""


class TTest(erpkit.Statistic):
    """One-sample, paired or Welch's t-test, two-sided."""

    name = "t-test"
    columns = COLUMNS
    p_columns = ("p", "p_equivalence")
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
    mu: float | None = None
    """The mean, or mean difference, under the null hypothesis, in the measure's unit. By default
    0, or for a one-sample test the value that the measure declares for no effect."""
    bayes: bool = False
    """Add `bf10`, the JZS Bayes factor for an effect."""
    equivalence: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """A bound in the measure's unit. Add `p_equivalence`, which tests that the mean lies closer
    than this to `mu`."""

    _no_effect: str = ""
    """The tested measures' declared values in words, if any is not 0. `check` sets it."""

    _one_column = field_validator("within", "between", mode="before")(one_column)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.within is not None and self.between is not None:
            raise ValueError("Set within (a paired test) or between (Welch's test), not both.")
        if self.bayes and self.covariates:
            raise ValueError("The Bayes factor cannot be adjusted. Remove bayes or covariates.")
        return self

    def factors(self) -> list[str]:
        """Name the column whose levels are compared, if there is one, and the covariates."""
        return [name for name in (self.within, self.between, *self.covariates) if name is not None]

    def check(self, study: erpkit.Study) -> None:
        """Check the settings, and learn for `sentence` what the tested measures declare."""
        super().check(study)
        methods = [(n, form) for n in study.features for form in study.alternatives("features", n)]
        wanted = [self.measure] if isinstance(self.measure, str) else self.measure
        values = {
            measure: erpkit.UnderNoise.by(method, measure).value
            for name, method in [*methods, *study.statistics.items()]
            for measure in method.measure_names() or wanted or [method.name]
            if self.feature in (None, name)
            and (not wanted or measure in wanted)
            and (name in study.features or method.measure_names())
        }
        words = [f"{value:g} for {measure}" for measure, value in values.items() if value]
        if words and not all(values.values()):
            words.append("otherwise 0")
        self._no_effect = ", ".join(words)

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
            mu = cells.noise.value if self.mu is None else self.mu
            row = self._one_sample(cells, numbers, cells.values, cells.values, mu)
            caution = _caution(table, cells) if mu in (0, cells.noise.value) else ""
            rows = [noted(row, caution) | {"mu": mu}]
        rows = rows or [{"note": f"{self.within or self.between} has fewer than two levels."}]
        rows = [row | {"unit": cells.unit} for row in rows]
        columns = [*pair, *COLUMNS, *self._added(), *("n_of", "n_minus") * bool(self.between)]
        if cells.noise.value and not pair:
            columns.append("mu")
        main = as_table(rows, columns)
        if not self.covariates:
            return main
        slopes = []
        for row in rows:
            # A test that could not be made has no slopes, so their rows give its reason.
            found = row.get("slopes") or [{}] * len(self.covariates)
            for name, slope in zip(self.covariates, found, strict=True):
                slopes.append(row | slope | {"covariate": name, "slope": slope.get("mean", np.nan)})
        return erpkit.Outcome(main, {"slopes": as_table(slopes, [*pair, *SLOPES])})

    def _added(self) -> list[str]:
        return ["bf10"] * self.bayes + ["p_equivalence"] * bool(self.equivalence)

    def _with_evidence(self, row: dict[str, Any], mu: float) -> dict[str, Any]:
        """Add what `bayes` and `equivalence` ask for to a test that could be made."""
        if "t" not in row:
            return row
        added = {}
        if self.bayes:
            n, df = row["n"], row["n"] - 1
            if self.between:
                n, df = row["n_of"] * row["n_minus"] / row["n"], row["n"] - 2
            # d has the pooled SD, so between groups this t is Student's.
            added["bf10"] = jzs(row["d"] * np.sqrt(n), n, df)
        if bound := self.equivalence:
            added["p_equivalence"] = p_equivalence(row["mean"] - mu, row["se"], row["df"], bound)
        return row | added

    def _one_sample(
        self, cells: Cells, numbers: np.ndarray, sample: np.ndarray, source: np.ndarray, mu: float
    ) -> dict[str, Any]:
        missing, unknown = np.isnan(sample), np.isnan(numbers).any(axis=1)
        used = ~missing & ~unknown
        floor = resolution(source[used], cells.unit)
        if self.covariates:
            row, *slopes = adjusted(sample[used], numbers[used], None, mu, floor)
        else:
            row, slopes = one_sample(sample[used], mu, floor), []
        notes = cells.left_out(missing), cells.left_out(unknown, "a missing covariate")
        return noted(self._with_evidence(row, mu), *notes) | {"slopes": slopes}

    def _paired(self, cells: Cells, numbers: np.ndarray) -> Iterator[dict[str, Any]]:
        for (i, of), (j, minus) in combinations(enumerate(cells.levels[0]), 2):
            pair = cells.values[:, [i, j]]
            row = self._one_sample(cells, numbers, pair[:, 0] - pair[:, 1], pair, self.mu or 0)
            used = np.isfinite(pair).all(axis=1) & np.isfinite(numbers).all(axis=1)
            caution = cells.unequal_trials(cells.trials[used, i], cells.trials[used, j])
            yield noted(row, caution, cells.unequal_noise(self.factors()[:1])) | {
                "of": of,
                "minus": minus,
            }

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
                row, *slopes = adjusted(values, numbers[used], first, self.mu or 0, floor)
            else:
                row, slopes = welch(values[first], values[~first], self.mu or 0, floor), []
            if self.bayes and "t" in row and unequal_groups(values[first], values[~first]):
                row = noted(row, POOLED)
            yield noted(
                self._with_evidence(row, self.mu or 0),
                cells.left_out(missing & inside),
                cells.left_out(member == "", f"a missing {self.between}"),
                cells.left_out(unknown & inside, "a missing covariate"),
                cells.unequal_trials(cells.trials[used][first], cells.trials[used][~first]),
            ) | {"of": of, "minus": minus, "slopes": slopes}

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Count each pair as a separate test."""
        table = table.assign(**{name: np.nan for name in self._added() if name not in table})
        return super().corrected(table.assign(n_tests=len(table)))

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a test, after the levels that it subtracts."""
        pair = f"{row['of']} − {row['minus']}: " if isinstance(row.get("of"), str) else ""
        if not wording.has(row, "t"):
            return pair + wording.reason(row)
        unit = row.get("unit")
        mu = row["mu"] if wording.has(row, "mu") else self.mu
        against = f" against {wording.amount(mu, unit)}" if mu else ""
        df = wording.decimal(row["df"], 2 if self.between else 0)
        return (
            f"{pair}{'adjusted ' * bool(self.covariates)}M = {wording.amount(row['mean'], unit)}, "
            f"{wording.interval(row)}, "
            f"t({df}) = {wording.decimal(row['t'])}{against}, {wording.p_values(row, 'p')}, "
            f"{'dz' if self.within else 'd'} = {wording.decimal(row['d'])}"
            f"{self._evidence_prose(row)}{wording.caution(row)}"
        )

    def _evidence_prose(self, row: Mapping[str, Any]) -> str:
        text = ""
        if self.bayes:
            factor = row["bf10"]
            text = ", BF₁₀ > 10,000" if factor > 1e4 else f", BF₁₀ = {wording.amount(factor)}"
            text += " (assuming equal variances, which is in doubt)" * (
                POOLED in str(row.get("note"))
            )
        if self.equivalence:
            bound = wording.amount(self.equivalence, row.get("unit"))
            text += f"; equivalence within ±{bound}, {wording.p_values(row, 'p_equivalence')}"
        return text

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """With `bayes` or `equivalence`, draw the first measures' intervals and Bayes factors."""
        if not self._added():
            return
        from erpkit_group.evidence_figure import evidence_figure
        from erpkit_group.figures import MOST_PANELS, parts
        from erpkit_group.variants import variant_names

        table = results.outcomes[name].table
        table = table[table["t"].notna()]
        if table.empty:
            return
        for title, rows in list(parts(table, ["feature", "measure", "unit"]))[:MOST_PANELS]:
            design = [column for column in self.design(results) if column in rows]
            label = variant_names(rows, [c for c in design if rows[c].nunique() > 1] or design[:1])
            if "of" in rows:
                label = label + ": " + rows["of"] + " − " + rows["minus"]
            mu = rows["mu"].fillna(self.mu or 0) if "mu" in rows else self.mu or 0
            yield evidence_figure(rows.assign(label=label, mu=mu), self.equivalence, title)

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
            null = f"{self.mu or 0:g}"
            if self.mu is None and self._no_effect:
                null = f"their value under no effect ({self._no_effect})"
            test, size = f"with {null} by two-sided one-sample t-tests", "d"
        if self.covariates:
            test = test.replace("Welch's ", "")
            test += f", adjusted by regression for {wording.series(self.covariates)}"
            test += " (HC2 errors, Satterthwaite's degrees of freedom)" * bool(self.between)
            size = f"{'dz' if self.within else 'd'} with the residual SD"
        correction = wording.correction_sentence(self.correction)
        more = ""
        if self.bayes:
            more = " JZS Bayes factors (Rouder et al., 2009) had a Cauchy prior of scale √2/2"
            more += ", and assumed equal variances." if self.between else "."
        if self.equivalence:
            more += (
                f" Equivalence within ±{self.equivalence:g}, in the measure's unit, was tested by "
                "two one-sided t-tests (Schuirmann, 1987)."
            )
        return (
            f"Measures were compared {test}. The effect size is Cohen's {size}.{more}{correction}"
        )
