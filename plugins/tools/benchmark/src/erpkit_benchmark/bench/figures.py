"""Draw each metric by scenario and method, and save figures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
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
    styles = looks(contest)
    for metric, standings in leaderboard(contest).items():
        table = pd.DataFrame([asdict(row) for row in contest.rows if row.metric == metric.name])
        places = list(dict.fromkeys(table["scenario"]))
        step = max(0.26, 0.05 * len(standings))
        height = max(1.3 + step * len(places), 0.6 + 0.2 * len(standings))
        figure = Figure(figsize=(8, height), layout="constrained")
        axes, marks = figure.subplots(), []
        for number, standing in enumerate(standings):
            own, style = table[table["method"] == standing.method], styles[standing.method]
            shift = 0.7 * ((number + 0.5) / len(standings) - 0.5)
            y = np.array([places.index(name) for name in own["scenario"]]) + shift
            axes.hlines(y, own["ci_low"], own["ci_high"], color=style["color"], linewidth=1)
            marks += axes.plot(own["value"], y, style["marker"], color=style["color"], ms=3.5)
        for band in range(0, len(places), 2):
            axes.axhspan(band - 0.5, band + 0.5, color="0.95", zorder=0)
        axes.set_yticks(range(len(places)), places)
        axes.set_ylim(len(places) - 0.5, -0.5)
        axes.set_xlabel(metric.name + f" ({metric.unit})" * bool(metric.unit))
        labels = [standing.method for standing in standings]
        figure.legend(marks, labels, loc="outside right upper", frameon=False)
        caption = f"{metric.description} Lines are 95% intervals over the repeats.".strip()
        yield erpkit.Figure(f"{metric.name} by scenario", figure, caption, table)


def save(figure: erpkit.Figure, label: str, stem: Path) -> bytes:
    """Write a figure as SVG, marked with what its data is, and its numbers. Return the SVG."""
    stem.parent.mkdir(exist_ok=True)
    figure.figure.text(0, 0, label, va="top", color="0.35", fontsize=8)
    figure.figure.savefig(stem.with_suffix(".svg"), bbox_inches="tight", metadata={"Date": None})
    if figure.data is not None:
        erpkit.write_table(figure.data, stem.with_suffix(".tsv"))
    return stem.with_suffix(".svg").read_bytes()
