"""Draw each metric by scenario and method, and save figures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import erpkit
from erpkit_benchmark.bench.scores import leaderboard
from erpkit_benchmark.bench.suite import Contest

# Figures are drawn and saved under these, so names stay text and SVG files repeat exactly.
STYLE = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "erpkit", "font.size": 9}
# Okabe and Ito's colours.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"


def looks(contest: Contest) -> dict[str, dict[str, str]]:
    """Return each entrant's ``color`` and ``marker``, by its label."""
    pairs = zip(contest.entrants, cycle(_COLOURS), cycle("osD^vPX<"), strict=False)
    return {entrant.label: {"color": color, "marker": mark} for entrant, color, mark in pairs}


def metric_figures(contest: Contest) -> Iterator[erpkit.Figure]:
    """Yield a figure for each metric of the leaderboard."""
    for metric, standings in leaderboard(contest).items():
        rows = [row for row in contest.rows if (row.scenario, row.method) in contest.scored]
        table = pd.DataFrame([asdict(row) for row in rows if row.metric == metric.name])
        labels = [standing.method for standing in standings]
        draw = _in_one_panel if len(labels) <= len(_COLOURS) else _in_panels
        figure = draw(contest, table, labels)
        if metric.mark is not None:
            for axes in figure.axes:
                axes.axvline(metric.mark, color="0.5", linewidth=0.8, zorder=1)
        figure.supxlabel(metric.name + f" ({metric.unit})" * bool(metric.unit), fontsize=9)
        caption = f"{metric.description} Lines are 95% intervals over the repeats.".strip()
        yield erpkit.Figure(f"{metric.name} by scenario", figure, caption, table)


def _in_one_panel(contest: Contest, table: pd.DataFrame, labels: list[str]) -> Figure:
    """Give each scenario a band, and each method a colour."""
    styles, places = looks(contest), list(dict.fromkeys(table["scenario"]))
    step = max(0.26, 0.07 * len(labels))
    height = max(1.3 + step * len(places), 0.6 + 0.2 * len(labels))
    figure = Figure(figsize=(8, height), layout="constrained")
    axes, marks = figure.subplots(), []
    for number, label in enumerate(labels):
        own, style = table[table["method"] == label], styles[label]
        shift = 0.7 * ((number + 0.5) / len(labels) - 0.5)
        y = np.array([places.index(name) for name in own["scenario"]]) + shift
        axes.hlines(y, own["ci_low"], own["ci_high"], color=style["color"], linewidth=1)
        marks += axes.plot(own["value"], y, style["marker"], color=style["color"], ms=3.5)
    _name_rows(axes, places)
    figure.legend(marks, labels, loc="outside right upper", frameon=False)
    return figure


def _in_panels(contest: Contest, table: pd.DataFrame, labels: list[str]) -> Figure:
    """Give each scenario a panel, and each method a row with its control's just below."""
    controls = {entrant.label: entrant.control for entrant in contest.entrants}
    order = [name for label in labels for name in (label, controls[label]) if name in labels]
    order, grey = list(dict.fromkeys(order)), {e.label for e in contest.entrants if not e.ranked}
    scenarios = table.groupby("scenario", sort=False)
    columns = min(len(scenarios), 3 if len(scenarios) in (5, 6, 9) else 4)
    lines = -(-len(scenarios) // columns)
    size = 2 + 1.9 * columns, 0.3 + lines * (0.6 + 0.15 * len(order))
    figure = Figure(figsize=size, layout="constrained")
    for number, (scenario, own) in enumerate(scenarios):
        axes = figure.add_subplot(lines, columns, number + 1)
        y = [order.index(label) for label in own["method"]]
        colours = ["0.55" if label in grey else _COLOURS[0] for label in own["method"]]
        axes.hlines(y, own["ci_low"], own["ci_high"], colors=colours, linewidth=1)
        axes.scatter(own["value"], y, c=colours, s=12, zorder=3)
        _name_rows(axes, order)
        if number % columns:
            axes.set_yticks([])
        axes.locator_params(axis="x", nbins=4)
        axes.set_title(str(scenario), fontsize=9)
    return figure


def _name_rows(axes: Axes, names: list[str]) -> None:
    for band in range(0, len(names), 2):
        axes.axhspan(band - 0.5, band + 0.5, color="0.95", zorder=0)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)


def save(figure: erpkit.Figure, label: str, stem: Path) -> bytes:
    """Write a figure as SVG, marked with what its data is, and its numbers. Return the SVG."""
    stem.parent.mkdir(exist_ok=True)
    figure.figure.text(0, 0, label, va="top", color="0.35", fontsize=8)
    figure.figure.savefig(stem.with_suffix(".svg"), bbox_inches="tight", metadata={"Date": None})
    if figure.data is not None:
        erpkit.write_table(figure.data, stem.with_suffix(".tsv"))
    return stem.with_suffix(".svg").read_bytes()
