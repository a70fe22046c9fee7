"""Estimate the noise of an average from the baselines of its trials."""

from __future__ import annotations

import numpy as np

FEWEST_TRIALS = 10
LEAST_SHRINKAGE = 0.1
# About as many independent samples as 100 ms hold below 30 Hz.
_SAMPLES_A_TRIAL = 5


def deviations(baselines: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each sensor's SD in the weighted average of (n_trials, n_sensors, n_times)."""
    # The median keeps a few artefacts from deciding a sensor's weight.
    return np.sqrt(np.median(baselines.var(axis=-1, ddof=1) * weights[:, None], axis=0))


def whitener(baselines: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the matrix that makes the average's noise white, given its SDs `sizes`.

    The sensors' correlations are shrunk toward zero, and with too few trials are left out.
    """
    n_trials, n_sensors, _ = baselines.shape
    if n_trials < FEWEST_TRIALS:
        return np.diag(1 / sizes)
    scaled = (baselines - baselines.mean(axis=-1, keepdims=True)) / sizes[:, None]
    # Each trial counts equally, however large its artefacts.
    scaled /= np.linalg.norm(scaled, axis=(1, 2), keepdims=True).clip(min=1e-12)
    products = np.tensordot(scaled, scaled, axes=([0, 2], [0, 2]))
    correlations = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    shrinkage = max(LEAST_SHRINKAGE, n_sensors / (n_sensors + _SAMPLES_A_TRIAL * n_trials))
    shrunk = (1 - shrinkage) * correlations + shrinkage * np.eye(n_sensors)
    return np.linalg.inv(np.linalg.cholesky(shrunk)) / sizes
