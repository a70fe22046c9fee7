"""Draw the maps of ``peak-maps``: a row for each waveform and a column for each variant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from scipy.interpolate import griddata

import erpkit

FEWEST_ELECTRODES, MOST_VARIANTS, MOST_WAVEFORMS = 8, 9, 6
_PIXELS = 96


def draw(outcome: erpkit.Outcome, keys: list[str]) -> Iterator[erpkit.Figure]:
    """Yield one figure, if any map has enough electrodes with positions."""
    positions = {n: outcome.arrays.get(f"positions_{n}") for n in outcome.table["map"]}
    usable = [n for n, xyz in positions.items() if xyz is not None and _can_be_drawn(xyz)]
    peaks = outcome.table[outcome.table["map"].isin(usable)]
    if peaks.empty:
        return
    peaks = peaks.assign(variant=["\n".join(map(str, row)) for row in peaks[keys].to_numpy()])
    variants = list(peaks["variant"].unique()[:MOST_VARIANTS])
    waveforms = list(peaks["waveform"].unique()[:MOST_WAVEFORMS])
    peaks = peaks[peaks["variant"].isin(variants) & peaks["waveform"].isin(waveforms)]
    data = outcome.more["channels"][outcome.more["channels"]["map"].isin(peaks["map"])]
    limit = data["amplitude"].abs().max() or 1

    side = min(1.6, 9 / len(variants))
    size = 1.5 + side * len(variants), 0.5 + (side + 0.15) * len(waveforms)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(waveforms), len(variants), squeeze=False)
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[], xlim=(-1.1, 1.1), ylim=(-1.05, 1.15), aspect="equal")
        axes.spines[:].set_visible(False)
    for axes, variant in zip(grid[0], variants, strict=True):
        axes.set_title(variant, size=7, parse_math=False)
    for axes, waveform in zip(grid[:, 0], waveforms, strict=True):
        axes.set_ylabel(waveform, size=8, parse_math=False)
    for peak in peaks.to_dict("records"):
        axes = grid[waveforms.index(peak["waveform"]), variants.index(peak["variant"])]
        values = data["amplitude"][data["map"] == peak["map"]].to_numpy()
        image = _scalp(axes, outcome.arrays[f"positions_{peak['map']}"], values, limit)
        axes.set_xlabel(f"{peak['latency_ms']:.0f} ms", size=8, labelpad=0)
    figure.colorbar(image, ax=grid, label="Amplitude (µV)", shrink=0.8)
    caption = (
        "Each grand average at the moment of its own peak, on one scale, seen from above with the "
        "nose up. Dots are electrodes. Noise has a peak too, which colours the map around the "
        "measured channel, so a map is no evidence of a response."
    )
    if len(peaks) < len(outcome.table):
        caption += f" {len(peaks)} of {len(outcome.table)} maps are drawn."
    yield erpkit.Figure("Scalp maps at the peak", figure, caption, data)


def _placed(positions: np.ndarray) -> np.ndarray:
    return np.isfinite(positions).all(axis=1) & positions.any(axis=1)


def _can_be_drawn(positions: np.ndarray) -> bool:
    placed = positions[_placed(positions)]
    # Electrodes in one plane, such as a row along the midline, fit no sphere.
    return len(placed) >= FEWEST_ELECTRODES and np.linalg.matrix_rank(placed - placed[0], 1e-4) == 3


def flatten(positions: np.ndarray) -> np.ndarray:
    """Project electrodes so that the distance from the centre is the angle from the vertex.

    The equator of the fitted sphere has radius 0.8, or less if the lowest electrode needs it.
    """
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    centre = np.linalg.lstsq(design, np.sum(positions**2, axis=1), rcond=None)[0][:3]
    x, y, z = (positions - centre).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radii = polar * min(0.8 / (np.pi / 2), 0.97 / polar.max())
    return radii[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def _scalp(axes: Axes, positions: np.ndarray, values: np.ndarray, limit: float) -> AxesImage:
    """Colour the area between the electrodes, inside a head."""
    kept = _placed(positions) & np.isfinite(values)
    points, steps = flatten(positions[kept]), np.linspace(-1, 1, _PIXELS)
    pixels = griddata(points, values[kept], tuple(np.meshgrid(steps, steps)), "cubic")
    image = axes.imshow(
        pixels, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=(-1, 1, -1, 1)
    )
    axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.7))
    axes.plot([-0.12, 0, 0.12], [0.99, 1.13, 0.99], color="black", linewidth=0.7)
    axes.plot(*points.T, ".", color="black", markersize=1)
    return image
