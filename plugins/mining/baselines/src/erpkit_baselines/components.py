"""The average of trials rebuilt from some of their singular components."""

from __future__ import annotations

import numpy as np


def decompose(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's sum of squares, and its part of the average, largest first.

    `trials` has shape (n_trials, n_times). The parts have shape (min(n_trials, n_times), n_times),
    and add up to the average. The smaller Gram matrix gives them faster than an SVD does.
    """
    if len(trials) <= trials.shape[1]:
        power, loadings = np.linalg.eigh(trials @ trials.T)
        parts = loadings.mean(axis=0)[:, None] * (loadings.T @ trials)
    else:
        power, courses = np.linalg.eigh(trials.T @ trials)
        parts = (trials.mean(axis=0) @ courses)[:, None] * courses.T
    return np.maximum(power[::-1], 0), parts[::-1]


def n_explaining(power: np.ndarray, share: float) -> int:
    """Return the fewest leading components that hold at least `share` of the power."""
    total = np.cumsum(power)
    return int(np.searchsorted(total, share * total[-1])) + 1
