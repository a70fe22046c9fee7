"""The single-dipole simulation by which Qin et al. (2017) score references."""

from __future__ import annotations

import numpy as np

from erpkit_benchmark.simulation.head import Head

STEP, REACH = 0.0905, 0.86


def grid() -> np.ndarray:
    """Return the 1,994 places in the upper half of a head of radius 1, shape (n_places, 3)."""
    most = int(REACH / STEP)
    points = STEP * np.mgrid[-most : most + 1, -most : most + 1, : most + 1].reshape(3, -1).T
    return points[np.linalg.norm(points, axis=1) <= REACH]


def grid_maps(head: Head) -> np.ndarray:
    """Return volts against infinity for 1 A·m, shape (n_channels, 3 * n_places).

    The maps are those of every place along x, then along y, then along z.
    """
    places = grid()
    return head.field(np.tile(places, (3, 1)), np.repeat(np.eye(3), len(places), axis=0))


def time_course(n_samples: int = 71, sfreq: float = 250) -> np.ndarray:
    """Return every dipole's moment, a damped 10 Hz wave centred on sample 35.

    The center of mass ignores a map's size. So over the default length, which has as many samples
    of each sign, the mean error is that of a map and its negative.
    """
    f, gamma, t0 = 10, 5, 35 / sfreq
    phase = 2 * np.pi * f * (np.arange(n_samples) / sfreq - t0)
    return np.exp(-((phase / gamma) ** 2)) * -np.sin(phase)  # Eq. 7: cos(phase + π/2)


def relative_error(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Return the error of each center of mass, from two arrays of shape (n_maps, 3)."""
    return np.linalg.norm(found - true, axis=-1) / np.linalg.norm(true, axis=-1)  # Eq. 8
