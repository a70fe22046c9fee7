"""The figures of a cluster test. Import it only to draw."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_group.figures import COLOURS, PLAIN, finish, short
from erpkit_group.saved_maps import NO_CHANNEL
from erpkit_group.scalp_order import scalp_order

MOST_LABELS = 32


def cluster_figure(
    arrays: Mapping[str, np.ndarray],
    rows: pd.DataFrame,
    alpha: float,
    title: str,
    remark: str,
    method: str = "cluster",
) -> erpkit.Figure:
    """Draw the mean at the peak channel above t at every channel."""
    t, ms, names = arrays["t"], 1000 * arrays["times"], arrays["channels"].tolist()
    first, several = rows.iloc[0], len(names) > 1
    marked = np.isin(arrays["cluster"], rows["cluster"][rows["p"] <= alpha])
    peak = (
        names.index(first["peak_channel"]) if first["cluster"] else np.nanargmax(abs(t)) // len(ms)
    )
    edges, rest = _edges(ms), 3.4 if several else 1.7
    figure = Figure((7.5, 2.2 + rest), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1.7, rest])
    top.plot(ms, arrays["mean"][peak], color=COLOURS[0])
    top.set_ylabel(_label(first, arrays), **PLAIN)
    top.set_title(_channel(names[peak]), **PLAIN)
    changes = np.flatnonzero(np.diff(np.r_[False, marked[peak], False])).reshape(-1, 2)
    for axes in [top] if several else [top, bottom]:
        axes.axhline(first.get("no_effect", 0) * (axes is top), color="0.6", lw=0.6, zorder=0)
        for start, stop in edges[changes]:
            axes.axvspan(start, stop, color=COLOURS[4], alpha=0.3, lw=0)
    if several:
        limit, extent = np.nanmax(abs(t)), (edges[0], edges[-1], len(names) - 0.5, -0.5)
        style = {"cmap": "RdBu_r", "aspect": "auto", "interpolation": "nearest", "extent": extent}
        order = scalp_order(names, arrays.get("positions"))
        bottom.imshow(t[order], vmin=-limit, vmax=limit, alpha=0.3, **style)
        image = bottom.imshow(np.where(marked, t, np.nan)[order], vmin=-limit, vmax=limit, **style)
        figure.colorbar(image, ax=bottom, label="t").ax.tick_params(labelsize=8)
        ticks = range(0, len(names), -(-len(names) // MOST_LABELS))
        bottom.set_yticks(ticks, [short(names[order[i]]) for i in ticks], **PLAIN)
        which = "the first cluster's peak" if first["cluster"] else "the largest |t|"
        caption = f"Above, the channel of {which}, chosen from these data. Below, t is "
        caption += f"in full colour in clusters with p ≤ {alpha:g}, and pale elsewhere."
        caption += " Channels run from front to back, and from left to right."
    else:
        bottom.plot(ms, t[0], color="black", lw=1)
        for sign in (-1, 1) if method == "cluster" else ():
            bottom.axhline(sign * first["threshold_t"], color="0.4", lw=0.8, ls="--")
        bottom.set_ylabel("t", **PLAIN)
        caption = f"Clusters with p ≤ {alpha:g} are shaded."
        caption += " Dashes mark the threshold for clusters." * (method == "cluster")
    finish(top, "")
    finish(bottom, "Time (ms)")
    if several:
        bottom.tick_params(axis="y", labelsize=7, length=2)
    caption += _limits(marked, method)
    data = pd.DataFrame({"channel": np.repeat(names, len(ms)), "time": np.tile(ms, len(names))})
    data = data.assign(**{key: arrays[key].ravel() for key in ("mean", "t", "cluster")})
    return erpkit.Figure(f"Cluster test: {title}", figure, caption + remark, data)


def map_figure(
    arrays: Mapping[str, np.ndarray],
    rows: pd.DataFrame,
    alpha: float,
    title: str,
    remark: str,
    method: str = "cluster",
) -> erpkit.Figure:
    """Draw the mean and t of the peak channel, by time and log frequency."""
    ms, hz, names = 1000 * arrays["times"], arrays["frequencies"], arrays["channels"].tolist()
    first = rows.iloc[0]
    peak = np.nanargmax(abs(arrays["t"])) // arrays["t"][0].size
    peak = names.index(first["peak_channel"]) if first["cluster"] else peak
    marked = np.isin(arrays["cluster"], rows["cluster"][rows["p"] <= alpha])
    x, y = _edges(ms), np.exp(_edges(np.log(hz)))
    figure = Figure((7.5, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, sharey=True)
    panels = [(top, "mean", _label(first, arrays), first["no_effect"]), (bottom, "t", "t", 0)]
    for axes, key, label, centre in panels:
        values = arrays[key][peak]
        reach = np.nanmax(abs(values - centre), initial=1e-12)
        mesh = axes.pcolormesh(
            x, y, values, cmap="RdBu_r", vmin=centre - reach, vmax=centre + reach, rasterized=True
        )
        bar = figure.colorbar(mesh, ax=axes)
        bar.set_label(label, **PLAIN)
        bar.ax.tick_params(labelsize=8)
        axes.set(yscale="log", facecolor="0.75")
        axes.set_ylabel("Frequency (Hz)", **PLAIN)
        # Outline the marked cells: a line goes wherever one meets an unmarked cell.
        inside = np.pad(marked[peak], 1)
        row, column = np.nonzero(np.diff(inside[1:-1], axis=1))
        axes.vlines(x[column], y[row], y[row + 1], color="black", lw=1)
        row, column = np.nonzero(np.diff(inside[:, 1:-1], axis=0))
        axes.hlines(y[row], x[column], x[column + 1], color="black", lw=1)
    ticks = hz[np.unique([np.argmin(abs(hz - f)) for f in np.geomspace(hz[0], hz[-1], 6)])]
    bottom.set_yticks(ticks, [f"{tick:.3g}" for tick in ticks])
    bottom.minorticks_off()
    top.set_title(_channel(names[peak]), **PLAIN)
    finish(top, "")
    finish(bottom, "Time (ms)")
    caption = f"Clusters with p ≤ {alpha:g} are outlined. Grey points were not tested."
    caption += " The channel is that of the peak, chosen from these data." * (len(names) > 1)
    data = pd.DataFrame({"frequency": np.repeat(hz, len(ms)), "time": np.tile(ms, len(hz))})
    data = data.assign(**{key: arrays[key][peak].ravel() for key in ("mean", "t", "cluster")})
    data.insert(0, "channel", names[peak])
    caption += _limits(marked, method) + remark
    return erpkit.Figure(f"Cluster test: {title}", figure, caption, data)


def _edges(centres: np.ndarray) -> np.ndarray:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.r_[centres[0] - halves[0], centres[:-1] + halves, centres[-1] + halves[-1]]


def _channel(name: str) -> str:
    return "" if name == NO_CHANNEL else short(name)


def _label(row: pd.Series, arrays: Mapping[str, np.ndarray]) -> str:
    what = "Difference" if isinstance(row["of"], str) else "Mean"
    if isinstance(row.get("measure"), str):
        what += f"{' in' * isinstance(row['of'], str)} {short(row['measure'])}"
    unit = str(arrays["unit"]).replace("uV", "µV")
    return f"{what} ({unit})" if unit else what


def _limits(marked: np.ndarray, method: str) -> str:
    """Say what the marks do and do not show."""
    text = " No cluster is significant." * (not marked.any())
    if method != "cluster":
        text += f" Here a cluster is a run of points that are each significant by {method}."
    if method != "max-t":
        text += " The test shows that an effect exists, not when it starts or where it lies."
    return text
