"""The standardized map, and the permutation test of its maximum.

A mask `deviant` marks the first side's trials. With ``None``, the trials are paired differences.
"""

from __future__ import annotations

import numpy as np

from erpkit_mmr_tf.wavelets import Morlet

BLOCK = 128
TINY = np.finfo(float).tiny


def standardized_map(morlet: Morlet, spectra: np.ndarray, deviant: np.ndarray | None) -> np.ndarray:
    """Return |mean difference|² over its squared standard error: Welch's t² for complex values."""
    sides = [spectra] if deviant is None else [spectra[deviant], spectra[~deviant]]
    means = [side.mean(axis=0) for side in sides]
    residuals = [
        (side - mean) / np.sqrt(len(side) * (len(side) - 1))
        for side, mean in zip(sides, means, strict=True)
    ]
    variance = morlet.power(np.concatenate(residuals))
    difference = morlet.transform(means[0] - sum(means[1:]), corrected=False)
    # Below this floor, a variance is rounding error.
    floor = 1e-12 * variance.max(axis=1, keepdims=True) + TINY
    return np.abs(difference) ** 2 / np.maximum(variance, floor)


def maxima(points: np.ndarray, labels: np.ndarray, paired: bool) -> np.ndarray:
    """Return the largest standardized value under each row of `labels`.

    `points` is complex, of shape (n_trials, n_points). `labels` is boolean, of shape
    (n_rows, n_trials), and marks the first side, or the differences that keep their sign.
    """
    count = len(points)
    points = points if paired else points - points.mean(axis=0)
    squares = points.real**2 + points.imag**2
    # Scaled so that each point's squares add up to 1.
    totals = squares.sum(axis=0) + TINY
    points = points / np.sqrt(totals)
    columns = np.hstack([points.real, points.imag, *([] if paired else [squares / totals])])
    found = []
    for start in range(0, len(labels), BLOCK):
        block = labels[start : start + BLOCK].astype(float)
        sums = np.hsplit((2 * block - 1 if paired else block) @ columns, 2 if paired else 3)
        power = sums[0] ** 2 + sums[1] ** 2
        if paired:
            factor, variance = 1 / count**2, (1 - power / count) / (count * (count - 1))
        else:
            # The points are centred, so the second side's sum is minus the first's.
            a = int(labels[0].sum())
            b = count - a
            factor = (1 / a + 1 / b) ** 2
            variance = (sums[2] - power / a) / (a * (a - 1))
            variance += (1 - sums[2] - power / b) / (b * (b - 1))
        found.append(factor * (power / np.maximum(variance, 1e-15 / count**2)).max(axis=1))
    return np.concatenate(found)


def null_maxima(
    points: np.ndarray, deviant: np.ndarray | None, permutations: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the observed maximum, followed by one for each random relabelling."""
    if deviant is None:
        labels = rng.random((permutations + 1, len(points))) < 0.5
    else:
        labels = rng.permuted(np.tile(deviant, (permutations + 1, 1)), axis=1)
    labels[0] = True if deviant is None else deviant
    return maxima(points, labels, deviant is None)


def p_value(found: np.ndarray) -> float:
    """Return (1 + exceedances) / (1 + permutations). Ties, up to rounding, are exceedances."""
    return float(np.mean(found >= found[0] * (1 - 1e-9)))
