"""Cumulative distributions by Botev's kernel density estimate."""

from __future__ import annotations

import numpy as np


def cumulative(sample: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the sample's smoothed distribution function at the values `at`, in their shape.

    Where Botev's equation for the bandwidth has no root, as with a handful of distinct values,
    this is the unsmoothed distribution function.
    """
    from kde_diffusion import kde1d

    sample = np.ravel(sample)
    if np.ptp(sample) > 1e-9 * np.abs(sample).max():
        try:
            with np.errstate(all="ignore"):
                density, starts, _ = kde1d(sample, 2**12 if sample.size > 50_000 else 2**10)
        except ValueError:
            pass
        else:
            # A bandwidth under one bin rings, and can leave the density below zero.
            totals = np.maximum.accumulate(np.cumsum(np.r_[0, density])).clip(0)
            edges = np.r_[starts, 2 * starts[-1] - starts[-2]]
            return np.interp(at, edges, totals / totals[-1])
    return np.searchsorted(np.sort(sample), at, side="right") / sample.size
