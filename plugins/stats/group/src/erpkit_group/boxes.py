"""Box plots with each subject's point. Import it only to draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import erpkit
from erpkit_group.figures import COLOURS, PLAIN, finish, short
from erpkit_group.layout import labels
from erpkit_group.variants import variant_names

MOST_PANELS, MOST_PLACES = 6, 12


def box_figure(table: pd.DataFrame, by: Sequence[str], design: Sequence[str]) -> erpkit.Figure:
    """Draw a box for each cell of `by`, and a panel for each cell of the rest of `design`.

    The last of several `by` columns sets the colour.
    """
    table = table.assign(**{name: [x or "n/a" for x in labels(table[name])] for name in by})
    coloured = list(by[-1:]) if len(by) > 1 and table[by[-1]].nunique() <= len(COLOURS) else []
    across = [name for name in by if name not in coloured]
    apart = [name for name in design if name not in by]
    naming = [n for n in apart if n in ("feature", "measure") or table[n].nunique() > 1]
    panel = pd.Series(variant_names(table, naming), table.index)
    place = pd.Series(variant_names(table, across), table.index)
    hue = pd.Series(variant_names(table, coloured), table.index)
    hues = list(hue.unique())
    # Channels of different sensor types never share an axis.
    panels = list(table.groupby([panel, table["unit"]], sort=False))
    cut = len(panels) > MOST_PANELS or place.nunique() > MOST_PLACES
    panels, places = panels[:MOST_PANELS], list(place.unique())[:MOST_PLACES]
    n_columns = 2 if len(panels) > 1 and len(places) * len(hues) <= 12 else 1
    n_rows = -(-len(panels) // n_columns)
    width = 9 if n_columns > 1 else min(9, 3 + 0.5 * len(places) * len(hues))
    figure, drawn = Figure((width, 0.4 + 3 * n_rows), layout="constrained"), []
    for number, ((title, unit), part) in enumerate(panels, 1):
        axes, step = figure.add_subplot(n_rows, n_columns, number), 0.8 / len(hues)
        part = part[place[part.index].isin(places)]
        for (at, level), cell in part.groupby([place[part.index], hue[part.index]], sort=False):
            k = hues.index(level)
            x = places.index(at) + (k - (len(hues) - 1) / 2) * step
            _box(axes, cell.sort_values("subject")["value"].to_numpy(float), x, step, COLOURS[k])
        crowded = len(places) * max(map(len, places)) > 100 / n_columns or len(places) > 6
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(range(len(places)), list(map(short, places)), **PLAIN, **slant)
        axes.set_xlim(-0.6, len(places) - 0.4)
        unit = f" ({str(unit).replace('uV', 'µV')})" * bool(unit)
        axes.set_ylabel(f"{part['measure'].iloc[0]}{unit}" if len(part) else "", **PLAIN)
        axes.set_title(", ".join(dict.fromkeys(str(title).split(", "))), wrap=True, **PLAIN)
        finish(axes, ", ".join(across))
        drawn.append(part)
    if coloured:
        patches = [Patch(fc=(colour, 0.35), ec="0.2") for colour in COLOURS[: len(hues)]]
        names = [short(f"{coloured[0]} {level}") for level in hues]
        legend = figure.legend(patches, names, loc="outside upper center", ncols=4, frameon=False)
        for text in legend.get_texts():
            text.set(**PLAIN)
    caption = (
        "Each point is one subject. A box spans the quartiles, its line is the median, and its "
        "whiskers reach the furthest values within 1.5 box lengths."
    ) + " Only the first panels and boxes are drawn. Choose others with where." * cut
    data = pd.concat(drawn)[list(dict.fromkeys(["subject", *design, *by, "value", "unit"]))]
    return erpkit.Figure(f"Box plots by {', '.join(by)}", figure, caption, data)


def _box(axes: Any, values: np.ndarray, x: float, step: float, colour: str) -> None:
    axes.boxplot(
        values,
        positions=[x],
        widths=0.8 * step,
        patch_artist=True,
        showfliers=False,
        manage_ticks=False,
        boxprops={"facecolor": (colour, 0.35), "edgecolor": "0.2"},
        medianprops={"color": "black", "linewidth": 1.5},
    )
    offsets = np.linspace(-0.25, 0.25, len(values) + 2)[1:-1] * step
    axes.plot(x + offsets, values, "o", color=colour, ms=3.5, mec="white", mew=0.4, zorder=3)
