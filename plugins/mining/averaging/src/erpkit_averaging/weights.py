"""Averages that give some trials less weight. Arrays have shape (n_trials, n_times)."""

from __future__ import annotations

import numpy as np

_EPSILON = np.finfo(float).eps
_MOST_PASSES = 200
# In MADs, so that the result does not depend on the data's unit.
_SETTLED = 1e-7
_NEAR = 0.5


def median(trials: np.ndarray) -> np.ndarray:
    """Return the median at each time. Sorting rows is faster than `np.median`."""
    return _sort_rows(trials.T.copy())


def _sort_rows(values: np.ndarray) -> np.ndarray:
    """Sort each row in place, and return its median."""
    values.sort()
    n = values.shape[1]
    middle: np.ndarray = (values[:, (n - 1) // 2] + values[:, n // 2]) / 2
    return middle


def robust_mean(trials: np.ndarray, offset: float = 3) -> np.ndarray:
    """Return SPM's robust average (Litvak et al. 2011) at each time."""
    residuals = trials.T.copy()
    estimate = _sort_rows(residuals)
    residuals -= estimate[:, None]
    # median |r - median r| is the same whatever the estimate, so one computation serves all passes.
    mad = _sort_rows(np.abs(residuals))
    varies = mad > 0
    scores = residuals[varies] / mad[varies, None]
    # While the estimate stays near the median, the middle ranks keep a weight of 1, and only the
    # tails need weighing. The few estimates that stray further are redone with every value.
    middle = (np.abs(scores) <= offset - _NEAR).all(axis=0)
    centres, strayed = _reweigh(scores, middle, offset)
    centres[strayed] = _reweigh(scores[strayed], np.zeros_like(middle), offset)[0]
    estimate[varies] += mad[varies] * centres
    return estimate


def _reweigh(scores: np.ndarray, fixed: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Iterate each row's weighted mean from 0, with a weight of 1 in the `fixed` columns.

    A row holds one time's trials, in MADs from their median. Return the means, and which of them
    were ever further than `_NEAR` from 0.
    """
    centres, strayed = np.zeros(len(scores)), np.zeros(len(scores), dtype=bool)
    moving = np.arange(len(scores))
    fixed_sums, n_fixed = scores @ fixed.astype(float), fixed.sum()
    tails = scores.T[~fixed]
    for _ in range(_MOST_PASSES):
        if not len(moving):
            break
        u = np.clip(np.abs(tails - centres[moving]) - offset, 0, 1)
        w = (1 - u**2) ** 2 + _EPSILON
        updated = (np.einsum("ij,ij->j", w, tails) + fixed_sums[moving]) / (w.sum(axis=0) + n_fixed)
        unsettled = np.abs(updated - centres[moving]) > _SETTLED
        centres[moving] = updated
        strayed[moving] |= np.abs(updated) > _NEAR
        if not unsettled.all():
            moving, tails = moving[unsettled], tails.compress(unsettled, axis=1)
    return centres, strayed


def dropouts(trials: np.ndarray) -> np.ndarray:
    """Mark the trials that are flat, up to rounding, among others that are not."""
    ranges = np.ptp(trials, axis=1)
    flat: np.ndarray = ranges < 1e-9 * ranges.max()
    return flat


def inverse_variance_mean(trials: np.ndarray) -> np.ndarray:
    """Weigh each trial by the inverse of the variance over time of its residual from the mean."""
    mean: np.ndarray = trials.mean(axis=0)
    variances = (trials - mean).var(axis=1)
    if not variances.any():
        return mean
    weights = 1 / np.maximum(variances / variances.max(), _EPSILON)
    weighted: np.ndarray = weights @ trials / weights.sum()
    return weighted
