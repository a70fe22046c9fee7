"""The figure of a cluster test. Import it only to draw."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_group.figures import COLOURS, PLAIN, finish, short

MOST_LABELS = 64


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
    half = (ms[1] - ms[0]) / 2 if len(ms) > 1 else 0.5
    edges = np.r_[ms - half, ms[-1] + half]
    rest = max(3.2, 0.125 * min(len(names), MOST_LABELS)) if several else 1.7
    figure = Figure((7.5, 2.5 + rest), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1.7, rest])
    top.plot(ms, arrays["mean"][peak], color=COLOURS[0])
    what = "Difference" if isinstance(first["of"], str) else "Mean"
    top.set_ylabel(f"{what} ({str(arrays['unit']).replace('uV', 'µV')})", **PLAIN)
    top.set_title(short(names[peak]), **PLAIN)
    changes = np.flatnonzero(np.diff(np.r_[False, marked[peak], False])).reshape(-1, 2)
    for axes in [top] if several else [top, bottom]:
        axes.axhline(0, color="0.6", lw=0.6, zorder=0)
        for start, stop in edges[changes]:
            axes.axvspan(start, stop, color=COLOURS[4], alpha=0.3, lw=0)
    if several:
        limit, extent = np.nanmax(abs(t)), (edges[0], edges[-1], len(names) - 0.5, -0.5)
        style = {"cmap": "RdBu_r", "aspect": "auto", "interpolation": "nearest", "extent": extent}
        bottom.imshow(t, vmin=-limit, vmax=limit, alpha=0.3, **style)
        image = bottom.imshow(np.where(marked, t, np.nan), vmin=-limit, vmax=limit, **style)
        figure.colorbar(image, ax=bottom, label="t").ax.tick_params(labelsize=8)
        ticks = range(0, len(names), -(-len(names) // MOST_LABELS))
        bottom.set_yticks(ticks, [short(names[i]) for i in ticks], **PLAIN)
        which = "the first cluster's peak" if first["cluster"] else "the largest |t|"
        caption = f"Above, the channel of {which}, chosen from these data. Below, t is "
        caption += f"in full colour in clusters with p ≤ {alpha:g}, and pale elsewhere."
    else:
        bottom.plot(ms, t[0], color="black", lw=1)
        for sign in (-1, 1) if method == "cluster" else ():
            bottom.axhline(sign * first["threshold_t"], color="0.4", lw=0.8, ls="--")
        bottom.set_ylabel("t", **PLAIN)
        caption = f"Clusters with p ≤ {alpha:g} are shaded."
        caption += " Dashes mark the threshold for clusters." * (method == "cluster")
    finish(top, "")
    finish(bottom, "Time (ms)")
    caption += " No cluster is significant." * (not marked.any())
    if method != "cluster":
        caption += f" Here a cluster is a run of points that are each significant by {method}."
    if method != "max-t":
        caption += " The test shows that an effect exists, not when it starts or where it lies."
    data = pd.DataFrame({"channel": np.repeat(names, len(ms)), "time": np.tile(ms, len(names))})
    data = data.assign(**{key: arrays[key].ravel() for key in ("mean", "t", "cluster")})
    return erpkit.Figure(f"Cluster test: {title}", figure, caption + remark, data)
