"""The joint DISTATIS of Gilley et al. (2017), eqs. 8 to 30. A map is (n_frequencies, n_times)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erpkit_mmr_tf.density import cumulative


@dataclass(frozen=True)
class Weights:
    """The eigenvectors kept of one compromise matrix, the largest first."""

    vectors: np.ndarray
    """Of unit length (eqs. 20 and 21), shape (n_points, n_kept)."""
    shares: np.ndarray
    """The paper's pvaf of each."""
    first: float
    """The first eigenvalue."""


@dataclass(frozen=True)
class Compromise:
    """The projected maps, on one scale from 0 to 1 that the paper calls relative probability."""

    conditions: np.ndarray
    """Shape (n_conditions, n_frequencies, n_times)."""
    spectral: Weights
    temporal: Weights
    spectral_contribution: float

    @property
    def group(self) -> np.ndarray:
        """The mean of the conditions."""
        return self.conditions.mean(axis=0)  # Eq. 28


def has_shape(values: np.ndarray) -> bool:
    """Tell whether a map varies along both axes, without which eqs. 13 and 14 divide by 0."""
    return bool(np.isfinite(values).all() and all(np.ptp(values, axis).any() for axis in (0, 1)))


def cross_products(values: np.ndarray) -> np.ndarray:
    """Return the centred cross-products of a map's rows, with a first eigenvalue of 1."""
    centred = values - values.mean(axis=0)  # Eq. 10
    # Eqs. 8, 9, 11 and 12. The printed -1/2 leaves no positive eigenvalue, and +1/2 cancels below.
    products = centred @ centred.T
    # Both products of a matrix with its transpose have this eigenvalue, so take the smaller one.
    smaller = products if len(centred) <= centred.shape[1] else centred.T @ centred
    return products / np.linalg.eigvalsh(smaller)[-1]  # Eqs. 13 and 14


def weights(conditions: Sequence[Sequence[np.ndarray]], min_share: float) -> Weights:
    """Decompose the compromise of the maps' rows. The first eigenvector is always kept."""
    means = [sum(map(cross_products, maps)) / len(maps) for maps in conditions]  # Eqs. 15 and 16
    values, vectors = np.linalg.eigh(np.mean(means, axis=0))  # Eqs. 17 and 18
    roots = np.sqrt(np.maximum(values[::-1], 0))
    shares = roots / roots.sum()  # Eq. 19
    count = max(int(np.sum(shares >= min_share)), 1)
    kept = vectors[:, ::-1][:, :count]
    signs = np.sign(kept[abs(kept).argmax(axis=0), np.arange(count)])
    return Weights(kept * signs, shares[:count], float(values[-1]))


def compromise(conditions: Sequence[Sequence[np.ndarray]], min_share: float = 0.01) -> Compromise:
    """Project each condition's maps on what all share. Every condition counts equally."""
    spectral = weights(conditions, min_share)
    temporal = weights([[values.T for values in maps] for maps in conditions], min_share)
    part = spectral.first / (spectral.first + temporal.first)  # Eqs. 22 and 23
    # Eq. 27. The projection is linear, so the mean of projections is the projection of the mean.
    means = np.array([sum(maps) / len(maps) for maps in conditions])
    over_frequency = spectral.vectors @ (spectral.vectors.T @ means)  # Eq. 24
    over_time = means @ temporal.vectors @ temporal.vectors.T  # Eq. 25
    projected = part * over_frequency + (1 - part) * over_time  # Eq. 26
    relative = (projected - projected.min()) / np.ptp(projected)
    return Compromise(relative, spectral, temporal, part)


def quasi_likelihood(conditions: np.ndarray) -> np.ndarray:
    """Return the qLE map of the conditions' projections."""
    bound = conditions.max(axis=0)  # Eq. 29
    return cumulative(bound, conditions.mean(axis=0)) ** 2  # Eq. 30
