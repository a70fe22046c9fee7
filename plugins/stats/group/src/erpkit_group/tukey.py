"""Tukey's adjustment for all pairs of several means."""

import numpy as np


def tukey_p(t: float, n_means: int, df: float) -> float:
    """Return the chance that the studentized range of `n_means` means exceeds √2 |t|.

    This is ``scipy.stats.studentized_range.sf`` on a fixed grid. It is several times faster, and
    it integrates the tail itself, where SciPy's 1 - cdf loses small p-values.
    """
    from scipy.special import gammaln, ndtr

    q = np.sqrt(2) * abs(t)
    # The log of s, the estimated over the true SD, from well below the integrand's peak.
    reach = 6 / np.sqrt(df)
    lowest = -0.5 * np.log1p(t**2 / df) - reach - 20 / df
    u, du = np.linspace(lowest, min(reach, 2.5), 120 + int(400 / df), retstep=True)
    density = np.exp(
        np.log(2) + df / 2 * (np.log(df / 2) + 2 * u - np.exp(2 * u)) - gammaln(df / 2)
    )
    # The range exceeds w if the largest mean is at z and another is below z - w.
    w = np.minimum(q * np.exp(u), 60)[:, None]
    offsets, dz = np.linspace(-8, 8, 55, retstep=True)
    z = w / 2 + offsets
    below = ndtr(z)
    with np.errstate(divide="ignore"):
        any_far = -np.expm1((n_means - 1) * np.log1p(-np.minimum(ndtr(z - w) / below, 1)))
    largest = n_means * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * below ** (n_means - 1)
    return float(np.minimum(density @ (largest * any_far).sum(axis=1) * du * dz, 1))
