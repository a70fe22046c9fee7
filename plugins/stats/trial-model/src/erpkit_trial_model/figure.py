"""The figure of a model's coefficients."""

from __future__ import annotations

from typing import TYPE_CHECKING

import erpkit
from erpkit_trial_model.design import INTERCEPT

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 40


def coefficient_figure(table: pd.DataFrame, name: str) -> erpkit.Figure:
    """Draw each coefficient with its interval, labelled by what tells the models apart."""
    from matplotlib.figure import Figure

    slopes = table[table["term"] != INTERCEPT]
    table = slopes if len(slopes) else table
    keys = list(table.columns[: list(table.columns).index("term")])
    apart = [key for key in keys if table[key].nunique() > 1]
    shown = table.head(MOST_ROWS)
    labels = [", ".join(map(str, row)) for row in shown[["term", *apart]].to_numpy()]
    figure = Figure(figsize=(7, 1.2 + 0.3 * len(shown)), layout="constrained")
    axes, places = figure.subplots(), range(len(shown))
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.hlines(places, shown["ci_low"], shown["ci_high"], color="#0072B2")
    axes.plot(shown["estimate"], places, "o", color="#0072B2")
    axes.set_yticks(places, labels, parse_math=False)
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel="Coefficient, in the response's unit")
    caption = (
        "Fixed effects with 95% intervals. A factor's coefficient is that level less the mean of "
        "the levels, and a number's is the change for one unit of it."
    )
    if len(table) > len(shown):
        caption += f" These are the first {len(shown)} of {len(table)}."
    return erpkit.Figure(f"{name}: coefficients", figure, caption, shown)
