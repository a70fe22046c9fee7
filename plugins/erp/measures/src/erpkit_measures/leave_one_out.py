"""The jackknife's arithmetic. The first axis is always the subjects'."""

from __future__ import annotations

import numpy as np

# As a share of the largest value. Saved averages hold single precision.
_ROUNDING = 1e-9


def subaverages(data: np.ndarray) -> np.ndarray:
    """Return the mean without each subject in turn. NaN counts as absent."""
    present = np.isfinite(data)
    others = present.sum(axis=0) - present
    filled = np.where(present, data, 0)
    return (filled.sum(axis=0) - filled) / np.where(others, others, np.nan)


def retrieved(values: np.ndarray) -> np.ndarray:
    """Return each subject's score from the subaverages' values (Smulders 2010)."""
    n = len(values)
    return n * values.mean(axis=0) - (n - 1) * values


def varies(values: np.ndarray) -> bool:
    """Tell whether the values differ by more than rounding error."""
    return bool(np.ptp(values) > _ROUNDING * np.abs(values).max())
