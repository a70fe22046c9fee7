"""Find independent components in samples of shape (n_channels, n_samples), with zero mean."""

from __future__ import annotations

import numpy as np

from erpkit_cleaning.infomax import picard

MOST_ITERATIONS = 300
TOLERANCE = 1e-4


def principal_axes(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance and direction of as many axes as the data's rank, largest first."""
    variances, axes = np.linalg.eigh(data @ data.T / data.shape[1])
    variances, axes = variances[::-1], axes[:, ::-1]
    real = variances > 1e-11 * variances[0]
    if real.any():
        # A file's rounding fills a lost dimension with noise, far below that of any sensor.
        real &= variances > 1e-4 * np.median(variances[real])
    axes = axes[:, real]
    return variances[real], axes * _signs(axes)


def decompose(
    data: np.ndarray, variances: np.ndarray, axes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Run Picard within the given principal axes.

    Returns the maps (n_channels, n_components), the filters (n_components, n_channels), and whether
    it converged. Components have unit variance and a positive peak, and the largest comes first.
    """
    whitener = (axes / np.sqrt(variances)).T
    start = np.linalg.qr(rng.standard_normal((len(variances),) * 2))[0]
    found = picard(whitener @ data, start, MOST_ITERATIONS, TOLERANCE)
    rotation = found.unmixing / found.sources.std(axis=1, keepdims=True)
    maps = (axes * np.sqrt(variances)) @ np.linalg.inv(rotation)
    order, signs = np.argsort(-(maps**2).sum(axis=0)), _signs(maps)
    filters = signs[:, None] * rotation @ whitener
    return (maps * signs)[:, order], filters[order], found.steps < MOST_ITERATIONS - 1


def _signs(columns: np.ndarray) -> np.ndarray:
    return np.sign(columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])])
