"""A small panel for each person: the waveform, its interval and the significant stretch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

import erpkit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from erpkit_detection.detect import Detect

MOST_FIGURES = 12
MOST_PANELS = 20
COLOURS = ("#0072B2", "#D55E00", "#009E73")


def panel_figures(results: erpkit.Results, name: str, method: Detect) -> Iterator[erpkit.Figure]:
    """Yield a figure for each variant, session, waveform and page of people, up to a limit."""
    table = results.features
    table = table[(table["feature"] == name) & (table["measure"] == "p_value")]
    keys = [*results.keys[1:], "waveform"]
    table = table.merge(results.waveforms[["subject", *keys, "included"]], on=["subject", *keys])
    saved = {}
    for item in results.saved(name):
        levels = {**item.variant, "session": item.session, "waveform": item.waveform}
        saved[(item.subject, *(levels[key] for key in keys))] = item
    compared = list(results.study.compared)
    methods = {tuple(v.labels.values()): v.study.features[name] for v in results.variants}
    pages = []
    for cell, rows in table.groupby(keys, sort=False):
        own = methods[tuple(cell[keys.index(column)] for column in compared)]
        if isinstance(own, type(method)) and rows["value"].notna().any():
            subjects = list(rows["subject"].unique())
            for start in range(0, len(subjects), MOST_PANELS):
                pages.append((cell, own, rows, subjects[start : start + MOST_PANELS]))
    for cell, own, rows, subjects in pages[:MOST_FIGURES]:
        arrays = {s: saved[s, *cell].arrays for s in subjects if (s, *cell) in saved}
        words = [
            f"session {v}" if k == "session" else str(v) for k, v in zip(keys, cell, strict=True)
        ]
        title = f"Each person's response: {', '.join([words[-1], *words[:-1]])}"
        if len(subjects) < rows["subject"].nunique():
            title += f", {subjects[0]} to {subjects[-1]}"
        remark = ""
        if len(pages) > MOST_FIGURES:
            remark = f" Only {MOST_FIGURES} of {len(pages)} such figures are drawn."
        if arrays:
            yield _figure(title, remark, subjects, rows, arrays, own)


def _channels(
    rows: pd.DataFrame, arrays: dict[str, dict[str, np.ndarray]], alpha: float
) -> tuple[list[str], str]:
    """Choose a few channels of one unit: all, or else those with the most detections."""
    units = {c: u for a in arrays.values() for c, u in zip(a["channels"], a["units"], strict=True)}
    names = [name for name in rows["channel"].unique() if name in units]
    hits = (rows["value"] <= alpha).groupby(rows["channel"]).sum()
    typical = rows.groupby("channel")["value"].median()
    best = sorted(names, key=lambda name: (-hits[name], typical[name], name))
    best = [name for name in best if units[name] == units[best[0]]][: len(COLOURS)]
    return [name for name in names if name in best], str(units[best[0]])


def _figure(
    title: str,
    remark: str,
    subjects: list[str],
    rows: pd.DataFrame,
    arrays: dict[str, dict[str, np.ndarray]],
    method: Detect,
) -> erpkit.Figure:
    channels, unit = _channels(rows, arrays, method.alpha)
    across = min(len(subjects), 2 if len(subjects) == 4 else 4)
    down = math.ceil(len(subjects) / across)
    width, height = (9 if across > 1 else 6), down * (1.6 if across == 4 else 2.4) + 1
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(0.8 / width, 0.6 / height, 0.99, 1 - 0.65 / height, 0.24, 0.42)
    limits = (
        min(a["times"][0] for a in arrays.values()) * 1000,
        max(a["times"][-1] for a in arrays.values()) * 1000,
    )
    tables = []
    for number, subject in enumerate(subjects):
        axes = figure.add_subplot(down, across, number + 1)
        own = rows[rows["subject"] == subject]
        label = subject + ("" if own["included"].all() else " (left out)")
        axes.set_title(label, loc="left", fontsize=9, pad=3, parse_math=False)
        for table in _panel(axes, arrays.get(subject, {}), channels):
            table.insert(0, "subject", subject)
            tables.append(table.assign(unit=unit))
        p = own.set_index("channel")["value"].reindex(channels)
        verdict = ", ".join("n/a" if np.isnan(value) else f"{value:.2g}" for value in p)
        axes.set_title(f"p = {verdict}", loc="right", fontsize=7, pad=3)
        if limits[0] < limits[1]:
            axes.set_xlim(limits)
    figure.supxlabel("Time (ms)", fontsize=10, y=0.08 / height)
    figure.supylabel(f"Amplitude ({unit.replace('uV', 'µV')})", fontsize=10, x=0.01)
    handles = [Line2D([], [], color=colour) for colour in COLOURS[: len(channels)]]
    legend = figure.legend(handles, channels, loc="upper center", ncols=3, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    caption = (
        "The mean of each person's clean trials, from before any selection, with its 95% interval "
        "at each sample (uncorrected). The tested window is grey, and bars mark where the "
        f"{method.test} test is significant at {method.alpha:g}. The p-values are in the legend's "
        "order, and each panel has its own scale."
    )
    if len(channels) < (tested := rows["channel"].nunique()):
        caption += (
            f" Of {tested} channels, these had the most detections; p is not corrected for that "
            "choice."
        )
    return erpkit.Figure(title, figure, caption + remark, pd.concat(tables, ignore_index=True))


def _panel(axes: Axes, arrays: dict[str, np.ndarray], channels: list[str]) -> list[pd.DataFrame]:
    """Draw one person, and return the numbers of each channel."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=7, length=2, pad=2)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    present = list(arrays.get("channels", []))
    if not set(channels) & set(present):
        axes.text(0.5, 0.5, "not tested", ha="center", color="0.4", transform=axes.transAxes)
        axes.set_yticks([])
        return []
    times, tables = arrays["times"] * 1000, []
    tested = times[np.isfinite(arrays["p"][0])]
    half = (times[1] - times[0]) / 2 if len(times) > 1 else 0.5
    axes.axvspan(tested[0] - half, tested[-1] + half, color="0.94", linewidth=0, zorder=0)
    axes.axhline(0, color="0.5", linewidth=0.5)
    for place, (channel, colour) in enumerate(zip(channels, COLOURS, strict=False)):
        if channel not in present:
            continue
        mean, margin, p, significant = (
            arrays[key][present.index(channel)] for key in ("mean", "margin", "p", "significant")
        )
        low, high = mean - margin, mean + margin
        axes.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(times, mean, color=colour, linewidth=1)
        edges = np.flatnonzero(np.diff(significant, prepend=False, append=False)).reshape(-1, 2)
        bars = [(times[start] - half, (stop - start) * 2 * half) for start, stop in edges]
        band = (0.02 + 0.05 * (len(channels) - 1 - place), 0.035)
        axes.broken_barh(bars, band, color=colour, transform=axes.get_xaxis_transform())
        numbers = {"mean": mean, "ci_low": low, "ci_high": high, "p": p}
        numbers["significant"] = significant.astype(int)
        tables.append(pd.DataFrame({"channel": channel, "time_ms": times, **numbers}))
    bottom = min(0, *(table["ci_low"].min() for table in tables))
    top = max(0, *(table["ci_high"].max() for table in tables))
    span = top - bottom
    axes.set_ylim(bottom - span * (0.05 + 0.065 * len(channels)), top + span * 0.03)
    return tables
