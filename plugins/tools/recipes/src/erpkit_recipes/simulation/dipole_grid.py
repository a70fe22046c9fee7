"""The single-dipole simulation by which Qin et al. (2017) score references."""

from __future__ import annotations

import numpy as np

STEP, REACH = 0.0905, 0.86


def grid() -> np.ndarray:
    """Return the 1,994 places in the upper half of a head of radius 1, shape (n_places, 3)."""
    most = int(REACH / STEP)
    points = STEP * np.mgrid[-most : most + 1, -most : most + 1, : most + 1].reshape(3, -1).T
    return points[np.linalg.norm(points, axis=1) <= REACH]


def relative_error(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Return the error of each center of mass, from two arrays of shape (n_maps, 3)."""
    return np.linalg.norm(found - true, axis=-1) / np.linalg.norm(true, axis=-1)  # Eq. 8
