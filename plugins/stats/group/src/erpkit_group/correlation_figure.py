"""The figure of a correlation. Import it only to draw."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_group.figures import NEUTRAL, PLAIN, finish, short
from erpkit_group.variants import variant_names

MOST_PANELS = 6


def correlation_figure(
    tested: pd.DataFrame, points: pd.DataFrame, design: list[str], method: erpkit.Statistic
) -> erpkit.Figure:
    """Draw a panel for each test, with a point for each subject."""
    shown = tested.head(MOST_PANELS)
    across, down = min(len(shown), 2), (len(shown) + 1) // 2
    figure = Figure((4 * across, 3 * down), layout="constrained")
    titles = variant_names(shown, [name for name in design if tested[name].nunique() > 1] or design)
    drawn = []
    for index, (row, title) in enumerate(zip(shown.to_dict("records"), titles, strict=True), 1):
        same = points[design].astype(str) == [str(row[name]) for name in design]
        own = points[same.all(axis=1)]
        x, y = own["against_value"].to_numpy(float), own["value"].to_numpy(float)
        axes = figure.add_subplot(down, across, index)
        axes.plot(x, y, "o", color=NEUTRAL, ms=4, mew=0)
        axes.plot(*np.polynomial.Polynomial.fit(x, y, 1).linspace(2), color="0.6", lw=1)
        axes.set_title(f"{short(str(title))}\n{method.prose(row).split(';')[0]}", **PLAIN)
        axes.set_ylabel(_label(row["measure"], own["unit"].iloc[0]), **PLAIN)
        finish(axes, _label(row["against"], own["against_unit"].iloc[0]))
        drawn.append(own)
    caption = "Each point is a subject. The line is the least-squares fit to the values."
    if len(tested) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(tested):,} tests."
    return erpkit.Figure("Correlation", figure, caption, pd.concat(drawn))


def _label(name: str, unit: object) -> str:
    known = isinstance(unit, str) and unit != ""
    return short(str(name)) + f" ({str(unit).replace('uV', 'µV')})" * known
