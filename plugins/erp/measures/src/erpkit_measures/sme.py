"""Three ways to the standard error of a measure (Luck et al. 2021)."""

from __future__ import annotations

import math

import numpy as np


def analytic(terms: list[np.ndarray]) -> float:
    """Return the error of a sum of independent means, from each one's single-trial values."""
    return math.sqrt(sum(values.var(ddof=1) / len(values) for values in terms))


def from_bootstraps(values: np.ndarray) -> tuple[float, float]:
    """Return the SD of the values that exist, and their share."""
    found = values[np.isfinite(values)]
    return float(found.std(ddof=1)) if len(found) > 1 else math.nan, len(found) / len(values)


def from_halves(values: np.ndarray) -> tuple[float, float]:
    """Return the error from consecutive values of disjoint halves, and the share of whole pairs.

    Disjoint halves are independent, so their difference has twice the variance of one half, and
    four times that of all the trials. The SD over halves would count a selector's own randomness
    twice: it is 20% too high for one that keeps a random 55%.
    """
    differences = values[::2] - values[1::2]
    found = differences[np.isfinite(differences)]
    error = math.sqrt(np.mean(found**2) / 4) if len(found) else math.nan
    return error, len(found) / len(differences)
