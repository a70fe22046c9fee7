"""The statistic ``best-variant``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

import erpkit
from erpkit_group import wording
from erpkit_group.layout import as_table, choices_of, labels, noted
from erpkit_group.variants import STAGES, on_one_site, rivals, variant_names

if TYPE_CHECKING:
    import pandas as pd

MOST_FIGURES = 2
# The same trials, summed in another order, must still tie.
_TIE = 1e-9
_APART = ("session", "feature", "measure")
_NOTHING_COMPARED = "There are no variants to choose among. List alternatives under [compare]."


class BestVariant(erpkit.Statistic):
    """For each subject, the variant that wins most waveforms and channels (Dimitriadis 2018)."""

    name = "best-variant"
    example = {"goal": "highest"}
    example_study = {"compare": {"reference": ["as-recorded", "average"]}}
    columns = ("variant", "wins", "n_cells", "share", "goal")
    citations = (
        erpkit.Citation(
            "Dimitriadis, S. I. and Brindley, L. and Evans, L. H. and Linden, D. E. and "
            "Singh, K. D.",
            2018,
            "A novel, fast, reliable, and data-driven method for simultaneous single-trial mining "
            "and amplitude-latency estimation based on proximity graphs and network analysis",
            "Frontiers in Neuroinformatics",
            "10.3389/fninf.2018.00059",
        ),
    )

    among: erpkit.Names | None = Field(default=None, min_length=1)
    """The stages or choices that compete. By default all but electrode sets sharing no channel."""
    goal: Literal["highest", "lowest"] | None = None
    """Which signed value wins. By default the highest, or the lowest of an `_sme` measure."""

    def check(self, study: erpkit.Study) -> None:
        """Check that there are variants, and that `among` names compared stages."""
        super().check(study)
        if not set(study.compared) - set(self.average_over):
            raise erpkit.StudyError(_NOTHING_COMPARED)
        for stage in self.among or []:
            if stage not in study.compared:
                hint = erpkit.suggest(stage, study.compared)
                raise erpkit.StudyError(f"among: {stage!r} is not under [compare]. {hint}")

    def factors(self) -> list[str]:
        """Name the stages that compete, if they are given."""
        return list(self.among or [])

    def apply(self, table: pd.DataFrame, design: list[str] | None = None) -> erpkit.Outcome:
        """Score your own long table. `design` defaults to those of erpkit's columns that it has."""
        if design is None:
            design = [n for n in table if n in (*STAGES, *_APART, "waveform", "channel")]
        return super().apply(table, design)

    def tests(
        self, table: pd.DataFrame, design: list[str]
    ) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Yield each session and measure, with every row's ``variant`` and ``cell``."""
        apart = [name for name in design if name in _APART]
        choices = choices_of(table)
        if not self.among:
            table = on_one_site(table, design, choices)
        for levels, part in super().tests(table, apart):
            stages = self.among or rivals(part, design, choices)
            places = [name for name in design if name not in (*stages, *apart)]
            cell = part.groupby(places, sort=False, dropna=False).ngroup() if places else 0
            yield levels, part.assign(variant=variant_names(part, stages), cell=cell)

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Return a row for each subject, and as ``summary`` a row for each variant."""
        import pandas as pd

        table = table.assign(subject=labels(table["subject"]))
        if table.duplicated(["subject", "cell", "variant"]).any():
            raise erpkit.StudyError(
                "A subject has two values for one variant and cell. For apply, name the column "
                "that tells them apart in design."
            )
        variants = table["variant"].unique()
        if len(variants) < 2:
            raise erpkit.NotMeasurable("Fewer than two variants measure the same thing.")
        if "unit" in table:
            units = table.dropna(subset="value").groupby("cell")["unit"].unique()
            if mixed := next((sorted(own) for own in units if len(own) > 1), None):
                raise erpkit.NotMeasurable(
                    f"The variants have different units ({', '.join(mixed)}). Keep one with where."
                )
        is_error = "measure" in table and str(table["measure"].iloc[0]).endswith("_sme")
        goal = self.goal or ("lowest" if is_error else "highest")
        noise = erpkit.UnderNoise.of(table)
        rows, shares, firsts = [], [], np.zeros(len(variants), dtype=int)
        for subject, own in table.groupby("subject", sort=False):
            grid = own.pivot(index="cell", columns="variant", values="value")
            values = grid.reindex(columns=variants).to_numpy(dtype=float, na_value=np.nan)
            row, wins = _choose(values if goal == "highest" else -values, variants)
            rows.append(
                noted(row, _unequal_trials(own, noise)) | {"subject": subject, "goal": goal}
            )
            if row["n_cells"]:
                shares.append(wins / row["n_cells"])
                firsts += wins == wins.max()
        spread = pd.DataFrame(shares, columns=range(len(variants)), dtype=float)
        summary = pd.DataFrame({"variant": variants, "best_for": firsts, "n": len(shares)})
        summary = summary.assign(mean_share=spread.mean(), sd_share=spread.std())
        summary = summary.sort_values(["best_for", "mean_share"], ascending=False, kind="stable")
        if caution := _unequal_trials(table, noise):
            summary = summary.assign(note=caution)
        return erpkit.Outcome(as_table(rows, ["subject", *self.columns]), {"summary": summary})

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a subject's best variant and its score."""
        who = f"Subject {row['subject']}: " if isinstance(row.get("subject"), str) else ""
        if not wording.has(row, "share"):
            return who + wording.reason(row)
        return (
            f"{who}“{row['variant']}” was {row['goal']} in {row['wins']:.0f} of "
            f"{row['n_cells']:.0f} cells ({row['share']:.0%}){wording.caution(row)}"
        )

    def sentence(self) -> str:
        """Describe the score for a methods section."""
        among = f" of {wording.series(self.among)}" if self.among else ""
        return (
            f"For each subject, the best variant{among} was the one with the {self.goal or 'best'} "
            "value in the most combinations of waveform and channel, and its score was its share "
            "of them."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw each variant's share of the wins."""
        from erpkit_group.figures import parts, wins_figure

        if (summary := results.outcomes[name].more.get("summary")) is not None:
            for title, part in islice(parts(summary[summary["n"] > 0], _APART), MOST_FIGURES):
                caution = " ".join(part["note"].dropna().unique()) if "note" in part else ""
                yield wins_figure(part, title, caution)


def _unequal_trials(rows: pd.DataFrame, noise: erpkit.UnderNoise) -> str:
    """Return the caution for variants that kept unequal numbers of trials, if they need one."""
    if not noise.biased or "n_trials" not in rows:
        return ""
    return noise.unequal_trials(rows.dropna(subset="value").groupby("variant")["n_trials"].mean())


def _choose(values: np.ndarray, variants: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """Return a subject's row and each variant's wins, from shape (n_cells, n_variants)."""
    measured = np.isfinite(values)
    contested = measured.sum(axis=1) > 1
    values = np.where(measured, values, -np.inf)[contested]
    top = values.max(axis=1, keepdims=True)
    wins = (values >= top - _TIE * abs(top)).sum(axis=0)
    if not len(values):
        return {"n_cells": 0, "note": "No cell has a value under two variants."}, wins
    best, *tied = variants[wins == wins.max()]
    share = wins.max() / len(values)  # Eq. 3
    row = {"variant": best, "wins": wins.max(), "n_cells": len(values), "share": share}
    gaps = int((~measured[contested]).any(axis=1).sum())
    unused = int((measured.sum(axis=1) == 1).sum())
    return noted(
        row,
        f"Tied with {wording.some(tied)}." if tied else "",
        f"In {gaps} of the cells a variant had no value, and could not win." if gaps else "",
        f"Cells left out for having a value under only one variant: {unused}." if unused else "",
    ), wins
