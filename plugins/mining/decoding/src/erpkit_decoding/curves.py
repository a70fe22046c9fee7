"""The figure of ``decode``: the group's curve with its interval."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import erpkit

MOST_FIGURES = 12


def curve_figures(
    saved: Iterable[erpkit.Saved], name: str, window: tuple[float, float] | None, chance: float
) -> Iterator[erpkit.Figure]:
    """Yield a figure for each contrast, session and variant."""
    groups: dict[tuple[str, tuple[float, ...]], list[np.ndarray]] = {}
    for item in saved:
        if arrays := item.arrays:
            labels = [item.waveform, item.session, *(f"{k} = {v}" for k, v in item.variant.items())]
            # Subjects who were sampled at other times cannot be averaged in.
            key = ", ".join(filter(None, labels)), tuple(arrays["times"].round(6))
            groups.setdefault(key, []).append(arrays["auc"])
    for (label, times), curves in list(groups.items())[:MOST_FIGURES]:
        table = _mean_and_interval(np.array(times), np.array(curves))
        caption = "One subject's cross-validated AUC, so there is no interval."
        if len(curves) > 1:
            caption = (
                f"The mean cross-validated AUC of {len(curves)} subjects, with its 95% t interval "
                "at each sample, not corrected over time."
            )
        caption += " The dashed line is chance." + " The window is grey." * bool(window)
        if len(groups) > MOST_FIGURES:
            caption += f" Only the first {MOST_FIGURES} of {len(groups)} curves are drawn."
        yield erpkit.Figure(f"{name}: {label}", _draw(table, window, chance), caption, table)


def _mean_and_interval(times: np.ndarray, curves: np.ndarray) -> pd.DataFrame:
    n, mean = len(curves), curves.mean(axis=0)
    margin = stats.t.ppf(0.975, n - 1) * stats.sem(curves, axis=0) if n > 1 else np.nan
    return pd.DataFrame(
        {"time": times, "auc": mean, "ci_low": mean - margin, "ci_high": mean + margin, "n": n}
    )


def _draw(table: pd.DataFrame, window: tuple[float, float] | None, chance: float) -> Figure:
    figure = Figure(figsize=(6.5, 3.2), layout="constrained")
    axes = figure.subplots()
    milliseconds = table["time"] * 1000
    if window:
        axes.axvspan(window[0] * 1000, window[1] * 1000, color="0.92")
    axes.axhline(chance, color="0.4", linestyle="--", linewidth=0.8)
    axes.fill_between(milliseconds, table["ci_low"], table["ci_high"], alpha=0.25, linewidth=0)
    axes.plot(milliseconds, table["auc"])
    low, high = axes.get_ylim()  # A small group's t interval can pass the AUC's range.
    axes.set(xlabel="Time (ms)", ylabel="AUC", xmargin=0, ylim=(max(low, 0), min(high, 1.01)))
    axes.spines[["top", "right"]].set_visible(False)
    return figure
