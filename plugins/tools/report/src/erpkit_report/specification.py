"""Specification curves (Simonsohn, Simmons and Nelson 2020) as figures for a paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import erpkit
from erpkit_report import layout, wording
from erpkit_report.curves import Curve
from erpkit_report.measures import axis_label
from erpkit_report.verdict import BIASED

MOST_LEVELS = 12
"""Of one choice. Where it has more, not every level gets a label."""
FEW = 60
"""Up to this many variants are drawn with large marks."""
HOLDS, OTHER, DESCRIBED = "#0072B2", "#8c8c8c", "#4a5561"
_PALE = {HOLDS: "#b9d3e6", OTHER: "#d9d9d9", DESCRIBED: "#cdd2d8"}


def levels_of(curve: Curve, results: erpkit.Results) -> dict[str, list[str]]:
    """Return the levels that each choice takes in a curve, in the study file's order."""
    compared = results.study.compared
    taken = {name: set(column) for name, column in curve.labels.items()}
    return {name: [x for x in compared[name] if x in taken[name]] for name in taken}


def effect_label(curve: Curve) -> str:
    """Name the vertical axis."""
    if curve.standardized:
        return "Mean / SD" if curve.null is None else "Cohen's d"
    measure = curve.scope.get("measure", "")
    name = "mean" if not measure or measure.startswith("by ") else measure
    return axis_label(f"difference in {name}" if curve.is_difference else name, curve.units[0])


def specification_figure(curve: Curve, results: erpkit.Results) -> erpkit.Figure:
    """Draw the variants in order of their effect, above the choices that each one made."""
    drawn = curve.plotted().dropna(subset="effect").sort_values("effect", kind="stable")
    order, ranks = drawn.index.to_numpy(), np.arange(len(drawn)) + 1
    colours = np.where(curve.holds[order], HOLDS, OTHER if curve.has_verdict else DESCRIBED)
    choices = levels_of(curve, results)
    heights = [0.15 * min(len(levels), MOST_LEVELS) + 0.08 for levels in choices.values()]
    names = [wording.label(level, 28) for levels in choices.values() for level in levels]
    titles = [wording.label(name, 20) for name in choices]
    figure = layout.framed(
        4.8 if len(drawn) <= 12 else 6.8,
        2.3 + sum(heights) + 0.1 * len(choices),
        left=max(layout.width_of(names, 8) + 0.2, 0.8),
        right=layout.width_of(titles, 9) + 0.2,
        top=0.05,
        bottom=0.5,
    )
    spacing = {"height_ratios": [2.3, *heights], "hspace": 0.1 / np.mean([2.3, *heights])}
    panels = figure.subplots(1 + len(choices), sharex=True, squeeze=False, gridspec_kw=spacing)
    top, *below = panels[:, 0]
    few = len(drawn) <= FEW
    for colour in np.unique(colours):
        at, own = ranks[colours == colour], drawn[colours == colour]
        _bars(top, at, own["low"], own["high"], _PALE[colour], min(400 / len(drawn), 2.5))
        top.plot(at, own["effect"], "o", color=colour, ms=5 if few else 2, mew=0, zorder=3)
    if 0 in order:
        top.plot(ranks[order == 0], drawn["effect"][0], "D", mfc="none", mec="k", ms=9, zorder=4)
    if curve.null is not None:
        top.axhline(0 if curve.standardized else curve.null, color="0.55", lw=0.6)
    top.set_ylabel(effect_label(curve))
    for axes, title, (name, levels) in zip(below, titles, choices.items(), strict=True):
        _choice(axes, curve.labels[name].map(levels.index).to_numpy()[order], levels, colours)
        axes.annotate(
            title, (1.01, 0.5), xycoords="axes fraction", va="center", size=8, weight="bold"
        )
    margin = max(0.6, len(drawn) / 100)
    panels[-1, 0].set(xlabel="Variants, ranked", xlim=(1 - margin, len(drawn) + margin))
    panels[-1, 0].locator_params(axis="x", integer=True)
    key = f"The diamond is the {curve.first_name.lower()}." * (0 in order)
    key += " Blue variants hold after correction, and grey ones do not." * curve.has_verdict
    title = f"Specification curve: {curve.title}"
    return erpkit.Figure(title, figure, f"{caption(curve, results)} {key}", _data(curve, drawn))


def _data(curve: Curve, drawn: pd.DataFrame) -> pd.DataFrame:
    effects = curve.effects.drop(columns=[] if curve.has_verdict else ["t", "p", "p_adjusted"])
    if curve.has_verdict:
        effects = effects.assign(holds=curve.holds)
    if effects["sd"].isna().all():
        effects = effects.drop(columns="sd")
    if curve.standardized:
        effects = effects.assign(bar_low=drawn["low"], bar_high=drawn["high"])
    scope = pd.DataFrame(curve.scope, index=effects.index)
    table = pd.concat([scope, curve.labels, effects], axis="columns").loc[drawn.index]
    table.insert(0, "rank", range(1, len(table) + 1), allow_duplicates=True)
    return table.reset_index(drop=True)


def _bars(axes: Any, at: np.ndarray, low: Any, high: Any, colour: str, width: float) -> None:
    """Draw vertical lines as one path, which keeps an SVG of thousands of variants small."""
    heights = np.column_stack([low, high, np.full(len(at), np.nan)]).ravel()
    axes.plot(np.repeat(at, 3), heights, color=colour, lw=width, solid_capstyle="butt", snap=False)


def _choice(axes: Any, rows: np.ndarray, levels: list[str], colours: np.ndarray) -> None:
    for colour in np.unique(colours):
        at = np.flatnonzero(colours == colour)
        _bars(axes, at + 1, rows[at] - 0.35, rows[at] + 0.35, colour, min(400 / len(rows), 6))
    every = int(np.ceil(len(levels) / MOST_LEVELS))
    names = [wording.label(level, 28) for level in levels]
    axes.set_yticks(range(0, len(levels), every), names[::every], size=8)
    axes.set(ylim=(len(levels) - 0.4, -0.6), axisbelow=True)
    axes.grid(axis="y", color="0.92")
    axes.tick_params(axis="y", length=0)


def caption(curve: Curve, results: erpkit.Results) -> str:
    """Describe a curve. How many variants agree is no evidence, so they are never counted."""
    return " ".join(filter(None, _sentences(curve, results)))


def _sentences(curve: Curve, results: erpkit.Results) -> Iterator[str]:
    drawn = curve.plotted().dropna(subset="effect")
    what, unit = ("mean / SD", "") if curve.standardized else ("mean", curve.units[0])
    sizes = wording.extent(curve.effects["n"][drawn.index])
    yield f"Over all {wording.count(len(drawn), 'variant')} the {what} (n = {sizes}) runs from"
    yield wording.number(drawn["effect"].min())
    yield f"to {wording.amount(drawn['effect'].max(), unit)}."
    if missing := len(curve.effects) - len(drawn):
        yield f"Another {missing:,} cannot be drawn, for lack of values."
    if curve.standardized:
        yield "The variants differ in unit, so means and intervals are divided by the SD."
    if drawn["low"].notna().any():
        yield "Bars are 95% confidence intervals, not corrected for the number of variants."
    if curve.noise.biased and curve.null is None and unit not in ("ms", "s"):
        yield BIASED
        yield curve.noise.unequal_trials(_trial_counts(curve, results))
    if not curve.statistic and curve.labels.shape[1] > 1:
        spans = {
            name: np.ptp(drawn["effect"].groupby(labels).mean().to_numpy())
            for name, labels in curve.labels.items()
        }
        words = [f"{wording.amount(size, unit)} for {name}" for name, size in spans.items()]
        yield f"Averaged over the other choices, a choice's levels span {wording.series(words)}."


def _trial_counts(curve: Curve, results: erpkit.Results) -> pd.Series:
    """Return each variant's mean number of trials."""
    rows = results.waveforms[results.waveforms["included"]]
    for column in ("waveform", "session"):
        if column in curve.scope and rows[column].eq(curve.scope[column]).any():
            rows = rows[rows[column] == curve.scope[column]]
    if choices := list(curve.labels):
        return rows.merge(curve.labels, on=choices).groupby(choices)["n_trials"].mean()
    return pd.Series(dtype=float)
