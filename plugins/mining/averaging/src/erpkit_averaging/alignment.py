"""Woody's (1967) adaptive filter. Arrays have shape (n_trials, n_channels, n_times)."""

from __future__ import annotations

import numpy as np

MOST_PASSES = 50


def shifted_mean(trials: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Move each trial earlier by its lag, and average at each time the trials that reach it."""
    n_times = trials.shape[-1]
    total, count = np.zeros(trials.shape[1:]), np.zeros(n_times)
    for trial, lag in zip(trials, lags, strict=True):
        start, stop = max(-lag, 0), min(n_times - lag, n_times)
        total[:, start:stop] += trial[:, start + lag : stop + lag]
        count[start:stop] += 1
    mean: np.ndarray = total / np.maximum(count, 1)
    return mean


def find_lags(trials: np.ndarray, window: slice, reach: int) -> tuple[np.ndarray, bool]:
    """Return how many samples each trial is late, up to ±`reach`, and whether that settled."""
    # Smallest first, so that a tie (a flat trial) means no shift.
    candidates = np.array(sorted(range(-reach, reach + 1), key=abs))
    padded = np.pad(trials, ((0, 0), (0, 0), (reach, reach)), mode="edge")
    padded -= padded[..., :1].copy()
    lags = np.zeros(len(trials), dtype=int)
    for _ in range(MOST_PASSES):
        aligned = np.zeros((trials.shape[1], window.stop - window.start))
        for trial, start in zip(padded, window.start + reach + lags, strict=True):
            aligned += trial[:, start : start + aligned.shape[1]]
        aligned -= aligned.mean(axis=1, keepdims=True)
        # One copy of the template at each lag turns the cross-correlation into a matrix product.
        templates = np.zeros((len(candidates), *padded.shape[1:]))
        for template, start in zip(templates, window.start + reach + candidates, strict=True):
            template[:, start : start + aligned.shape[1]] = aligned
        products = padded.reshape(len(trials), -1) @ templates.reshape(len(candidates), -1).T
        previous, lags = lags, candidates[products.argmax(axis=1)]
        if np.array_equal(lags, previous):
            return lags, True
    return lags, False
