"""A feature's measurements: their summary, and a figure with every subject's point."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_report import intervals, wording
from erpkit_report.averages import Averages

MOST_PANELS, MOST_ROWS, MOST_CHANNELS = 9, 12, 4


def featured(table: pd.DataFrame, averages: Averages, name: str) -> pd.DataFrame:
    """Keep a feature's rows on the few channels that its figures show.

    Repeated values of one subject go too, since an interval would take them for more subjects.
    """
    cell = [*averages.results.keys, "waveform", "measure", "channel"]
    table = table[~table.duplicated(cell, keep=False)]
    channels = list(table["channel"].unique())
    if len(channels) > MOST_CHANNELS:
        focus = [c.name for c in averages.focus.get(name, []) if c.name in channels]
        derived = [c for c in channels if c not in {k.name for k in averages.sensors}]
        channels = list(dict.fromkeys(focus + derived))[:MOST_CHANNELS] or channels[:1]
    return table[table["channel"].isin(channels)]


def summary(table: pd.DataFrame, results: erpkit.Results) -> pd.DataFrame:
    """Return n, mean, SD and the 95% confidence interval over subjects, for each cell."""
    cell = ["measure", "channel", "waveform", *results.keys[1:], "unit"]
    found = table.groupby(cell, sort=False)["value"].agg(n="count", mean="mean", sd="std")
    half = intervals.t_interval(found["sd"].to_numpy(), found["n"].to_numpy())
    found = found.assign(ci_low=found["mean"] - half, ci_high=found["mean"] + half).reset_index()
    return found[[*cell[:-1], "n", "mean", "sd", "ci_low", "ci_high", "unit"]]


def measure_figure(table: pd.DataFrame, averages: Averages) -> erpkit.Figure | None:
    """Draw each subject's value, by variant or, where nothing is compared, by waveform."""
    results, table = averages.results, table[table["value"].notna()]
    stages = list(results.study.compared)
    sessions = ["session"] * ("session" in results.keys)
    looks = {tuple(v.labels.values()): results.colour(v) for v in averages.variants}
    by_variant = len(looks) > 1 and table[stages].ne("").any(axis=None)
    along = stages if by_variant else ["waveform", *sessions]
    keys = list(zip(*(table[column] for column in along), strict=True))
    if not by_variant:
        looks = dict.fromkeys(keys, results.colour(averages.variants[0]))
    elif table[stages].eq("").any(axis=None):
        # A statistic collapsed a stage, so these rows belong to no one variant.
        looks = dict.fromkeys(keys, "#555555")
    levels = [level for level in looks if level in set(keys)][:MOST_ROWS]
    table = table.assign(_row=[levels.index(key) if key in levels else -1 for key in keys])
    table = table[table["_row"] >= 0]
    apart = ["measure", "unit", "channel", *(["waveform", *sessions] if by_variant else [])]
    panels = list(table.groupby(apart, sort=False))
    if not panels:
        return None
    total, panels = len(panels), panels[:MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = min(3 + 3 * columns, 9), rows * (0.36 * len(levels) + 1.1)
    figure = Figure(size, layout="constrained")
    names = [wording.label(", ".join(filter(None, level)), 32) for level in levels]
    first = {}  # type: ignore[var-annotated]
    for number, ((measure, unit, *place), part) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1, sharex=first.get((measure, unit)))
        first.setdefault((measure, unit), axes)
        for row, cell in part.groupby("_row"):
            values = cell["value"].to_numpy()
            # The golden ratio spreads any number of points evenly, and the same way each time.
            jitter = 0.3 * (np.arange(len(values)) * 0.618034 % 1) - 0.32
            jitter, colour = jitter * (len(values) > 1), looks[levels[row]]
            axes.plot(values, row + jitter, "o", color=colour, ms=3.6, mew=0, alpha=0.7)
            if len(values) > 1:
                mean, half = values.mean(), intervals.of_mean(values)
                axes.errorbar(mean, row + 0.18, xerr=half, fmt="D", color="k", ms=3.5, lw=1.2)
        if axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
            axes.axvline(0, color="0.6", lw=0.6, zorder=0)
        axes.set_yticks(range(len(levels)), names if number % columns == 0 else [""] * len(names))
        title = wording.label(", ".join(filter(None, place)))
        axes.set(ylim=(len(levels) - 0.5, -0.6), title=title, xlabel=axis_label(measure, unit))
    data = pd.concat([part for _, part in panels]).drop(columns="_row")
    caption = "Each point is one included subject."
    if data["subject"].nunique() > 1:
        caption += " Black marks are the mean and its 95% confidence interval."
    if total > len(panels) or len(looks) > MOST_ROWS:
        caption += " Only the first measures fit here, and features.tsv holds all."
    return erpkit.Figure("Measures", figure, caption, data)


def axis_label(measure: str, unit: str) -> str:
    """Name a measure with its unit."""
    words = wording.label(measure.replace("_", " "))
    return f"{words} ({wording.unit(unit)})" if unit else words
