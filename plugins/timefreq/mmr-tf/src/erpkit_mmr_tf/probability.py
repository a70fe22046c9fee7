"""The probability map of Gilley et al. (2017), eqs. 1 to 7."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from erpkit_mmr_tf.density import cumulative
from erpkit_mmr_tf.wavelets import Morlet


@dataclass(frozen=True)
class Maps:
    """M, E and MMR_TF, each of shape (n_frequencies, n_window)."""

    difference: np.ndarray
    error: np.ndarray
    probability: np.ndarray


def centre(trials: np.ndarray) -> np.ndarray:
    """Subtract each trial's mean over time."""
    return trials - trials.mean(axis=1, keepdims=True)


def rebuild(trials: np.ndarray, min_variance: float) -> np.ndarray:
    """Drop the principal components with under this share of the centred trials' variance."""
    from scipy.linalg import eigh

    if not min_variance:
        return trials
    wide = trials if len(trials) <= trials.shape[1] else trials.T
    variances, vectors = eigh(wide @ wide.T, driver="evd", overwrite_a=True, check_finite=False)
    strong = variances >= min(min_variance * variances.sum(), variances[-1])
    # Project on whichever is smaller: the components that stay, or those that go.
    if strong.mean() < 0.5:
        rebuilt = vectors[:, strong] @ (vectors[:, strong].T @ wide)
    else:
        rebuilt = wide - vectors[:, ~strong] @ (vectors[:, ~strong].T @ wide)
    return rebuilt if wide is trials else rebuilt.T


def typical(energies: np.ndarray, limit: float | None) -> np.ndarray:
    """Mark the trials whose energy is within `limit` SD of the mean."""
    if limit is None:
        return np.ones(len(energies), dtype=bool)
    # The second term keeps rounding from rejecting among equal energies.
    allowed = limit * energies.std(ddof=1) + 1e-9 * energies.mean()
    return np.abs(energies - energies.mean()) <= allowed


def probability_map(
    morlet: Morlet, spectra: np.ndarray, deviant: np.ndarray, draws: int, rng: np.random.Generator
) -> Maps:
    """Bootstrap the trials of `spectra`, of which the mask `deviant` marks the first side.

    The transform is linear, so a mean of drawn trials is one weighted sum, transformed once.
    """

    def drawn_mean(among: np.ndarray) -> np.ndarray:
        counts = np.bincount(rng.choice(np.flatnonzero(among), draws), minlength=len(spectra))
        return counts / draws @ spectra

    every = np.ones_like(deviant)
    difference = np.abs(morlet.transform(drawn_mean(deviant) - drawn_mean(~deviant))) ** 2  # eq. 2
    error = np.abs(morlet.transform(drawn_mean(every) - drawn_mean(every))) ** 2  # eq. 3
    norms = np.sqrt(np.sum(difference**2 + error**2, axis=1, keepdims=True))
    both = np.stack([difference, error]) / np.maximum(norms, np.finfo(float).tiny)  # eqs. 4, 5
    return Maps(difference, error, cumulative(both, both[0]))  # eqs. 6, 7
