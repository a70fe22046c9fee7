"""Draw the jackknife's means with their standard errors."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

import erpkit

MOST_PANELS, MOST_ROWS = 4, 16


def draw(table: pd.DataFrame) -> erpkit.Figure:
    """Draw a panel for each measure, and in it a line for each row of the table."""
    measured = table[table["mean"].notna()]
    names = [name for name in table.columns[: table.columns.get_loc("mean")] if name != "measure"]
    names = [name for name in names if table[name].nunique() > 1] or ["waveform"]
    parts = [own.head(MOST_ROWS) for _, own in measured.groupby(["measure", "unit"], sort=False)]
    parts = parts[:MOST_PANELS]
    heights = [0.9 + 0.25 * len(part) for part in parts]
    figure = Figure(figsize=(6, sum(heights)), layout="constrained")
    panels = figure.subplots(len(parts), squeeze=False, height_ratios=heights)[:, 0]
    for axes, part in zip(panels, parts, strict=True):
        lines = range(len(part))
        axes.errorbar(part["mean"], lines, xerr=part["se"], fmt="o", color="#0072B2", capsize=3)
        labels = [", ".join(map(str, row)) for row in part[names].to_numpy()]
        axes.set_yticks(lines, labels, parse_math=False)
        axes.set_ylim(len(part) - 0.5, -0.5)
        unit = part["unit"].iloc[0].replace("uV", "µV")
        axes.set_xlabel(f"{part['measure'].iloc[0]} ({unit})", parse_math=False)
    shown = pd.concat(parts, ignore_index=True)
    caption = "The mean over the leave-one-out grand averages, ± 1 jackknife standard error."
    if len(shown) < len(measured):
        caption += f" Only {len(shown)} of {len(measured)} rows are drawn."
    return erpkit.Figure("Jackknife estimates", figure, caption, shown)
