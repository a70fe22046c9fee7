"""The statistic ``correlation``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

import erpkit
from erpkit_group import wording
from erpkit_group.layout import arrange, as_table, covariates, noted
from erpkit_group.rounding import resolution
from erpkit_group.samples import NO_VARIANCE, too_few

if TYPE_CHECKING:
    import pandas as pd

FEWEST = 4
MOST_EXACT = 8
"""Up to this many subjects, Spearman's p comes from every order of the ranks."""
BIASED = "Noise biases this measure, so r may reflect how noisy each subject's average is."
_OTHER = "against_value"


class Against(erpkit.Settings):
    """A second measure of the same subjects."""

    feature: str
    """Its feature."""
    measure: str | None = None
    """Its measure, if the feature has several."""
    waveform: str | None = None
    """Its waveform. By default its only one, or else that of the tested measure."""
    channel: str | None = None
    """Its channel. By default its only one, or else that of the tested measure."""


class Correlation(erpkit.Statistic):
    """Pearson's or Spearman's correlation over subjects, two-sided."""

    name = "correlation"
    columns = ("r", "ci_low", "ci_high", "p", "n")
    example = {"against": {"feature": "amplitude", "channel": "Cz"}}

    against: str | Against
    """A participants' column that holds numbers, or a table with `feature` and `measure`, and
    if need be `waveform` and `channel`."""
    method: Literal["pearson", "spearman"] = "pearson"
    """Correlate the values, or their ranks."""

    def factors(self) -> list[str]:
        """Name the participants' column, if `against` is one."""
        return [self.against] if isinstance(self.against, str) else []

    def check(self, study: erpkit.Study) -> None:
        """Check that both measures exist."""
        super().check(study)
        if isinstance(self.against, Against):
            erpkit.Statistic.check(self._second(self.against), study)

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that a column in `against` is the participants'."""
        super().check_columns(design, participants)
        for name in self.factors():
            if name in ("subject", *design) or name not in participants:
                raise erpkit.StudyError(
                    f"against takes a column of the participants table, not {name!r}. For a "
                    'measure, write against = { feature = "...", measure = "..." }.'
                )

    def check_participants(self, participants: pd.DataFrame) -> None:
        """Check that a column in `against` holds numbers."""
        super().check_participants(participants)
        covariates(participants, [name for name in self.factors() if name in participants])

    def _second(self, against: Against) -> Correlation:
        """Return the settings that select the second measure's rows."""
        own = {"feature", "measure", "channel"}
        split = [] if against.waveform else self.split_waveform
        if against.waveform or not (split or "waveform" in self.average_over):
            own |= {"waveform", *self.split_waveform}
        where = {name: levels for name, levels in self.where.items() if name not in own}
        named = {"waveform": against.waveform, "channel": against.channel}
        where |= {name: [level] for name, level in named.items() if level}
        gone = set(self.split_waveform) - set(split)
        settings = {
            "feature": against.feature,
            "measure": against.measure,
            "where": where,
            "split_waveform": split,
            "average_over": [name for name in self.average_over if name not in gone],
        }
        return self.model_copy(update=settings)

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Give each row the second measure of its subject, session and variant, and test."""
        if isinstance(self.against, str):
            return super().compute(results)
        table, design = self.measurements(results), self.design(results)
        second = self._second(self.against)
        other = second.measurements(results)
        keys = [name for name in ["subject", *results.keys[1:]] if name in ["subject", *design]]
        variant = [name for name in keys if name != "subject"]
        for name in (*(second.split_waveform or ["waveform"]), "channel"):
            if name in design and name in second.design(results):
                # A second measure with one waveform or channel is paired with each of the first's.
                by_variant = other.groupby(variant or np.zeros(len(other)), dropna=False)[name]
                if by_variant.nunique().max() > 1:
                    keys.append(name)
        if other.duplicated(keys).any():
            raise erpkit.StudyError(
                f"against: {self.against.feature} has several values for a subject. Name its "
                "measure, waveform or channel there."
            )
        paired = table[keys].merge(other, how="left", on=keys)
        place = ["feature", "measure", *(n for n in ("waveform", "channel") if n in paired)]
        label = paired[place].fillna("").astype(str).agg(", ".join, axis=1)
        table[_OTHER] = paired["value"].to_numpy(float, na_value=np.nan)
        table["against_unit"] = paired["unit"].to_numpy()
        table["against_name"] = label.to_numpy()
        return self.apply(table, design)

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Return one row, and the table ``points`` of the pairs that it used."""
        import pandas as pd

        cells, unit = arrange(table, [], self.where), ""
        if isinstance(self.against, str):
            x, name = covariates(table, [self.against])[:, 0], self.against
        else:
            if _OTHER not in table:
                raise erpkit.StudyError("For apply, against must name a column of your table.")
            known = table[table[_OTHER].notna()]
            if known.empty:
                raise erpkit.NotMeasurable(
                    f"{self.against.feature} has no value here. Name its waveform and channel "
                    "in against."
                )
            other = arrange(table.assign(value=table[_OTHER], unit=table["against_unit"]), [], {})
            x, unit, name = other.values, other.unit, known["against_name"].iloc[0]
        used = np.isfinite(cells.values) & np.isfinite(x)
        x, y = x[used], cells.values[used]
        row: dict[str, Any] = {"against": name, "n": len(x)}
        if len(x) < FEWEST:
            row["note"] = too_few(len(x), FEWEST)
        elif x.std(ddof=1) <= resolution(x, unit) or y.std(ddof=1) <= resolution(y, cells.unit):
            row["note"] = NO_VARIANCE
        elif np.array_equal(x, y) and isinstance(self.against, Against):
            row["note"] = "This is the measure against itself."
        else:
            row |= correlate(x, y, self.method == "spearman")
            row = noted(row, BIASED * cells.noise.biased)
        points = {"subject": cells.subjects[used], "value": y, "unit": cells.unit}
        points |= {"against": name, _OTHER: x, "against_unit": unit}
        main = as_table([noted(row, cells.left_out(~used))], ["against", *self.columns])
        return erpkit.Outcome(main, {"points": pd.DataFrame(points)})

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a correlation with its interval."""
        if not wording.has(row, "r"):
            return wording.reason(row)
        r, low, high = (
            wording.decimal(row[name]).replace("0.", ".") for name in ("r", "ci_low", "ci_high")
        )
        caution = "; noise biases this measure" if BIASED in str(row.get("note")) else ""
        return (
            f"{'rs' if self.method == 'spearman' else 'r'}({row['n'] - 2:.0f}) = {r}, "
            f"95% CI [{low}, {high}], {wording.p_values(row, 'p')}{caution}"
        )

    def sentence(self) -> str:
        """Describe the test for a methods section."""
        other = self.against
        if isinstance(other, Against):
            other = " ".join(other.model_dump(exclude_none=True).values())
        error = " and Bonett and Wright's standard error" * (self.method == "spearman")
        return (
            f"Measures were related to {other} over subjects by {self.method.title()}'s "
            f"correlation, two-sided, with 95% intervals from Fisher's z{error}."
            f"{wording.correction_sentence(self.correction)}"
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the first tests' subjects."""
        from erpkit_group.correlation_figure import correlation_figure

        outcome = results.outcomes[name]
        if len(tested := outcome.table[outcome.table["r"].notna()]):
            design = [column for column in self.design(results) if column in tested]
            yield correlation_figure(tested, outcome.more["points"], design, self)


def correlate(x: np.ndarray, y: np.ndarray, ranks: bool) -> dict[str, float]:
    """Return r with its 95% interval and two-sided p."""
    from scipy import stats

    n = len(x)
    if ranks:
        x, y = stats.rankdata(x), stats.rankdata(y)
    x, y = stats.zscore(x), stats.zscore(y)
    r, p = stats.pearsonr(x, y)
    if ranks and n <= MOST_EXACT:
        # With so few ranks, the t approximation gives too many false alarms.
        p = np.mean(abs(np.array(list(permutations(x))) @ y / n) >= abs(r) - 1e-12)
    # The variance of Fisher's z. For ranks, that of Bonett and Wright (2000).
    variance = (1 + r**2 / 2 if ranks else 1) / (n - 3)
    half = stats.norm.ppf(0.975) * np.sqrt(variance)
    with np.errstate(divide="ignore"):
        low, high = np.tanh(np.arctanh(r) + np.array([-half, half]))
    return {"r": r, "ci_low": low, "ci_high": high, "p": p}
