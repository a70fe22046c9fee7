"""Draw what ``ica`` removed from one recording."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

import erpkit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = 8
PIXELS = 40
_REMOVED, _CLEAN = "#D55E00", "#0072B2"


def draw(saved: erpkit.Saved) -> erpkit.Figure:
    """Return every component's map, the removed ones first, over a before and after."""
    import pandas as pd
    from matplotlib.figure import Figure

    arrays = saved.arrays
    removed, count = arrays["removed"].tolist(), len(arrays["variance"])
    table = pd.DataFrame({"component": range(count), "variance_percent": 100 * arrays["variance"]})
    table["removed"] = table["component"].isin(removed)
    for column, key in ("reason", "reasons"), ("follows", "follows"), ("score", "scores"):
        table[column] = pd.Series(arrays[key].tolist(), index=removed, dtype=object)
    if "labels" in arrays:
        table["label"] = arrays["labels"]
        table["probability"] = arrays["probabilities"].max(axis=1)
    numbers = removed + [n for n in range(count) if n not in removed]
    heights = [1.3] * math.ceil(len(numbers) / COLUMNS) + [1.7] * bool(removed)
    figure = Figure(figsize=(8, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), COLUMNS, height_ratios=heights)
    own = arrays["types"] == arrays["shown"]
    images = _images(arrays["positions"][own], arrays["maps"][own], arrays["shown"] == "grad")
    for slot, number in enumerate(numbers):
        axes = figure.add_subplot(grid[divmod(slot, COLUMNS)])
        if images is None:
            axes.bar(range(own.sum()), arrays["maps"][own, number], color="0.4")
        else:
            _head(axes, images[..., number])
        axes.set_axis_off()
        row = table.iloc[number]
        correlated = row["reason"] in ("eye", "heart")
        verdict = f"{row['reason']} |r| {row['score']:.2f}" if correlated else row["reason"]
        verdict = verdict if row["removed"] else "kept"
        if "label" in row:
            state = "removed" if row["removed"] else "kept"
            verdict = f"{row['label']}\n{row['probability']:.2f}, {state}"
        axes.set_title(
            f"{number}: {row['variance_percent']:.1f}%\n{verdict}",
            fontsize=8,
            color=_REMOVED if row["removed"] else "0.3",
            fontweight="bold" if row["removed"] else "normal",
        )
    if removed:
        axes = figure.add_subplot(grid[-1, :])
        times, (before, after) = arrays["excerpt_times"], arrays["excerpt"]
        axes.plot(times, before, color=_REMOVED, linewidth=0.8, label="before")
        axes.plot(times, after, color=_CLEAN, linewidth=0.8, label="after")
        axes.set_xlabel("Time in the excerpt (s)")
        axes.set_ylabel(str(arrays["excerpt_label"]), parse_math=False)
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        axes.spines[["top", "right"]].set_visible(False)
    place = "/".join(filter(None, [saved.session, saved.recording]))
    caption = (
        f"{len(removed)} of {count} components were removed. Each map has its number, its share "
        "of the high-passed variance and its own scale. "
        + (
            "With no positions, bars show the channels in order."
            if images is None
            else "The nose is up."
        )
        + (f" The trace shows a large excursion of component {removed[0]}." if removed else "")
    )
    if "labels" in arrays:
        caption += " Above each map are ICLabel's likeliest class and its probability."
    if "fingerprint" in arrays:
        caption += f' These numbers belong to fingerprint = "{arrays["fingerprint"]}".'
    title = ", ".join(filter(None, ["ICA", place, *saved.variant.values()]))
    return erpkit.Figure(title, figure, caption, table, saved.subject)


def _images(points: np.ndarray, maps: np.ndarray, unsigned: bool) -> np.ndarray | None:
    """Return shape (PIXELS, PIXELS, n_components) as seen from above, or None without positions."""
    from scipy.interpolate import RBFInterpolator

    known = np.isfinite(points).all(axis=1) & points.any(axis=1)
    if known.sum() < 4:
        return None
    try:
        x, y, z = (points[known] - erpkit.fit_sphere(points[known])[0]).T
    except erpkit.DataError:
        return None
    flat = np.arctan2(np.hypot(x, y), z) * np.exp(1j * np.arctan2(y, x))
    flat /= np.abs(flat).max()
    # The smoothing lets two gradiometers share a place. Their signs depend on their direction.
    values = np.abs(maps[known]) if unsigned else maps[known]
    surface = RBFInterpolator(np.c_[flat.real, flat.imag], values, smoothing=1e-3)
    pixels = np.stack(np.meshgrid(*[np.linspace(-1, 1, PIXELS)] * 2), axis=-1)
    return surface(pixels.reshape(-1, 2)).reshape(PIXELS, PIXELS, -1)


def _head(axes: Axes, image: np.ndarray) -> None:
    from matplotlib.patches import Circle

    peak = np.abs(image).max() or 1.0
    outline = axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
    axes.imshow(
        image, "RdBu_r", vmin=-peak, vmax=peak, origin="lower", extent=(-1, 1, -1, 1),
        interpolation="none",
    ).set_clip_path(outline)  # fmt: skip
    axes.plot([-0.15, 0, 0.15], [0.99, 1.15, 0.99], color="black", linewidth=0.8)
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.2))
