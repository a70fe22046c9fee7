"""Measure how far a signal swings."""

from __future__ import annotations

import numpy as np


def largest_range(data: np.ndarray, width: int | None = None) -> np.ndarray:
    """Return each row's largest maximum minus minimum within any `width` consecutive samples.

    `data` is finite, with shape (n_trials, n_times). Without a `width`, the whole row counts.
    """
    if width is None:
        return np.ptp(data, axis=1)
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    # A window that hangs over an end lies within a whole one, so it cannot have a larger range.
    highest = maximum_filter1d(data, width, axis=1, mode="nearest")
    return (highest - minimum_filter1d(data, width, axis=1, mode="nearest")).max(axis=1)
