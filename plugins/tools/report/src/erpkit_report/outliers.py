"""Rosner's (1983) generalized extreme studentized deviate test, on many samples at once."""

import numpy as np
from scipy.special import stdtrit

FEWEST, ALPHA = 8, 0.05


def outlying(values: np.ndarray) -> np.ndarray:
    """Mark the outliers in each row of shape (n_samples, n_subjects), where NaN is missing.

    `ALPHA` is shared among the rows, so that more measures and variants raise no more false
    alarms. Up to one subject in eight is marked.
    """
    marked, sizes = np.zeros(values.shape, bool), np.isfinite(values).sum(axis=1)
    rows = np.flatnonzero(sizes >= FEWEST)
    if not len(rows):
        return marked
    # Where most subjects tie, as at a window's edge, the spread says nothing about the others.
    spread = np.abs(values[rows] - np.nanmedian(values[rows], axis=1, keepdims=True))
    rows = rows[np.nanmedian(spread, axis=1) > 1e-9 * np.nanmax(spread, axis=1, initial=0)]
    left, removed, alpha = values.astype(float), marked.copy(), ALPHA / max(len(rows), 1)
    for step in range(sizes.max(initial=0) // FEWEST):
        rows = rows[step < sizes[rows] // FEWEST]
        n, sample = sizes[rows] - step, left[rows]
        distance = np.abs(sample - np.nanmean(sample, axis=1, keepdims=True))
        furthest = np.nan_to_num(distance, nan=-1).argmax(axis=1)
        t = -stdtrit(n - 2, alpha / (2 * n))
        limit = (n - 1) * t / np.sqrt((n - 2 + t**2) * n) * np.nanstd(sample, axis=1, ddof=1)
        left[rows, furthest], removed[rows, furthest] = np.nan, True
        # One that passes takes with it those removed before, whom it may have masked.
        passed = rows[np.nanmax(distance, axis=1) > limit]
        marked[passed] = removed[passed]
    return marked
