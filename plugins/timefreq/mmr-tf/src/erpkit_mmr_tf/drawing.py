"""Draw a time-frequency map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_map(
    axes: Axes,
    values: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray,
    cone: np.ndarray,
    limits: tuple[float, float] = (0, 1),
    colours: str = "viridis",
    outline: np.ndarray | None = None,
) -> Any:
    """Draw `values` over time in ms and log frequency in Hz, and return the mesh for a colour bar.

    `values`, `cone` and `outline` have shape (n_frequencies, n_times), and `times` is in seconds.
    The cone of influence is veiled and hatched. A line goes round the true parts of `outline`.
    """
    x, y = _edges(times * 1000), np.exp(_edges(np.log(frequencies)))
    mesh = axes.pcolormesh(
        x, y, values, vmin=limits[0], vmax=limits[1], cmap=colours, rasterized=True
    )
    if cone.any():
        # Edge effects grow toward low frequencies, so each time has one boundary.
        top = y[cone.sum(axis=0)]
        axes.stairs(
            top, x, baseline=y[0], fill=True, facecolor=(1, 1, 1, 0.2), edgecolor=(1, 1, 1, 0.7),
            hatch="//", linewidth=0.8,
        )  # fmt: skip
    if outline is not None and outline.any():
        # The false border closes the outlines that touch the map's edge.
        across, up = np.r_[x[0], times * 1000, x[-1]], np.r_[y[0], frequencies, y[-1]]
        padded = np.pad(outline, 1).astype(float)
        axes.contour(across, up, padded, [0.5], colors="#D55E00", linewidths=1.4)
    axes.axvline(0, color="white", linewidth=0.6, linestyle=":")
    axes.set(yscale="log", xlim=x[[0, -1]], ylim=y[[0, -1]])
    axes.set(xlabel="Time (ms)", ylabel="Frequency (Hz)")
    ticks = [tick for tick in 2.0 ** np.arange(-3, 12) if y[0] <= tick <= y[-1]]
    ticks = ticks if len(ticks) > 1 else [frequencies[0], frequencies[-1]]
    axes.set_yticks(ticks, [f"{tick:.4g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    return mesh


def _edges(centres: np.ndarray) -> np.ndarray:
    step = centres[1] - centres[0] if len(centres) > 1 else 1.0
    return np.r_[centres, centres[-1] + step] - step / 2
