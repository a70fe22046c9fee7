"""Fit straight lines to finite signals of shape (n_trials, n_times)."""

from __future__ import annotations

import numpy as np


def rise(data: np.ndarray) -> np.ndarray:
    """Return the change of each row's least-squares line, from the first sample to the last."""
    ramp = np.linspace(-0.5, 0.5, data.shape[1])
    return data @ ramp / (ramp @ ramp)


def least_scatter(data: np.ndarray, width: int) -> np.ndarray:
    """Return each row's smallest RMS about the line through any `width` consecutive samples."""
    data = data - data.mean(axis=1, keepdims=True)
    index = np.arange(data.shape[1])

    def sums(values: np.ndarray) -> np.ndarray:
        running = np.cumsum(np.pad(values, [(0, 0), (1, 0)]), axis=1)
        return running[:, width:] - running[:, :-width]

    total = sums(data)
    moment = sums(data * index) - total * (index[: total.shape[1]] + (width - 1) / 2)
    squares = sums(data**2) - total**2 / width - moment**2 / (width * (width**2 - 1) / 12)
    return np.sqrt(np.maximum(squares.min(axis=1), 0) / width)
