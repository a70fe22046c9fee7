"""The statistic ``scorecard``."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

import erpkit
from erpkit_group import quality_rows, standings, wording
from erpkit_group.layout import arrange, as_table, choices_of, labels, noted
from erpkit_group.precision import precision, split_half
from erpkit_group.rounding import resolution
from erpkit_group.samples import one_sample
from erpkit_group.variants import STAGES, on_one_site, rivals, variant_names

if TYPE_CHECKING:
    import pandas as pd

MOST_FIGURES = 3
CAUTION = (
    "Picking the variant with the largest effect inflates false positives, and so does picking by "
    "|mean| / SME, which grows with the effect. Choose in advance or on other data, and report "
    "how many variants agree."
)
NO_VERDICT = (
    "Noise alone biases this measure, so it is not tested against zero, and d and |mean| / SME "
    "are no evidence of a response. For a verdict, score a fixed window's mean."
)
_WORKING = ("subjects", "biased", "no_effect")
_PLACES = ("session", "waveform", "feature", "measure", "channel")


class Scorecard(erpkit.Statistic):
    """How precise and reliable each variant's measures are, and how far the variants agree."""

    name = "scorecard"
    columns = (
        *("n", "mean", "unit", "d", "p", "trials"),
        *("rms_sme", "mean_over_sme", "r_halves", "reliability"),
    )
    citations = (
        erpkit.Citation(
            "Luck, S. J. and Stewart, A. X. and Simmons, A. M. and Rhemtulla, M.",
            2021,
            "Standardized measurement error: a universal metric of data quality for averaged "
            "event-related potentials",
            "Psychophysiology",
            "10.1111/psyp.13793",
        ),
    )

    alpha: float = Field(default=0.05, gt=0, lt=1)
    """The level below which a variant's test against zero counts as significant."""

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Score every measure beside the rows of its ``quality`` feature."""
        table = quality_rows.measurements(self, results)
        outcome = self.apply(table, self.design(results))
        if (outcome.more["agreement"]["n_variants"] > 1).any():
            erpkit.warn(CAUTION)
        return outcome

    def apply(self, table: pd.DataFrame, design: list[str] | None = None) -> erpkit.Outcome:
        """Score your own long table, with optional columns ``sme``, ``odd`` and ``even``.

        `design` defaults to those of erpkit's columns that the table has.
        """
        if design is None:
            design = [name for name in table if name in (*STAGES, *_PLACES)]
        rows, choices = super().apply(table, design).table, choices_of(table)
        stages = rivals(table, design, choices)
        cell = [name for name in design if name not in stages]
        rows = standings.ranked(on_one_site(rows, design, choices), cell)
        named = rows.assign(variant=variant_names(rows, stages))
        more = {
            "summary": standings.summary(named),
            "agreement": standings.agreement(named, cell, self.alpha),
        }
        rows = rows.drop(columns=list(_WORKING), errors="ignore")
        if "own_channel" in rows:
            rows["channel"] = rows.pop("own_channel")
        rows["note"] = rows.pop("note")
        return erpkit.Outcome(rows, more)

    def test(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the row of one variant, waveform, measure and channel."""
        cells = arrange(table, [], self.where)
        values, order = cells.values, np.argsort(labels(table["subject"]))
        noise = cells.noise
        present, floor = np.isfinite(values), resolution(values, cells.unit)

        def column(name: str) -> np.ndarray:
            if name not in table:
                return np.full(len(values), np.nan)
            return table[name].to_numpy(dtype=float, na_value=np.nan)[order]

        parts: list[dict[str, Any]] = [one_sample(values[present], noise.value, floor)]
        if cells.unit in standings.TIME_UNITS:
            parts[0] |= {"p": np.nan}
            parts += [{"note": "A latency is not tested against zero."}]
        elif noise.biased:
            parts[0] |= {"p": np.nan}
            parts += [{"note": NO_VERDICT}]
        elif noise.value:
            parts += [{"note": f"Tested against {noise.value:g}, its value under no effect."}]
        if present.any():
            parts += [
                {"mean": values[present].mean(), "trials": column("n_trials")[present].mean()}
            ]
            if reason := table["why"].iloc[0] if "why" in table else "":
                parts += [{"note": reason}]
            else:
                parts += [precision(values - noise.value, column("sme"), floor)]
                parts += [split_half(values, column("odd"), column("even"), floor)]
        row = {key: value for part in parts for key, value in part.items()}
        row |= {"unit": cells.unit, "subjects": repr(list(cells.subjects[present])), "note": ""}
        row |= {"biased": noise.biased, "no_effect": noise.value}
        notes = [part.get("note", "") for part in parts]
        return as_table([noted(row, *notes, cells.left_out(~present))], [*self.columns, *_WORKING])

    def sentence(self) -> str:
        """Describe the scorecard for a methods section."""
        return (
            "Variants were compared by Cohen's d, the trials that they kept and, where these were "
            "measured, the root mean square of the standardized measurement error (SME) and the "
            "odd-even reliability with the Spearman-Brown correction. Their agreement was counted "
            f"from two-sided one-sample t-tests at α = {self.alpha:g}, except for measures that "
            "noise biases, which were not tested." + wording.correction_sentence(self.correction)
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw each measure's scores by variant, those with an SME first."""
        from erpkit_group.figures import parts, scorecard_figure

        outcome = results.outcomes[name]
        rows, summary = outcome.table, outcome.more["summary"]
        summary = summary[summary["n_cells"] > 0]
        stages = rivals(
            rows.assign(value=rows["mean"]), self.design(results), results.study.choices
        )
        rows = rows.assign(variant=variant_names(rows, stages))[rows["n"] > 0]
        by = ["feature", "measure", "unit"]
        cells = dict(parts(rows, by))
        found = sorted(parts(summary, by), key=lambda item: bool(item[1]["rms_sme"].isna().all()))
        for key, part in islice(found, MOST_FIGURES):
            feature, measure, unit = part[by].iloc[0]
            caution = [CAUTION] * (len(part) > 1)
            if part["rms_sme"].isna().all() and not self.average_over:
                caution.append(quality_rows.advice(feature, results))
            is_time = unit in standings.TIME_UNITS
            noise = erpkit.UnderNoise.declared(results, feature, measure)
            if noise.biased and not is_time:
                caution.append(NO_VERDICT)
            caution.append(noise.unequal_trials(part["trials"]))
            title, text = f"{feature}, {measure}", " ".join(filter(None, caution))
            yield scorecard_figure(cells[key], part, title, is_time, text, noise.biased)
