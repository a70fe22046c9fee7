"""A figure with every subject's point."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

import erpkit
from erpkit_report import intervals, layout, wording
from erpkit_report.averages import Averages
from erpkit_report.groups import Grouping
from erpkit_report.looks import Look, waveform_looks
from erpkit_report.measures import axis_label, share, verdicts

MOST_PANELS, MOST_PAIRS, MOST_ROWS = 9, 6, 12


def measure_figure(
    table: pd.DataFrame, averages: Averages, grouping: Grouping | None = None
) -> erpkit.Figure | None:
    """Draw each subject's value, by group, or else by variant, or else by waveform."""
    results, table = averages.results, table[table["value"].notna()]
    stages, kinds = list(results.study.compared), verdicts(table)
    sessions = ["session"] * ("session" in results.keys)
    looks = {tuple(v.labels.values()): results.colour(v) for v in averages.variants}
    by_variant = len(looks) > 1 and table[stages].ne("").any(axis=None)
    along = stages if by_variant else ["waveform", *sessions]
    if grouping:
        table, along = grouping.divide(table), [grouping.name]
    keys = list(zip(*(table[column] for column in along), strict=True))
    if grouping:
        looks = {(group,): grouping.colour(group) for group in grouping.groups}
    elif not by_variant:
        of_waveform = waveform_looks(results.study)
        looks = {key: of_waveform.get(key[0], Look("#555555", 0)).colour for key in keys}
    elif table[stages].eq("").any(axis=None):
        # A statistic collapsed a stage, so these rows belong to no one variant.
        looks = dict.fromkeys(keys, "#555555")
    present = set(keys)
    levels = [level for level in looks if level in present][:MOST_ROWS]
    table = table.assign(_row=[levels.index(key) if key in levels else -1 for key in keys])
    table = table[table["_row"] >= 0]
    # Where a choice gives each variant its own site, the variants still share a panel.
    moves = bool(results.study.choices) and table["channel"].nunique() > 1
    own_site = (
        moves
        and by_variant
        and not grouping
        and table.groupby("_row")["channel"].nunique().max() == 1
    )
    sites = [] if own_site else ["channel"]
    apart = ["measure", "unit", *sites, *(["waveform", *sessions] if by_variant else [])]
    if grouping:
        apart = [
            "measure",
            "unit",
            "channel",
            "waveform",
            *sessions,
            *(stages if by_variant else []),
        ]
    panels = list(table.groupby(apart, sort=False))
    if not panels:
        return None
    # Where each measure has a pair of panels, it gets a row to itself.
    pairs = table["measure"].nunique() * 2 == len(panels)
    total, panels = len(panels), panels[: MOST_PAIRS * 2 if pairs else MOST_PANELS]
    columns = 2 if pairs else layout.columns_for(len(panels))
    rows = math.ceil(len(panels) / columns)
    names = list(map(_name, levels))
    if grouping:
        sizes = pd.concat([part.groupby(grouping.name)["value"].count() for _, part in panels])
        names = [_sized(grouping.label(g), sizes[sizes.index == g]) for (g,) in levels]
    left = layout.width_of(names) + 0.25
    cell = (
        min(3.6, (9 - left) / columns - 0.3),
        (0.45 if len(levels) <= 4 else 0.36) * len(levels) + 0.2,
    )
    margins = {"left": left, "right": 0.25, "top": 0.25, "bottom": 0.5}
    figure = layout.grid((rows, columns), cell, (0.3, 0.85), **margins)
    first: dict[tuple[str, str], Any] = {}
    joined = False
    for number, ((measure, unit, *place), part) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1, sharex=first.get((measure, unit)))
        first.setdefault((measure, unit), axes)
        kind = kinds.get(measure, "")
        heights = part["_row"] + _jitter(part["subject"]) + 0.16 * bool(kind)
        if not kind and not grouping:
            joined |= _join(axes, part, heights)
        for row, values in part.groupby("_row")["value"]:
            _points(axes, values, heights[part["_row"] == row], row, looks[levels[row]], kind)
        _scale(axes, table["value"][table["measure"] == measure], kinds.get(measure, ""))
        for row in range(1, len(levels), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.96", lw=0, zorder=0)
        labelled = names * (number % columns == 0)
        axes.set_yticks(range(len(labelled)), labelled)
        axes.set(ylim=(len(levels) - 0.5, -0.5), xlabel=axis_label(measure, unit))
        axes.set_title(wording.label(", ".join(filter(None, place)), int(cell[0] * 15)))
    data = pd.concat([part for _, part in panels]).drop(columns="_row")
    caption = "Each point is one included subject."
    if joined:
        caption += " Grey lines join a subject's points."
    if own_site:
        caption += " Each variant is measured at its own site."
    if data["subject"].nunique() > 1 and set(data["measure"]) - set(kinds):
        caption += " Black marks are the mean and its 95% confidence interval."
    if total > len(panels) or len(looks) > MOST_ROWS:
        caption += " Only the first measures fit here, and features.tsv holds all."
    if grouping:
        caption = f"{caption} {grouping.left_out()}".strip()
    title = f"Measures by {grouping.name}" if grouping else "Measures"
    return erpkit.Figure(title, figure, caption, data)


def _name(level: tuple[str, ...]) -> str:
    """Join a row's labels, on two lines if one is too short."""
    words = list(filter(None, level))
    half = math.ceil(len(words) / 2) if len(", ".join(words)) > 34 else len(words)
    lines = [wording.label(", ".join(part), 34) for part in (words[:half], words[half:]) if part]
    return ",\n".join(lines)


def _sized(group: str, sizes: pd.Series) -> str:
    """Label a group's row with its numbers of subjects in the panels."""
    return wording.label(group, 34) + (f"\nn = {wording.extent(sizes)}" if len(sizes) else "")


def _jitter(subjects: pd.Series) -> np.ndarray:
    """Give each subject one offset, which is the same in every row."""
    numbers, names = pd.factorize(subjects)
    # The golden ratio spreads any number of points evenly, and the same way each time.
    return np.asarray((0.36 * (numbers * 0.618034 % 1) - 0.34) * (len(names) > 1))


def _join(axes: Any, part: pd.DataFrame, heights: pd.Series) -> bool:
    """Join each subject's points from row to row, and tell whether anyone has several."""
    points = part.assign(_height=heights.to_numpy()).sort_values("_row")
    each = [own[["value", "_height"]].to_numpy() for _, own in points.groupby("subject")]
    if lines := [line for line in each if len(line) > 1]:
        shade = "0.65" if len(lines) <= 40 else "0.8"
        axes.add_collection(LineCollection(lines, colors=shade, linewidths=0.5, zorder=1))
    return bool(lines)


def _points(
    axes: Any, values: pd.Series, heights: pd.Series, row: int, colour: str, kind: str
) -> None:
    size = 3.6 if len(values) <= 40 else 2.4
    axes.plot(values, heights, "o", color=colour, ms=size, mew=0, alpha=0.7)
    if kind == "flag":
        axes.text(0.5, row, share(values), ha="center", va="center", size=8)
    elif not kind and len(values) > 1:
        mean, half = values.mean(), intervals.of_mean(values.to_numpy())
        ends = [mean - half, mean, mean + half]
        axes.plot(ends, [row + 0.22] * 3, "D-", color="k", ms=3.2, lw=1.1, markevery=[1])


def _scale(axes: Any, values: pd.Series, kind: str) -> None:
    if kind == "flag":
        axes.set(xlim=(-0.15, 1.15), xticks=[0, 1], xticklabels=["no", "yes"])
    elif kind == "p" and values.min() > 0:
        lowest = min(math.floor(math.log10(values.min())), -2)
        ticks = 10.0 ** np.arange(0, lowest - 1, math.floor(lowest / 4))
        axes.set(xscale="log", xlim=(0.7 * 10.0**lowest, 1.4))
        axes.set_xticks(ticks, [f"{tick:g}".removeprefix("0") for tick in ticks])
        axes.minorticks_off()
    else:
        axes.locator_params(axis="x", nbins=5)
        if axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
            axes.axvline(0, color="0.6", lw=0.6, zorder=0)
