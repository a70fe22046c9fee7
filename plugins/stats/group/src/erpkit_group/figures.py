"""The figures of the statistics that compare variants. Import it only to draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_group.variants import variant_names

MOST_ROWS, MOST_PANELS, MOST_LINES = 30, 4, 8
# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
NEUTRAL = "#444444"
"""For marks of several variants, since each colour of the palette stands for one."""
PLAIN: dict[str, Any] = {"parse_math": False, "size": 9}


def parts(table: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Split a table by those of these columns that it has, and name each part."""
    named = variant_names(table, [column for column in by if column in table])
    for name, part in table.groupby(named, sort=False):
        yield str(name), part


def wins_figure(summary: pd.DataFrame, title: str, caution: str = "") -> erpkit.Figure:
    """Draw the mean share of the cells that each variant won."""
    shown = summary.head(MOST_ROWS)
    figure = Figure((7, 1.1 + 0.21 * len(shown)), layout="constrained")
    share, count = figure.subplots(1, 2, sharey=True)
    share.barh(range(len(shown)), 100 * shown["mean_share"], color=NEUTRAL)
    count.barh(range(len(shown)), shown["best_for"], color=NEUTRAL)
    count.locator_params(axis="x", integer=True)
    _rows(share, shown["variant"])
    finish(share, "Cells won, mean over subjects (%)")
    finish(count, f"Subjects it is best for, of {shown['n'].iloc[0]}")
    caption = (
        "A cell is one waveform at one channel. Tied variants each count the win. The same data "
        "made the choice and the score, so the winner's value is optimistic."
    )
    caption = f"{caption} {caution}".strip() + _cut(summary)
    return erpkit.Figure(f"Best variant: {title}", figure, caption, shown)


def scorecard_figure(
    rows: pd.DataFrame,
    summary: pd.DataFrame,
    title: str,
    is_time: bool,
    caution: str,
    biased: bool = False,
) -> erpkit.Figure:
    """Draw each variant's cells as points, and their median. `summary` sets the order."""
    names = list(summary["variant"].head(MOST_ROWS))
    rows = rows[rows["variant"].isin(names)]
    sme = "rms_sme" if is_time else "mean_over_sme"
    panels = {
        sme: f"RMS SME ({rows['unit'].iloc[0]})" if is_time else "|Mean| / RMS SME",
        "reliability": "Split-half reliability",
        "d": "Mean / SD" if is_time or biased else "Cohen's d",
        "trials": "Trials kept",
    }
    panels = {column: label for column, label in panels.items() if rows[column].notna().any()}
    margin = 0.6 + 0.07 * max((len(short(name)) for name in names), default=0)
    figure = Figure((margin + 1.75 * len(panels), 1 + 0.26 * len(names)), layout="constrained")
    every = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (column, label) in zip(every, panels.items(), strict=True):
        least = -1 if column == "reliability" else None
        cells, medians = rows[column].clip(least), summary[column].head(MOST_ROWS).clip(least)
        axes.plot(cells, rows["variant"].map(names.index), "o", color="0.7", ms=3, mew=0)
        axes.plot(medians, range(len(names)), "D", color=NEUTRAL, ms=5, mew=0)
        axes.axvline(0, color="0.6", lw=0.6, zorder=0)
        axes.grid(axis="y", color="0.93")
        if least:
            axes.set_xlim(right=1.05)
        finish(axes, label)
    _rows(every[0], names)
    caption = ["Each grey point is one waveform at one channel, and a diamond is their median."]
    caption += ["The most precise variant is at the top."] * (sme in panels)
    caption += ["Reliability below −1 is drawn at −1."] * bool((rows["reliability"] < -1).any())
    text = " ".join([*caption, caution]).strip() + _cut(summary)
    return erpkit.Figure(f"Scorecard: {title}", figure, text, rows)


def curve_figure(
    table: pd.DataFrame, along: str, design: Sequence[str], xlabel: str
) -> erpkit.Figure:
    """Draw the mean and mean / SD against the levels of a column, with a line for each cell."""
    levels = list(table[along].unique())
    numbers = pd.to_numeric(pd.Series(levels).astype(str).str.removesuffix("%"), errors="coerce")
    numeric = bool(numbers.notna().all())
    places = dict(zip(levels, numbers if numeric else range(len(levels)), strict=True))
    others = [n for n in design if n not in (along, "feature", "measure") and n in table]
    table = table.assign(line=variant_names(table, [n for n in others if table[n].nunique() > 1]))
    lines, panels = list(table["line"].unique()), list(parts(table, ["feature", "measure", "unit"]))
    caption = f"The mean over subjects, and that mean over their SD, at each level of {along}."
    if table["n"].nunique() > 1:
        caption += f" Points have from {table['n'].min()} to {table['n'].max()} subjects."
    if len(lines) > MOST_LINES or len(panels) > MOST_PANELS:
        caption += " Only the first lines and measures are drawn. Choose others with where."
    lines, panels = lines[:MOST_LINES], panels[:MOST_PANELS]
    figure = Figure((8.5, 0.5 + 2.2 * len(panels)), layout="constrained")
    grid, handles = figure.subplots(len(panels), 2, squeeze=False), {}
    percent = " (%)" * (numeric and all(str(level).endswith("%") for level in levels))
    for pair, (_, part) in zip(grid, panels, strict=True):
        first = part.iloc[0]
        unit = f" ({first['unit'].replace('uV', 'µV')})" * bool(first["unit"])
        for axes, column, label in zip(
            pair, ("mean", "mean_over_sd"), (f"Mean{unit}", "Mean / SD"), strict=True
        ):
            for line, colour in zip(lines, COLOURS, strict=False):
                own = part[part["line"] == line]
                x, y = own[along].map(places).to_numpy(float), own[column].to_numpy(float)
                order = np.argsort(x)
                (handles[line],) = axes.plot(x[order], y[order], "o-", color=colour, ms=3, lw=1.2)
            if not numeric:
                axes.set_xticks(range(len(levels)), levels, rotation=30, ha="right", **PLAIN)
            axes.set_ylabel(label, **PLAIN)
            axes.set_title(f"{first['feature']}, {first['measure']}", **PLAIN)
            finish(axes, xlabel + percent)
    if len(lines) > 1:
        legend = figure.legend(
            list(handles.values()), list(map(short, handles)), loc="outside right center"
        )
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set(**PLAIN)
    drawn = pd.concat([part[part["line"].isin(lines)] for _, part in panels])
    return erpkit.Figure(f"Curve over {along}", figure, caption, drawn.drop(columns="line"))


def short(name: str) -> str:
    """Cut the middle out of a long label."""
    return "…".join([name[:22], name[-21:]]) if len(name) > 44 else name


def _rows(axes: Any, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), list(map(short, names)), **PLAIN)
    axes.set_ylim(len(names) - 0.4, -0.6)


def finish(axes: Any, xlabel: str) -> None:
    """Label the x axis, and give the axes the shared style."""
    axes.set_xlabel(xlabel, **PLAIN)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def _cut(summary: pd.DataFrame) -> str:
    return f" These are the first {MOST_ROWS} of {len(summary):,}." * (len(summary) > MOST_ROWS)
