"""REML for a covariance with one free variance in each error stratum.

A stratum is the set of contrasts of one within-subject term. Its variance need only be positive,
so no stratum is pooled with another (Nelder 1954; Patterson and Thompson 1971).
"""

from dataclasses import dataclass

import numpy as np

MOST_STEPS = 2000
# The fit ends when each stratum's scaled sum of squares is this near to its expectation.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Solution:
    """Generalised least squares at given variances. Contrasts are in units of their SD."""

    variances: np.ndarray
    """Shape (n_strata,)."""
    beta: np.ndarray
    root: np.ndarray
    """The covariance of `beta` is ``root @ root.T``."""
    residuals: np.ndarray
    """Shape (n_subjects, n_contrasts). A missing cell has its predicted value."""
    observed: np.ndarray
    """Projects each subject's contrasts on what was seen: (n_subjects, n_contrasts, same)."""
    fitted: np.ndarray
    """An orthonormal basis of the fixed effects: (n_subjects, n_contrasts, n_coefficients)."""
    strata: np.ndarray
    """1 where a contrast belongs to a stratum: (n_strata, n_contrasts)."""

    def expected_squares(self) -> np.ndarray:
        """Return the expected sum of the squared residuals of each stratum."""
        return self.strata @ (np.einsum("ijj->j", self.observed) - (self.fitted**2).sum((0, 2)))

    def satterthwaite(self, own: np.ndarray) -> float:
        """Return the df of the summed variance of these coefficients, by expected information."""
        parts = [self.fitted[:, row > 0].reshape(-1, len(self.beta)) for row in self.strata]
        shares = np.array([part.T @ part for part in parts])
        hat = self.fitted @ self.fitted.transpose(0, 2, 1)
        information = self.strata @ (self.observed * (self.observed - 2 * hat)).sum(0)
        information = information @ self.strata.T + np.einsum("sij,tij->st", shares, shares)
        axes = np.linalg.qr(self.root[own].T)[0]
        slopes = ((shares @ axes) * axes).sum((1, 2)) / axes.shape[1]
        return float(1 / (slopes @ np.linalg.lstsq(information, slopes, rcond=1e-14)[0]))


def reml(
    values: np.ndarray, b: np.ndarray, basis: np.ndarray, strata: np.ndarray, start: np.ndarray
) -> Solution | None:
    """Fit ``kron(b, basis)`` to values of shape (n_subjects, n_cells). None if it fails.

    `basis` has orthonormal contrasts as columns. Complete data need one step.
    """
    variances = start
    for _ in range(MOST_STEPS):
        try:
            found = least_squares(values, b, basis, strata, variances)
        except np.linalg.LinAlgError:
            return None
        squares, expected = strata @ (found.residuals**2).sum(0), found.expected_squares()
        if not (squares > 0).all() or not (expected > 0).all():
            return None
        if np.abs(squares - expected).max() < TOLERANCE:
            return found
        variances = variances * squares / expected
    return None


def least_squares(
    values: np.ndarray, b: np.ndarray, basis: np.ndarray, strata: np.ndarray, variances: np.ndarray
) -> Solution:
    """Estimate the fixed effects, given each stratum's variance."""
    n, cells = values.shape
    sd, missing = np.sqrt(variances @ strata), np.isnan(values)
    scaled = basis / sd
    observed = np.tile(np.eye(cells), (n, 1, 1))
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        who = counts == count
        gaps = np.nonzero(missing[who])[1].reshape(-1, count)
        lost = np.linalg.qr(scaled[gaps].transpose(0, 2, 1))[0]
        observed[who] -= lost @ lost.transpose(0, 2, 1)
    y = (observed @ (np.nan_to_num(values) @ scaled)[:, :, None]).ravel()
    x = (b[:, None, :, None] * observed[:, :, None, :]).reshape(n * cells, -1)
    root = np.linalg.inv(np.linalg.cholesky(x.T @ x)).T
    fitted = x @ root
    weights = fitted.T @ y
    root = root * np.tile(sd, b.shape[1])[:, None]
    residuals = (y - fitted @ weights).reshape(n, cells)
    return Solution(
        variances, root @ weights, root, residuals, observed, fitted.reshape(n, cells, -1), strata
    )
