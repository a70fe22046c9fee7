"""The center of mass of scalp maps and its velocity (Qin et al. 2017)."""

from __future__ import annotations

from typing import Literal

import numpy as np

Polarity = Literal["positive", "negative", "absolute"]

RADIUS = 0.1  # m
# Of a map's largest value. What rounding leaves at a reference electrode is not a mass.
_ROUNDING = 1e-12


def on_sphere(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return points, shape (n, 3), as seen from `centre` on a sphere of `RADIUS` metres."""
    outward = points - centre
    return RADIUS * outward / np.linalg.norm(outward, axis=1, keepdims=True)


def center_of_mass(
    maps: np.ndarray, electrodes: np.ndarray, polarity: Polarity = "positive"
) -> np.ndarray:
    """Return the mean of the electrodes' positions, weighted by each map.

    Parameters
    ----------
    maps : array, shape (n_channels, n_times)
        Potentials, in any unit.
    electrodes : array, shape (n_channels, 3)
        Positions, in the unit of the result.
    polarity : str
        Which potentials have mass.

    Returns
    -------
    array, shape (n_times, 3)
        NaN for a map that has no mass or lacks a value.
    """
    maps = np.where(np.isfinite(maps).all(axis=0), maps, 0)
    size = np.abs(maps)
    mass = np.maximum({"positive": maps, "negative": -maps, "absolute": size}[polarity], 0)
    total = mass.sum(axis=0)
    total = np.where(total > _ROUNDING * size.max(axis=0), total, np.nan)
    return mass.T @ electrodes / total[:, None]  # Eq. 5


def velocity(path: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the speed in x and y since the previous sample of `path`, shape (n_times, 3)."""
    step = np.diff(path, axis=0, prepend=np.nan)
    return np.hypot(step[:, 0], step[:, 1]) * sfreq  # Eq. 6, with dt outside the root


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """Return the mean along the first axis without NaN, and NaN where there is nothing else."""
    count = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count, count, np.nan)
