"""Distances between trials, and their embedding in a plane."""

from __future__ import annotations

import numpy as np

# Relative to the whole. Smaller eigenvalues, and gaps between points, are rounding.
_ROUNDING = 1e-10


def correlation_distances(trials: np.ndarray) -> np.ndarray:
    """Return 1 - dCor between the rows of `trials`, which has shape (n_trials, n_times).

    dCor is the square root of the biased R² of Székely et al. (2007). A flat trial has dCor 0
    with every other one.
    """
    # A bootstrap sample repeats a third of its trials, and the work grows with their square.
    seen: dict[bytes, int] = {}
    firsts = [seen.setdefault(row.tobytes(), at) for at, row in enumerate(trials)]
    distinct, copies = np.unique(firsts, return_inverse=True)
    series = np.asarray(trials[distinct], dtype=float)
    spans = np.ptp(series, axis=1, keepdims=True)
    products = _centred_products(np.ascontiguousarray((series / np.where(spans, spans, 1)).T))
    norms = np.sqrt(np.diag(products))
    norms[norms == 0] = np.inf
    squared = np.clip(products / np.outer(norms, norms), 0, 1)
    distances = (1 - np.sqrt(squared))[np.ix_(copies, copies)]
    np.fill_diagonal(distances, 0)
    return distances


def _centred_products(samples: np.ndarray) -> np.ndarray:
    """Return ΣAB over the double-centred |x_s - x_t| matrices of each two columns of `samples`.

    With a and b not centred, ΣAB = Σab - 2/T Σ(a_s. b_s.) + a.. b.. / T². So only the upper
    triangles are needed, and only one block of them at a time.
    """
    n_times, n_trials = samples.shape
    block = np.empty((n_times + min(4 * n_trials, 4096), n_trials))
    upper, sums, filled = np.zeros((n_trials, n_trials)), np.zeros_like(samples), 0
    for lag in range(1, n_times):
        gaps = block[filled : filled + n_times - lag]
        np.abs(np.subtract(samples[lag:], samples[:-lag], out=gaps), out=gaps)
        sums[lag:] += gaps
        sums[:-lag] += gaps
        filled += len(gaps)
        if filled + len(gaps) > len(block) or lag == n_times - 1:
            upper += block[:filled].T @ block[:filled]
            filled = 0
    totals = sums.sum(axis=0)
    return 2 * upper - 2 / n_times * (sums.T @ sums) + np.outer(totals, totals) / n_times**2


def embed(distances: np.ndarray) -> np.ndarray:
    """Return the classical multidimensional scaling of `distances`, of shape (n_trials, 2)."""
    from scipy.linalg import eigh
    from scipy.spatial.distance import cdist

    count = len(distances)
    points = np.zeros((count, 2))
    if distances.max(initial=0) <= _ROUNDING:
        return points
    inner = -0.5 * distances**2
    inner -= inner.mean(axis=0)
    inner -= inner.mean(axis=1, keepdims=True)
    values, vectors = eigh(inner, subset_by_index=(count - 2, count - 1))
    if len(values) < 2:
        # LAPACK's search for a subset can come back short when eigenvalues are tied.
        values, vectors = eigh(inner, driver="evd")
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    points = vectors * np.sqrt(np.where(values > _ROUNDING * values[0], values, 0))
    # An eigenvector's sign is arbitrary. Fixing it gives the same picture on every machine.
    points *= np.sign(points[np.abs(points).argmax(axis=0), [0, 1]])
    # Copies of a trial must coincide exactly, or rounding would decide their edges.
    return points[(cdist(points, points) <= _ROUNDING * np.abs(points).max()).argmax(axis=1)]


def separate_copies(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move each repeat of a point to a random place nearby, as in a smoothed bootstrap.

    Copies share all their neighbours, so in a bootstrap sample nine trials in ten would be hubs.
    A step as long as the way to the third nearest point restores the share that new trials have.
    """
    from scipy.spatial import KDTree

    sites, firsts = np.unique(points, axis=0, return_index=True)
    steps = KDTree(sites).query(points, [min(4, len(sites))])[0]
    steps[firsts] = 0
    return points + steps * rng.normal(size=points.shape)
