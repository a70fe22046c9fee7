"""Specification curves (Simonsohn, Simmons and Nelson 2020): a measure under every variant."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_report import wording
from erpkit_report.averages import Averages
from erpkit_report.measures import axis_label

MOST_CURVES, MOST_LEVELS = 6, 60
"""Where the stages have more levels than this in all, not every level gets a label."""


def curves(summaries: dict[str, pd.DataFrame], results: erpkit.Results) -> list[pd.DataFrame]:
    """Split the features' summaries into curves, those that a statistic tests first."""
    stages, statistics = list(results.study.compared), results.study.statistics.values()
    apart = ["measure", "channel", "waveform", "unit", *["session"] * ("session" in results.keys)]
    found = []
    for name, table in summaries.items():
        table = table[(table["n"] > 0) & table[stages].ne("").all(axis="columns")]
        for turn, ((measure, *_), part) in enumerate(table.groupby(apart, sort=False)):
            tested = any(s.feature == name and s.measure in (None, measure) for s in statistics)
            if len(part) > 1:
                found.append(((not tested, turn), part.assign(feature=name)))
    return [part for _, part in sorted(found, key=lambda item: item[0])]


def specification_figure(curve: pd.DataFrame, averages: Averages) -> erpkit.Figure:
    """Draw the variants in order of their mean, above the choices that each one made."""
    results = averages.results
    stages = results.study.compared
    curve = curve.sort_values("mean", kind="stable", ignore_index=True)
    curve.insert(0, "rank", curve.index + 1)
    own = {tuple(v.labels.values()): results.colour(v) for v in averages.variants}
    colours = [own.get(key, "#8c8c8c") for key in map(tuple, curve[list(stages)].to_numpy())]
    heights = [
        0.17 * min(len(labels), MOST_LEVELS / len(stages)) + 0.12 for labels in stages.values()
    ]
    figure = Figure((6.6 if len(curve) <= 12 else 9, 2.9 + sum(heights)), layout="constrained")
    top, *below = figure.subplots(1 + len(stages), sharex=True, height_ratios=[2.3, *heights])
    few = len(curve) <= 60
    top.vlines(
        curve["rank"],
        curve["ci_low"],
        curve["ci_high"],
        colours if few else "0.82",
        lw=1.4 if few else 0.8,
    )
    top.scatter(curve["rank"], curve["mean"], 26 if few else 5, colours, lw=0, zorder=3)
    first = curve.iloc[0]
    if signed := first["unit"] not in ("ms", "s"):
        top.axhline(0, color="0.55", lw=0.6)
    top.set_ylabel(axis_label(first["measure"], first["unit"]))
    for axes, (stage, labels), height in zip(below, stages.items(), heights, strict=True):
        _choices(axes, curve[stage].map(labels.index), labels, colours, height)
        axes.annotate(
            stage, (1.01, 0.5), xycoords="axes fraction", va="center", size=8, weight="bold"
        )
    below[-1].set(xlabel="Variants, ranked by their mean", xlim=(0.4, len(curve) + 0.6))
    below[-1].locator_params(axis="x", integer=True)
    parts = [first[key] for key in ("feature", "measure", "waveform", "channel")]
    parts += [f"session {first['session']}"] if "session" in curve else []
    title = f"Specification curve: {', '.join(filter(None, parts))}"
    return erpkit.Figure(title, figure, " ".join(_caption(curve, list(stages), signed)), curve)


def _choices(
    axes: Any, rows: pd.Series, labels: list[str], colours: list[str], height: float
) -> None:
    few = len(rows) <= 60
    marks = {"s": 22, "marker": "s", "lw": 0} if few else {"s": 30, "marker": "|", "lw": 0.7}
    axes.scatter(np.arange(len(rows)) + 1, rows, c=colours, **marks)
    every = int(np.ceil(0.15 * len(labels) / height))
    names = [wording.label(label, 28) for label in labels]
    axes.set_yticks(range(0, len(labels), every), names[::every], size=8)
    axes.set(ylim=(len(labels) - 0.4, -0.6), axisbelow=True)
    axes.grid(axis="y", color="0.92")
    axes.tick_params(axis="y", length=0)


def _amount(value: float, unit: str) -> str:
    return f"{wording.number(value)} {unit}".strip()


def _caption(curve: pd.DataFrame, stages: list[str], signed: bool) -> Iterator[str]:
    unit = wording.unit(curve["unit"].iloc[0])
    yield f"Over {len(curve):,} variants the mean (n = {wording.extent(curve['n'])}) runs from"
    yield f"{wording.number(curve['mean'].min())} to {_amount(curve['mean'].max(), unit)}."
    if curve["ci_low"].notna().any():
        yield "Bars are 95% confidence intervals, not corrected for the number of variants."
        if signed:
            above, below = (curve["ci_low"] > 0).sum(), (curve["ci_high"] < 0).sum()
            yield f"{above:,} lie above zero and {below:,} below, which matters only for a measure"
            yield "that can take either sign."
    if len(stages := [stage for stage in stages if curve[stage].nunique() > 1]) > 1:
        shifts = {stage: np.ptp(curve.groupby(stage)["mean"].mean().to_numpy()) for stage in stages}
        words = [f"{_amount(size, unit)} for {stage}" for stage, size in shifts.items()]
        yield f"Averaged over the other choices, a stage's levels span {wording.series(words)}."
