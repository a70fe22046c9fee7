"""Draw values at sensors on a head seen from above."""

from typing import Any

import numpy as np
from matplotlib.patches import Polygon
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull

import erpkit

MARGIN, RESOLUTION = 0.08, 56
"""How far colour reaches beyond the sensors, in head radii, and the pixels across a map."""
_AROUND = np.exp(1j * np.linspace(0, 2 * np.pi, 73))


def flattened(sets: list[np.ndarray]) -> list[np.ndarray]:
    """Project positions by their angle from the vertex, with every set inside one unit circle."""
    centre, _ = erpkit.fit_sphere(np.unique(np.vstack(sets), axis=0))
    flat = []
    for x, y, z in ((points - centre).T for points in sets):
        around, down = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)
        # At full scale, a pair of mastoids would push the whole cap into the middle.
        down -= 2 / 3 * np.maximum(down - np.pi / 2, 0)
        flat.append(down[:, None] * np.c_[np.cos(around), np.sin(around)])
    reach = max(np.hypot(*np.vstack(flat).T).max(), np.pi / 2)
    return [points * (1 - MARGIN) / reach for points in flat]


def draw(
    axes: Any,
    points: np.ndarray,
    values: np.ndarray,
    dot: float,
    left: np.ndarray | None = None,
    **colours: Any,
) -> Any:
    """Interpolate by a thin-plate spline, only where there are sensors. Return the image.

    If `left` marks some of the sensors, only they and the left half of the head are shown.
    """
    steps = (np.arange(RESOLUTION) + 0.5) * 2 / RESOLUTION - 1
    pixels = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    # The trace of smoothing lets two sensors share a place.
    field = RBFInterpolator(points, values, smoothing=1e-9)(pixels).reshape(RESOLUTION, -1)
    image = axes.imshow(
        field, origin="lower", extent=(-1, 1, -1, 1), interpolation="bilinear", **colours
    )
    # The sensors of one side may lie in a line, which has no hull.
    outer = points[ConvexHull(points).vertices] if left is None else points[left]
    rim = outer[:, None] + MARGIN * np.c_[_AROUND.real, _AROUND.imag]
    rim = rim.reshape(-1, 2)
    image.set_clip_path(Polygon(rim[ConvexHull(rim).vertices], transform=axes.transData))
    nose = np.array([-0.16 + 0.987j, 1.15j, 0.16 + 0.987j])
    ear = 0.985 + 0.1 * _AROUND.real[:19] + 0.17j * _AROUND.imag[:19]
    ear = np.r_[ear[::-1], ear.conj()]
    outline = np.r_[_AROUND, np.nan, nose, np.nan, ear, np.nan, -ear]
    if left is not None:
        outline = np.r_[_AROUND[18:55], nose[1], nose[0], np.nan, -ear]
        points = points[left]
    axes.plot(outline.real, outline.imag, color="k", lw=0.7)
    axes.plot(*points.T, "o", color="0.15", ms=dot, mew=0)
    axes.set(xlim=(-1.14, 1.14), ylim=(-1.1, 1.18))
    axes.set_axis_off()
    return image
