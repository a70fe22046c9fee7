"""Fit two dipoles at once to one field map, each under a Gaussian prior on its position."""

from __future__ import annotations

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
    noise: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
    priors: np.ndarray,
    spread: float,
) -> Dipoles:
    """Minimize ‖(field − G q) / noise‖² + Σ ‖r − prior‖² / spread² over positions r and moments q.

    `field` and `noise` have shape (n_sensors,). `gain(position)` has shape (n_sensors, 3).
    """
    from scipy.optimize import least_squares

    def solve(shifts: np.ndarray) -> Dipoles:
        positions = priors + spread * shifts.reshape(2, 3)
        lead = np.hstack([gain(position) for position in positions])
        # A radial moment is silent in a sphere, and the cut-off leaves it at zero.
        moments = np.linalg.lstsq(lead / noise[:, None], field / noise, rcond=1e-8)[0]
        return Dipoles(positions, moments.reshape(2, 3), lead @ moments)

    def residuals(shifts: np.ndarray) -> np.ndarray:
        return np.concatenate([(field - solve(shifts).model) / noise, shifts])

    starts = _STARTS * min(1, _START_STEP / spread)
    fits = [least_squares(residuals, start, ftol=1e-7, max_nfev=60) for start in starts]
    return solve(min(fits, key=lambda fit: fit.cost).x)


def goodness(field: np.ndarray, model: np.ndarray, noise: np.ndarray) -> float:
    """Return the percentage of the whitened field's sum of squares that the model explains."""
    return float(100 * (1 - np.sum(((field - model) / noise) ** 2) / np.sum((field / noise) ** 2)))


def spatial_filter(lead: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return shape (2, n_sensors): the pseudo-inverse of the whitened lead field, in Am a unit."""
    return np.linalg.pinv(lead / noise[:, None]) / noise
