"""Measure waves of shape (..., n_times): one average, or many at once.

A window is a slice of samples with a start and a stop. Results have the waves' leading shape.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

NO_PEAK = -1
"""The index that stands for no peak."""


def window_mean(waves: np.ndarray, window: slice) -> np.ndarray:
    """Return the mean of the window's samples."""
    return waves[..., window].mean(axis=-1)


def find_peak(
    waves: np.ndarray, window: slice, sign: int, neighbours: int = 0, tolerance: float = 0
) -> np.ndarray:
    """Return the index in the epoch of the maximum of ``sign * waves``, or `NO_PEAK`.

    The earliest wins a tie. With `neighbours`, only `local_maxima` count. A wave has no peak if
    it `has_gap`, or `is_flat` within `tolerance`.
    """
    upright = sign * np.where(np.isfinite(waves), waves, 0)
    allowed = local_maxima(upright, neighbours)[..., window]
    index = window.start + np.where(allowed, upright[..., window], -np.inf).argmax(axis=-1)
    unusable = has_gap(waves, window, neighbours) | is_flat(upright, window, tolerance)
    return np.where(allowed.any(axis=-1) & ~unusable, index, NO_PEAK)


def local_maxima(waves: np.ndarray, neighbours: int) -> np.ndarray:
    """Mark the samples above both adjacent ones and above the mean of `neighbours` on each side.

    With no neighbours, every sample is marked. One too near an end to have them all is not.
    """
    n = neighbours
    marked = np.full(waves.shape, n == 0)
    if 0 < 2 * n < waves.shape[-1]:
        spans = sliding_window_view(waves, 2 * n + 1, axis=-1)
        adjacent = np.maximum(spans[..., n - 1], spans[..., n + 1])
        sides = np.maximum(spans[..., :n].mean(axis=-1), spans[..., n + 1 :].mean(axis=-1))
        marked[..., n:-n] = spans[..., n] > np.maximum(adjacent, sides)
    return marked


def mean_around(waves: np.ndarray, index: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean of the sample at `index` and `reach` samples on each side.

    It is NaN where the index is `NO_PEAK` or the samples pass an end of the epoch.
    """
    inside = (index >= reach) & (index + reach < waves.shape[-1])
    samples = np.clip(index[..., None] + np.arange(-reach, reach + 1), 0, waves.shape[-1] - 1)
    return np.where(inside, np.take_along_axis(waves, samples, axis=-1).mean(axis=-1), np.nan)


def running_area(waves: np.ndarray, window: slice, part: str) -> np.ndarray:
    """Return the trapezoids' sum from the window's start to each of its samples, for a step of 1.

    As in ERPLAB, the samples are rectified first, so only the integral can be negative.
    """
    inside = waves[..., window]
    heights = {
        "integral": inside,
        "total": np.abs(inside),
        "positive": np.maximum(inside, 0),
        "negative": np.maximum(-inside, 0),
    }[part]
    return heights.cumsum(axis=-1) - (heights[..., :1] + heights) / 2


def root_mean_square(waves: np.ndarray, window: slice) -> np.ndarray:
    """Return the root mean square of the window's samples, about zero."""
    return np.sqrt(window_mean(waves**2, window))


def has_gap(waves: np.ndarray, window: slice, margin: int = 0) -> np.ndarray:
    """Tell whether the window, or `margin` samples on each side, holds NaN or infinity."""
    span = slice(max(window.start - margin, 0), window.stop + margin)
    return ~np.isfinite(waves[..., span]).all(axis=-1)


def is_flat(waves: np.ndarray, window: slice, tolerance: float = 0) -> np.ndarray:
    """Tell whether the window's samples all lie within `tolerance` of each other."""
    return np.ptp(waves[..., window], axis=-1) <= tolerance
