"""Set a scorecard's rows side by side: ranks, medians and agreement.

A cell is what the variants compete on: one measure of one waveform at one channel and session.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import erpkit
from erpkit_group.layout import as_table, noted

if TYPE_CHECKING:
    import pandas as pd

TIME_UNITS = ("ms", "s")
_MEDIANS = ["d", "trials", "rms_sme", "mean_over_sme", "reliability"]
_NO_VALUE = {"n_variants": 0, "note": "No variant has a value."}
_NO_VERDICT = "Noise alone biases this measure, so no variant gets a verdict against zero."
_AGREEMENT = (
    *("n_variants", "n_positive", "n_negative", "n_tested"),
    *("n_significant_positive", "n_significant_negative"),
    *("mean_min", "mean_max", "unit", "most_precise", "most_reliable"),
)


def ranked(rows: pd.DataFrame, cell: Sequence[str]) -> pd.DataFrame:
    """Add each variant's ranks within its cell, 1 being the best."""
    by = [rows[name] for name in cell] or [rows["n_tests"]]
    scores = {"rank_precision": _precision(rows), "rank_reliability": rows["reliability"]}
    for name, score in scores.items():
        # Seven digits, so that variants which differ only in rounding error tie.
        rounded = score.map(lambda value: float(f"{value:.7g}"))
        ranks = rounded.groupby(by, dropna=False).rank("min", ascending=False)
        rows = rows.assign(**{name: ranks})
    return rows


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each measure's and variant's medians over its cells, the most precise first."""
    measure = [name for name in ("feature", "measure", "unit") if name in rows]
    groups = rows[rows["n"] > 0].groupby([*measure, "variant"], sort=False)
    table = groups[_MEDIANS].median().assign(n_cells=groups.size()).reset_index()
    if table.empty:
        return as_table([{"n_cells": 0} | _NO_VALUE], list(table))
    order = table.assign(first=table.groupby(measure, sort=False).ngroup(), then=-_precision(table))
    return table.loc[order.sort_values(["first", "then"], kind="stable").index].reset_index(
        drop=True
    )


def agreement(rows: pd.DataFrame, cell: Sequence[str], alpha: float) -> pd.DataFrame:
    """Count, for each cell, the variants that agree on the sign and on significance."""
    found = []
    for _, part in rows.groupby(list(cell) or ["n_tests"], sort=False, dropna=False):
        place, part = part[list(cell)].iloc[0].to_dict(), part[part["n"] > 0]
        found.append(place | (_agreement(part, alpha) if len(part) else _NO_VALUE))
    return as_table(found, [*cell, *_AGREEMENT])


def _agreement(part: pd.DataFrame, alpha: float) -> dict[str, Any]:
    mean, p = part["mean"], part.get("p_adjusted", part["p"])
    row = {"n_variants": len(part), "unit": part["unit"].iloc[0]}
    row |= {"mean_min": mean.min(), "mean_max": mean.max()}
    units = list(dict.fromkeys(part["unit"].tolist()))
    if len(units) > 1:
        row = {"n_variants": len(part), "unit": ""}
    is_time = row["unit"] in TIME_UNITS
    noise = erpkit.UnderNoise(bool(part["biased"].any()), part["no_effect"].iloc[0])
    null = part["no_effect"]
    if not is_time and not noise.biased:
        row["n_tested"] = p.notna().sum()
        for sign, has_it in ("positive", mean > null), ("negative", mean < null):
            row |= {
                f"n_{sign}": has_it.sum(),
                f"n_significant_{sign}": (has_it & (p < alpha)).sum(),
            }
    for column, rank in ("most_precise", "rank_precision"), ("most_reliable", "rank_reliability"):
        if (first := part[rank] == 1).any():
            row[column] = "; ".join(part["variant"][first])
    return noted(
        row,
        f"The variants have different units ({', '.join(units)})." * (len(units) > 1),
        "A latency has no sign to agree on." * is_time,
        _NO_VERDICT if noise.biased and not is_time else "",
        f"Signs are those of the mean less {noise.value:g}." if noise.value else "",
        noise.unequal_trials(part["trials"]),
        "The variants differ in their subjects." * (part["subjects"].nunique() > 1),
    )


def _precision(rows: pd.DataFrame) -> pd.Series:
    """Return a score that a reference's scale cannot change. A latency's SME has no such scale."""
    error = rows["rms_sme"].where(rows["rms_sme"] > 0)
    return (-error).where(rows["unit"].isin(TIME_UNITS), rows["mean_over_sme"]).astype(float)
