"""Averages that give some trials less weight. Arrays have shape (n_trials, n_times)."""

from __future__ import annotations

import numpy as np

_EPSILON = np.finfo(float).eps
_MOST_PASSES = 200
# In MADs, so that the result does not depend on the data's unit.
_SETTLED = 1e-7


def median(trials: np.ndarray) -> np.ndarray:
    """Return the median at each time. Sorting rows is several times as fast as `np.median`."""
    ordered = trials.T.copy()
    ordered.sort()
    n = len(trials)
    middle: np.ndarray = (ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / 2
    return middle


def robust_mean(trials: np.ndarray, offset: float = 3) -> np.ndarray:
    """Return SPM's robust average (Litvak et al. 2011) at each time."""
    estimate = median(trials)
    residuals = trials - estimate
    # median |r - median r| is the same whatever the estimate, so one computation serves all passes.
    mad = median(np.abs(residuals))
    varies = mad > 0
    estimate[varies] += mad[varies] * _reweigh(residuals.T[varies] / mad[varies, None], offset)
    return estimate


def _reweigh(scores: np.ndarray, offset: float) -> np.ndarray:
    """Iterate each row's weighted mean from 0 until it settles. A row holds one time's trials."""
    centres = np.zeros(len(scores))
    moving = np.arange(len(scores))
    buffer = np.empty(scores.shape)
    for _ in range(_MOST_PASSES - 1):
        if not len(moving):
            break
        w = np.subtract(scores, centres[moving, None], out=buffer[: len(moving)])
        np.abs(w, out=w)
        w -= offset
        np.clip(w, 0, 1, out=w)  # u = max(|r| / MAD - offset, 0), and from 1 on all are alike
        w *= w
        w -= 1
        w *= w  # w = (1 - u²)²
        w += _EPSILON
        updated = np.einsum("ij,ij->i", w, scores) / w.sum(axis=1)
        unsettled = np.abs(updated - centres[moving]) > _SETTLED
        centres[moving] = updated
        if not unsettled.all():
            moving, scores = moving[unsettled], scores[unsettled]
    return centres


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
