"""The group's mean maps, for the report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

import erpkit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_FIGURES = 12
MOST_CHANNELS = 3
LABELS = {"power": "Power (dB)", "itc": "ITC"}


@dataclass(frozen=True)
class GroupMaps:
    """Each channel's mean maps, of shape (2, n_frequencies, n_times), and its count of subjects."""

    times: np.ndarray
    frequencies: np.ndarray
    valid: np.ndarray
    means: dict[str, np.ndarray]
    counts: dict[str, int]

    @classmethod
    def of(cls, saved: list[erpkit.Saved]) -> GroupMaps:
        """Average on the first subject's times. A point is valid if it is so for everyone."""
        first = saved[0].arrays
        times, valid = first["times"], first["valid"]
        sums: dict[str, np.ndarray] = {}
        counts: dict[str, int] = {}
        for item in saved:
            own = item.arrays
            nearest = np.interp(times, own["times"], np.arange(len(own["times"]))).round()
            columns = nearest.astype(int)
            valid = valid & own["valid"][:, columns]
            for row, channel in enumerate(own["channels"].tolist()):
                maps = np.array([own[kind][row][:, columns] for kind in LABELS], dtype=float)
                if np.isfinite(maps).all():
                    sums[channel] = sums.get(channel, 0) + maps
                    counts[channel] = counts.get(channel, 0) + 1
        means = {channel: total / counts[channel] for channel, total in sums.items()}
        return cls(times, first["frequencies"], valid, means, counts)


def group_figures(results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
    """Yield a figure for each variant, session and waveform, up to `MOST_FIGURES`."""
    for title, saved in islice(_groups(results, name), MOST_FIGURES):
        if (group := GroupMaps.of(saved)).means:
            yield _figure(f"{name}: {title}", group)


def _groups(results: erpkit.Results, name: str) -> Iterator[tuple[str, list[erpkit.Saved]]]:
    """Yield the maps of the subjects whom statistics use."""
    every = results.saved(name)
    for variant in results.variants:
        own = [item for item in every if item.variant.items() <= variant.labels.items()]
        for session in results.sessions:
            rows = results.rows(results.waveforms, variant, session)
            for waveform in dict.fromkeys(item.waveform for item in own):
                used = set(rows["subject"][(rows["waveform"] == waveform) & rows["included"]])
                saved = [
                    item
                    for item in own
                    if (item.waveform, item.session) == (waveform, session) and item.subject in used
                ]
                if saved:
                    labels = [waveform, session, *variant.labels.values()]
                    yield ", ".join(filter(None, labels)), saved


def _figure(title: str, group: GroupMaps) -> erpkit.Figure:
    import pandas as pd
    from matplotlib.figure import Figure

    channels = list(group.means)
    caption = (
        "Mean power and inter-trial coherence (ITC) over subjects. The epoch's edges spoil the "
        f"hatched parts. At most {MOST_FIGURES} such figures are drawn."
    )
    if len(channels) > MOST_CHANNELS:
        caption += f" These {MOST_CHANNELS} of {len(channels)} channels change most in power."
        channels.sort(key=lambda name: -np.abs(group.means[name][0][group.valid]).mean())
        channels = channels[:MOST_CHANNELS]
    figure = Figure(figsize=(9, 0.4 + 2.5 * len(channels)), layout="constrained")
    grid = figure.subplots(len(channels), 2, squeeze=False)
    for index, label in enumerate(LABELS.values()):
        shown = np.array([group.means[name][index] for name in channels])
        for axes, channel, values in zip(grid[:, index], channels, shown, strict=True):
            is_signed = index == 0 or shown.min() < 0
            _draw(axes, group, values, label, np.abs(shown[:, group.valid]).max(), is_signed)
            axes.set_title(f"{channel} (n = {group.counts[channel]})", parse_math=False)
    points = pd.MultiIndex.from_product(
        [channels, group.frequencies, group.times], names=["channel", "frequency", "time"]
    )
    table = points.to_frame(index=False)
    for index, kind in enumerate(LABELS):
        table[kind] = np.ravel([group.means[name][index] for name in channels])
    table["valid"] = np.tile(group.valid.ravel(), len(channels))
    return erpkit.Figure(title, figure, caption, table)


def _draw(
    axes: Axes, group: GroupMaps, values: np.ndarray, label: str, limit: float, is_signed: bool
) -> None:
    octaves = np.log2(group.frequencies)
    steps = np.diff(octaves) if len(octaves) > 1 else np.array([0.5])
    between = (octaves[1:] + octaves[:-1]) / 2
    edges = 2 ** np.r_[octaves[0] - steps[0] / 2, between, octaves[-1] + steps[-1] / 2]
    ms = group.times * 1000
    half = (ms[1] - ms[0]) / 2
    ms_edges = np.r_[ms - half, ms[-1] + half]
    mesh = axes.pcolormesh(
        ms_edges,
        edges,
        values,
        cmap="RdBu_r" if is_signed else "viridis",
        vmin=-limit if is_signed else 0,
        vmax=limit,
        rasterized=True,
    )
    heights = np.repeat(edges, 2)[1:-1]
    starts = ms_edges[group.valid.argmax(axis=1)]
    ends = ms_edges[len(ms) - group.valid[:, ::-1].argmax(axis=1)]
    for edge, inner in ((ms_edges[0], starts), (ms_edges[-1], ends)):
        axes.fill_betweenx(
            heights, edge, np.repeat(inner, 2), facecolor="#ffffffaa", edgecolor="0.4", hatch="//"
        )
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set(xlabel="Time (ms)", ylabel="Frequency (Hz)", yscale="log")
    axes.set(xlim=ms_edges[[0, -1]], ylim=edges[[0, -1]])
    nearest = np.abs(octaves[:, None] - np.linspace(octaves[0], octaves[-1], 6)).argmin(axis=0)
    ticks = group.frequencies[np.unique(nearest)]
    axes.set_yticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.minorticks_off()
    axes.figure.colorbar(mesh, ax=axes, label=label)
