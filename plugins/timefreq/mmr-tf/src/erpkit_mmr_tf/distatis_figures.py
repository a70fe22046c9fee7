"""Draw the compromise: its maps, and its regions' curves and centroids."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

import erpkit
from erpkit_mmr_tf.drawing import draw_map
from erpkit_mmr_tf.regions import curves

_MOST_ANALYSES, _MOST_CONDITIONS, _MOST_REGIONS = 2, 7, 6
# Okabe and Ito's palette.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MARKERS = "osD^vPX"


def draw(outcome: erpkit.Outcome, naming: list[str], threshold: float) -> Iterator[erpkit.Figure]:
    """Yield two figures for each of the first analyses, titled by the `naming` columns."""
    numbers = [n for n in outcome.table["analysis"].unique() if f"group_{n}" in outcome.arrays]
    for number in numbers[:_MOST_ANALYSES]:
        table, ending = outcome.table[outcome.table["analysis"] == number], f"_{number}"
        arrays = {
            k.removesuffix(ending): v for k, v in outcome.arrays.items() if k.endswith(ending)
        }
        label = ", ".join(map(str, table[naming].iloc[0]))
        centroids = table.dropna(subset="frequency_Hz")
        caption = (
            f"The group compromise, its quasi-likelihood (qLE) and each condition's projection. "
            f"Outlines are the regions, where qLE ≥ {threshold:g}, and dots are centroids. The "
            "scales are relative, so noise alone has high points too. Any hatching marks the cone "
            "of influence, where the wavelets reach past the epoch."
            + _first(_MOST_ANALYSES, len(numbers), "analyses")
            + _first(_MOST_CONDITIONS, len(arrays["waveforms"]), "conditions")
        )
        figure = _maps(arrays, centroids)
        yield erpkit.Figure(f"Compromise maps: {label}", figure, caption, _points(arrays))
        if len(centroids):
            caption = (
                "Each region's relative probability, averaged over all frequencies (left) and all "
                "times (middle) with 0 outside the region, and its centroids (right). Noise alone "
                "has regions and centroids too, so they are no evidence of a response."
                + _first(_MOST_REGIONS, centroids["region"].nunique(), "regions")
            )
            data = outcome.more["curves"][outcome.more["curves"]["analysis"] == number]
            yield erpkit.Figure(f"Regions: {label}", _regions(arrays, centroids), caption, data)


def _first(most: int, count: int, things: str) -> str:
    return f" The first {most} of {count} {things} are drawn." * (count > most)


def _points(arrays: dict[str, Any]) -> pd.DataFrame:
    hertz, times = np.meshgrid(arrays["frequencies"], 1e3 * arrays["times"], indexing="ij")
    maps = {"frequency_Hz": hertz, "time_ms": times} | {
        k: arrays[k] for k in ("cone", "qle", "group")
    }
    maps |= zip(np.char.add("condition_", arrays["waveforms"]), arrays["conditions"], strict=True)
    return pd.DataFrame({name: values.ravel() for name, values in maps.items()})


def _maps(arrays: dict[str, Any], centroids: pd.DataFrame) -> Figure:
    names = arrays["waveforms"][:_MOST_CONDITIONS]
    panels = [("Group compromise", arrays["group"]), ("Quasi-likelihood (qLE)", arrays["qle"])]
    titles = [f"{name} (n = {count})" for name, count in zip(names, arrays["n"], strict=False)]
    panels += zip(titles, arrays["conditions"], strict=False)
    n_rows = 1 + -(-len(names) // 3)
    figure = Figure(figsize=(9, 0.3 + 2.7 * n_rows), layout="constrained")
    grid, width = figure.add_gridspec(n_rows, 6), 6 // min(len(names), 3)
    places = [grid[0, :3], grid[0, 3:]]
    places += [grid[1 + n // 3, n % 3 * width : (n % 3 + 1) * width] for n in range(len(names))]
    every = [figure.add_subplot(place) for place in places]
    hertz, times, outline = arrays["frequencies"], arrays["times"], arrays["masks"].any(axis=0)
    for axes, (title, values) in zip(every, panels, strict=True):
        mesh = draw_map(axes, values, times, hertz, arrays["cone"], outline=outline)
        axes.set_title(title, loc="left", size=10, parse_math=False)
    figure.colorbar(mesh, ax=every, label="Relative probability, or qLE", aspect=40)
    for axes, name in zip(every[2:], names, strict=True):
        own = centroids[centroids["waveform"] == name]
        axes.scatter(own["latency_ms"], own["frequency_Hz"], 22, "white", edgecolors="black")
    held = [pair for pair in zip(arrays["regions"], arrays["masks"], strict=True) if pair[1].any()]
    for region, mask in held[:_MOST_REGIONS]:
        if not _spans_another(mask, arrays["masks"]):
            row = mask.sum(axis=1).argmax()
            _label(every[0], region, 1e3 * times[mask[row]], hertz[max(row, len(hertz) // 20)])
    return figure


def _regions(arrays: dict[str, Any], centroids: pd.DataFrame) -> Figure:
    regions = centroids["region"].unique()[:_MOST_REGIONS]
    names = arrays["waveforms"][:_MOST_CONDITIONS]
    hertz, times = arrays["frequencies"], 1e3 * arrays["times"]
    figure = Figure(figsize=(9, max(3.2, 0.9 + 1.5 * len(regions))), layout="constrained")
    grid = figure.add_gridspec(len(regions), 3)
    plane = figure.add_subplot(grid[:, 2], xlabel="Latency (ms)", ylabel="Frequency (Hz)")
    plane.set(yscale="log", xlim=times[[0, -1]], ylim=(hertz[0] / 1.1, hertz[-1] * 1.1))
    for row, region in enumerate(regions):
        mask = arrays["masks"][list(arrays["regions"]).index(region)]
        left, middle = figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1])
        own = centroids[centroids["region"] == region].set_index("waveform")
        lines = []
        for n, (name, marker) in enumerate(zip(names, _MARKERS, strict=False)):
            over_time, over_frequency = curves(arrays["conditions"][n], mask)
            left.plot(times, over_time, color=_COLOURS[n], linewidth=1.2)
            middle.plot(hertz, over_frequency, color=_COLOURS[n], linewidth=1.2)
            point = own["latency_ms"][name], own["frequency_Hz"][name]
            lines += plane.plot(*point, marker=marker, color=_COLOURS[n], fillstyle="none", mew=1.5)
        if not _spans_another(mask, arrays["masks"]):
            _label(plane, region, own["latency_ms"].to_numpy(), own["frequency_Hz"].median())
        left.set_title(region, loc="left", size=10, parse_math=False)
        left.set(xlabel="Time (ms)", ylabel="Mean relative\nprobability", xlim=times[[0, -1]])
        middle.set(xlabel="Frequency (Hz)", xscale="log", xlim=hertz[[0, -1]])
        _octaves(middle.xaxis)
    plane.set_title("Centroids", loc="left", size=10)
    _octaves(plane.yaxis)
    legend = figure.legend(lines, list(names), loc="outside upper center", ncols=4, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _spans_another(mask: np.ndarray, masks: np.ndarray) -> bool:
    """Tell whether a smaller region lies inside this one, so that their labels would collide."""
    return any(0 < other.sum() < mask.sum() and mask[other].all() for other in masks)


def _label(axes: Any, name: str, times: np.ndarray, frequency: float) -> None:
    """Write a name beside some times, on the side that has more room."""
    early = times.mean() < np.mean(axes.get_xlim())
    axes.annotate(
        name,
        (times.max() if early else times.min(), frequency),
        (8 if early else -8, 0),
        textcoords="offset points",
        ha="left" if early else "right",
        va="center",
        size=8,
        parse_math=False,
        bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
    )


def _octaves(axis: Any) -> None:
    axis.set_major_locator(LogLocator(2, numticks=12))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())
