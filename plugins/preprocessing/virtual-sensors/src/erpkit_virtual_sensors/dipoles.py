"""Fit two dipoles at once to one field map, each under a Gaussian prior on its position."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# In prior SDs, for the left and right dipole: at the priors, further out, and further up.
_STARTS = np.array([[0, 0, 0, 0, 0, 0], [-1.5, 0, 0, 1.5, 0, 0], [0, 0, 1.5, 0, 0, 1.5]])
_START_STEP = 0.01


@dataclass(frozen=True)
class Dipoles:
    """Positions in m and moments in Am, each of shape (2, 3), and the field that they give."""

    positions: np.ndarray
    moments: np.ndarray
    model: np.ndarray

    @property
    def orientations(self) -> np.ndarray:
        """The moments at unit length."""
        return self.moments / np.linalg.norm(self.moments, axis=1, keepdims=True)


def fit_dipoles(
    field: np.ndarray,
    whitener: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
    priors: np.ndarray,
    spread: float,
) -> Dipoles:
    """Minimize ‖W (field − G q)‖² + Σ ‖r − prior‖² / spread² over positions r and moments q.

    `field` has shape (n_sensors,), `gain(position)` (n_sensors, 3), and the `whitener` W is square.
    """
    from scipy.optimize import least_squares

    white = whitener @ field

    # A step of the numerical gradient moves one dipole only.
    @functools.lru_cache(maxsize=16)
    def white_gain(*position: float) -> np.ndarray:
        return whitener @ gain(np.array(position))

    def solve(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        positions = priors + spread * shifts.reshape(2, 3)
        lead = np.hstack([white_gain(*position) for position in positions])
        # A radial moment is silent in a sphere, and the cut-off leaves it at zero.
        moments = np.linalg.lstsq(lead, white, rcond=1e-8)[0]
        return positions, moments.reshape(2, 3), white - lead @ moments

    def residuals(shifts: np.ndarray) -> np.ndarray:
        return np.concatenate([solve(shifts)[2], shifts])

    starts = _STARTS * min(1, _START_STEP / spread)
    fits = [least_squares(residuals, start, ftol=1e-6, max_nfev=60) for start in starts]
    positions, moments, _ = solve(min(fits, key=lambda fit: fit.cost).x)
    model = gain(positions[0]) @ moments[0] + gain(positions[1]) @ moments[1]
    return Dipoles(positions, moments, model)


def goodness(field: np.ndarray, model: np.ndarray, noise: np.ndarray) -> float:
    """Return the percentage of the field's sum of squares that is explained, in noise SDs."""
    return float(100 * (1 - np.sum(((field - model) / noise) ** 2) / np.sum((field / noise) ** 2)))


def spatial_filter(lead: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Return shape (2, n_sensors): the pseudo-inverse of the whitened lead field, in Am a unit."""
    return np.linalg.pinv(whitener @ lead) @ whitener
