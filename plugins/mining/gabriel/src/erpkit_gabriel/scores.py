"""The signal-to-noise ratio of a set of trials, and the global efficiency of a set of hubs."""

from __future__ import annotations

import numpy as np


def snr(trials: np.ndarray) -> float:
    """Return signal power over one trial's noise power, or NaN if the trials do not vary.

    `trials` has shape (n_trials, n_times). Signal power is unbiased, so it can be negative.
    """
    if len(trials) < 2 or (trials == trials[0]).all():
        return np.nan
    noise = trials.var(axis=0, ddof=1).mean()
    signal = np.mean(trials.mean(axis=0) ** 2) - noise / len(trials)
    return float(signal / noise)


def global_efficiency(hubs: np.ndarray) -> float:
    """Return eq. 2 for points of shape (n_hubs, 2), or NaN if they do not differ.

    Every two hubs are joined by an edge of length (largest distance / their distance).
    """
    from scipy.sparse.csgraph import floyd_warshall
    from scipy.spatial.distance import cdist

    distances = cdist(hubs, hubs)
    if not distances.any():
        return np.nan
    # SciPy reads a zero as no edge, which is right for an edge of infinite length.
    lengths = distances.max() / np.where(distances > 0, distances, np.inf)
    paths = floyd_warshall(lengths, directed=False)
    return float(np.mean(1 / paths[~np.eye(len(hubs), dtype=bool)]))  # eq. 2
