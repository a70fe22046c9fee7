"""Specification curves (Simonsohn, Simmons and Nelson 2020): a measure under every variant."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import erpkit
from erpkit_report import layout, wording
from erpkit_report.averages import Averages
from erpkit_report.measures import axis_label, tested

MOST_CURVES, MOST_LEVELS = 6, 60
"""Where the stages have more levels than this in all, not every level gets a label."""


def curves(summaries: dict[str, pd.DataFrame], results: erpkit.Results) -> list[pd.DataFrame]:
    """Split the features' summaries into curves, tested measures and contrasts first."""
    stages = list(results.study.compared)
    apart = ["measure", "channel", "waveform", "unit", *["session"] * ("session" in results.keys)]
    found = []
    for name, table in summaries.items():
        table = table[(table["n"] > 0) & table[stages].ne("").all(axis="columns")]
        first, turns = tested(results, name), Counter[str]()
        parts = [(key, part) for key, part in table.groupby(apart, sort=False) if len(part) > 1]
        parts.sort(key=lambda item: item[0][2] not in results.study.contrasts)
        for (measure, *_), part in parts:
            turns[measure] += 1
            found.append(((measure not in first, turns[measure]), part.assign(feature=name)))
    return [part for _, part in sorted(found, key=lambda item: item[0])]


def specification_figure(curve: pd.DataFrame, averages: Averages) -> erpkit.Figure:
    """Draw the variants in order of their mean, above the choices that each one made."""
    results = averages.results
    stages = results.study.compared
    curve = curve.sort_values("mean", kind="stable", ignore_index=True)
    curve.insert(0, "rank", curve.index + 1)
    own = {tuple(v.labels.values()): results.colour(v) for v in averages.variants}
    colours = [own.get(key, "#8c8c8c") for key in map(tuple, curve[list(stages)].to_numpy())]
    # A stage that takes one level here, as electrodes do for one channel, tells nothing.
    stages = {stage: labels for stage, labels in stages.items() if curve[stage].nunique() > 1}
    heights = [
        0.17 * min(len(labels), MOST_LEVELS / len(stages)) + 0.12 for labels in stages.values()
    ]
    names = [wording.label(label, 28) for labels in stages.values() for label in labels]
    figure = layout.framed(
        4.8 if len(curve) <= 12 else 6.8,
        2.3 + sum(heights) + 0.1 * len(stages),
        left=max(layout.width_of(names, 8) + 0.2, 0.8),
        right=0.9,
        top=0.05,
        bottom=0.5,
    )
    spacing = {"height_ratios": [2.3, *heights], "hspace": 0.1 / np.mean([2.3, *heights])}
    top, *below = figure.subplots(1 + len(stages), sharex=True, gridspec_kw=spacing)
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
    noise = erpkit.UnderNoise.declared(results, first["feature"], first["measure"])
    if signed := first["unit"] not in ("ms", "s") and not noise.biased:
        top.axhline(noise.value, color="0.55", lw=0.6)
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
    caption = list(_caption(curve, list(stages), signed, noise))
    if noise.biased:
        caption.append(noise.unequal_trials(_trial_counts(curve, results)))
    return erpkit.Figure(title, figure, " ".join(caption).strip(), curve)


def _trial_counts(curve: pd.DataFrame, results: erpkit.Results) -> pd.Series:
    """Return each variant's mean number of trials."""
    keys = [*results.keys[1:], "waveform"]
    rows = results.waveforms[results.waveforms["included"]].merge(curve[keys], on=keys)
    return rows.groupby(keys)["n_trials"].mean()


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


def _caption(
    curve: pd.DataFrame, stages: list[str], signed: bool, noise: erpkit.UnderNoise
) -> Iterator[str]:
    unit = curve["unit"].iloc[0]
    yield f"Over {len(curve):,} variants the mean (n = {wording.extent(curve['n'])}) runs from"
    yield f"{wording.number(curve['mean'].min())} to {wording.amount(curve['mean'].max(), unit)}."
    if curve["ci_low"].notna().any():
        yield "Bars are 95% confidence intervals, not corrected for the number of variants."
        if signed:
            above = (curve["ci_low"] > noise.value).sum()
            below = (curve["ci_high"] < noise.value).sum()
            level = f"{noise.value:g}" if noise.value else "zero"
            counts = {"above": above, "below": below}
            counts["across"] = curve["ci_low"].count() - above - below
            words = [
                f"{n:,} {'lies' if n == 1 else 'lie'} {where} {level}"
                for where, n in counts.items()
                if n
            ]
            yield f"Of these, {wording.series(words)},"
            if noise.value:
                yield "which is the measure's value under no effect."
            else:
                yield "which matters only for a measure that can take either sign."
    if noise.biased and unit not in ("ms", "s"):
        yield "Noise alone biases this measure, so its size is no evidence of a response."
    if len(stages) > 1:
        shifts = {stage: np.ptp(curve.groupby(stage)["mean"].mean().to_numpy()) for stage in stages}
        words = [f"{wording.amount(size, unit)} for {stage}" for stage, size in shifts.items()]
        yield f"Averaged over the other choices, a stage's levels span {wording.series(words)}."
