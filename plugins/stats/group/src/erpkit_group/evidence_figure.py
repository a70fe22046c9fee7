"""The figure of a t-test's Bayes factors and equivalence. Import it only to draw."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import stdtrit

import erpkit
from erpkit_group.figures import COLOURS, MOST_ROWS, NEUTRAL, PLAIN, finish, short


def evidence_figure(rows: pd.DataFrame, bound: float | None, title: str) -> erpkit.Figure:
    """Draw each test's interval, and its Bayes factor. `rows` also has ``label`` and ``mu``."""
    shown = rows.head(MOST_ROWS)
    places, df = np.arange(len(shown)), shown["df"].to_numpy(float)
    figure = Figure((7.5, 1.2 + 0.26 * len(shown)), layout="constrained")
    panels = figure.subplots(1, 1 + ("bf10" in shown), sharey=True, squeeze=False)[0]
    axes, distance = panels[0], shown["mean"] - shown["mu"]
    half = shown["ci_high"] - shown["mean"]
    axes.errorbar(distance, places, xerr=half, fmt="o", color=NEUTRAL, ms=5, lw=1)
    axes.axvline(0, color="0.6", lw=0.6, zorder=0)
    caption = "Thin lines are 95% intervals."
    if bound:
        inner = half * stdtrit(df, 0.95) / stdtrit(df, 0.975)
        axes.hlines(places, distance - inner, distance + inner, color=NEUTRAL, lw=3)
        axes.axvspan(-bound, bound, color=COLOURS[5], alpha=0.25, lw=0)
        caption += " A thick 90% interval inside the shaded bounds shows equivalence at 0.05."
    axes.set_yticks(places, list(map(short, shown["label"])), **PLAIN)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    unit = str(shown["unit"].fillna("").iloc[0]).replace("uV", "µV")
    finish(axes, "Mean less its null value" + f" ({unit})" * bool(unit))
    if "bf10" in shown:
        panels[1].plot(np.log10(shown["bf10"].clip(upper=1e300)), places, "D", color=NEUTRAL)
        panels[1].axvspan(-np.log10(3), np.log10(3), color="0.92", lw=0)
        finish(panels[1], "log₁₀ BF₁₀")
        caption += " Bayes factors in the grey band, from 1/3 to 3, say little either way."
    caption += f" These are the first {MOST_ROWS} of {len(rows):,}." * (len(rows) > MOST_ROWS)
    return erpkit.Figure(f"Evidence: {title}", figure, caption, shown)
