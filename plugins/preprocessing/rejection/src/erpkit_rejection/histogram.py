"""Score trials by how rare their values are."""

from __future__ import annotations

import numpy as np

BINS = 1000


def improbability(data: np.ndarray) -> np.ndarray:
    """Return each trial's negative log probability, for one channel's (n_trials, n_times)."""
    low, spread = data.min(), np.ptp(data)
    bins = np.floor((data - low) / (spread or 1.0) * (BINS - 1)).astype(int)
    shares = np.bincount(bins.ravel()) / data.size
    return -np.log(shares[bins]).sum(axis=1)


def z_scores(scores: np.ndarray) -> np.ndarray:
    """Standardise with N - 1. Scores that differ only by rounding give zeros."""
    if np.ptp(scores) <= 1e-12 * np.abs(scores).max():
        return np.zeros(len(scores))
    return (scores - scores.mean()) / scores.std(ddof=1)
