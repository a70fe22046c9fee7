"""Half-widths of 95% confidence intervals. Subjects lie along the first axis; NaN is missing."""

import numpy as np
from scipy.special import stdtrit


def mean(values: np.ndarray) -> np.ndarray:
    """Return the mean over the subjects who have a value."""
    n = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0, dtype=float) / np.where(n, n, np.nan)


def t_interval(sd: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return t(0.975, n − 1) SD / √n, which is NaN for fewer than two subjects."""
    sizes = np.arange(2, max(int(np.max(n, initial=0)), 1) + 1)
    factors = np.r_[np.nan, np.nan, stdtrit(sizes - 1, 0.975) / np.sqrt(sizes)]
    return factors[n] * sd


def of_mean(values: np.ndarray) -> np.ndarray:
    """Return the ordinary interval of the mean over subjects."""
    n = np.isfinite(values).sum(axis=0)
    squares = np.nansum((values - mean(values)) ** 2, axis=0)
    return t_interval(np.sqrt(squares / np.maximum(n - 1, 1)), n)


def within_subject(cells: list[np.ndarray]) -> list[np.ndarray]:
    """Return the Cousineau–Morey interval of each cell, from the subjects who have every cell.

    A cell that nobody has, such as a channel that one variant lacks, does not count.
    """
    present = [np.isfinite(cell).any(axis=0) for cell in cells]
    n_cells = np.sum(present, axis=0)
    n_cells = np.where(n_cells > 1, n_cells, np.nan)
    own = sum(np.where(has, cell, 0.0) for has, cell in zip(present, cells, strict=True)) / n_cells
    # Cousineau (2005) removes each subject's mean. Morey (2008) restores the variance so lost.
    return [of_mean(cell - own) * np.sqrt(n_cells / (n_cells - 1)) for cell in cells]
