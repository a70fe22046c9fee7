"""Each group's means over the within-subject cells, with its subjects. Import it only to draw."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_group.figures import COLOURS, PLAIN, finish, short
from erpkit_group.grouped import Grouped

MOST_PLACES = 18


def means_figure(design: Grouped, title: str, measure: str, more: str = "") -> erpkit.Figure:
    """Draw one test. `more` ends the caption."""
    model, k = design.model, len(design.model.between)
    groups = [":".join(cell) for cell in product(*design.levels[:k])]
    places = [", ".join(cell) for cell in product(*design.levels[k:])]
    means = pd.DataFrame(design.means(tuple(range(len(design.factors)))))
    means = means.reindex(columns=["cell", "mean", "ci_low", "ci_high", "n"])
    rows = np.arange(len(means)).reshape(len(groups), -1)[: len(COLOURS), :MOST_PLACES]
    values = model.values.reshape(len(model.values), -1)[:, :MOST_PLACES]
    figure = Figure((min(9, 4.5 + 0.25 * rows.size), 3.8), layout="constrained")
    axes, step, handles = figure.subplots(), 0.7 / len(rows), []
    for group, own in enumerate(rows):
        x = np.arange(len(own)) + (group - (len(rows) - 1) / 2) * step
        points, cells = values[model.member == group], means.iloc[own]
        offsets = np.linspace(-0.3, 0.3, len(points))[:, None] * step
        style: dict[str, Any] = {"color": COLOURS[group], "mew": 0}
        axes.plot((x + offsets).ravel(), points.ravel(), "o", ms=3.5, alpha=0.35, **style)
        axes.vlines(x, cells["ci_low"], cells["ci_high"], color=COLOURS[group], lw=1.8, zorder=3)
        handles += axes.plot(x, cells["mean"], "D", ms=6, zorder=4, **style)
    shown = list(map(short, places[:MOST_PLACES]))
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(shown)) > 60 else {}
    axes.set_xticks(range(len(shown)), shown, **PLAIN, **slant)
    axes.set_xlim(-0.6, len(shown) - 0.4)
    unit = design.cells.unit
    axes.set_ylabel(measure + f" ({unit.replace('uV', 'µV')})" * bool(unit), **PLAIN)
    finish(axes, ", ".join(design.factors[k:]))
    names = [f"{short(groups[i])} (n = {model.sizes[i]})" for i in range(len(rows))]
    legend = figure.legend(handles, names, loc="outside upper center", ncols=3, frameon=False)
    for text in legend.get_texts():
        text.set(**PLAIN)
    caption = (
        "Each point is one subject in the ANOVA. A diamond is a group's mean, and its bar the 95% "
        "interval from the variance pooled over the groups. The bars do not show whether cells "
        "differ within a group."
    ) + " Only the first groups and cells are drawn." * (rows.size < len(means))
    data = means.iloc[rows.ravel()].assign(unit=unit)
    return erpkit.Figure(f"Means by group: {title}", figure, caption + more, data)
