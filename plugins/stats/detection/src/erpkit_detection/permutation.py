"""Permutation tests over time, on arrays of shape (n_trials, n_times).

One set of trials is tested against zero by flipping signs, and two against each other by
permuting labels. Every test is two-sided.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

# In the data's unit. Trials closer than this differ by rounding alone.
FLAT = 1e-9
# A draw that repeats the real labels must count as a tie, whatever the order of summation.
_TIE = 1 - 1e-7
_BLOCK = 256


def smallest_p(sizes: Sequence[int]) -> float:
    """Return the least p that all arrangements of so many trials could give."""
    if len(sizes) == 1:
        return 2.0 ** (1 - sizes[0])
    return (2 if sizes[0] == sizes[1] else 1) / math.comb(sum(sizes), sizes[0])


def arrangements(sizes: Sequence[int], count: int, rng: np.random.Generator) -> np.ndarray:
    """Return shape (1 + count, n_trials): the real signs or labels, and then random ones.

    Signs are 1 and -1. A label is 1 for the first set and 0 for the second.
    """
    if len(sizes) == 1:
        return np.vstack([np.ones(sizes[0]), rng.choice([-1.0, 1.0], (count, sizes[0]))])
    labels = np.tile(np.repeat([1.0, 0.0], sizes), (1 + count, 1))
    rng.permuted(labels[1:], axis=1, out=labels[1:])
    return labels


def t_values(sets: Sequence[np.ndarray], draws: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the one-sample or Welch's t of each row of `draws`, a block of rows at a time.

    Where all trials are alike, t is 0.
    """
    data = np.concatenate(sets)
    varies = np.ptp(data, axis=0) > FLAT
    data = (data - data.mean(axis=0) if len(sets) == 2 else data) * varies
    squares = data**2
    total = squares.sum(axis=0)
    # Keeps t finite, and the same in each tie, if an arrangement leaves no variance.
    least = np.where(varies, 1e-12 * total / len(data), 1)
    n, m = len(sets[0]), len(sets[-1])
    for start in range(0, len(draws), _BLOCK):
        block = draws[start : start + _BLOCK]
        sums = block @ data
        if len(sets) == 1:
            effect = sums / n
            variance = (total - sums**2 / n) / (n * (n - 1))
        else:
            # The data is centred, so the second set's sums are minus the first's.
            effect, own = sums * (1 / n + 1 / m), block @ squares
            variance = (own - sums**2 / n) / (n * (n - 1))
            variance += (total - own - sums**2 / m) / (m * (m - 1))
        yield effect / np.sqrt(np.maximum(variance, least))


def max_t(sets: Sequence[np.ndarray], draws: np.ndarray) -> np.ndarray:
    """Return each sample's p against the largest |t| of each arrangement."""
    real, largest = _scan(sets, draws, lambda t: np.abs(t).max(axis=1))
    return _share_reaching(largest, np.abs(real))


def uncorrected(sets: Sequence[np.ndarray], draws: np.ndarray) -> np.ndarray:
    """Return each sample's p against its own |t| in each arrangement."""
    real = np.abs(next(t_values(sets, draws[:1]))) * _TIE
    reaching = sum((np.abs(t) >= real).sum(axis=0) for t in t_values(sets, draws[1:]))
    return (1 + np.asarray(reaching)) / len(draws)


def cluster(sets: Sequence[np.ndarray], draws: np.ndarray, threshold: float) -> np.ndarray:
    """Return the p of each sample's cluster, against each arrangement's largest mass."""
    real, largest = _scan(sets, draws, lambda t: masses(t, threshold).max(axis=1))
    return _share_reaching(largest, masses(real[None], threshold)[0])


def masses(t: np.ndarray, threshold: float) -> np.ndarray:
    """Give each sample the sum of |t| over its run beyond `threshold` with one sign, or else 0."""
    side = (t > threshold).astype(np.int8) - (t < -threshold)
    starts = np.ones(t.shape, dtype=bool)
    starts[:, 1:] = side[:, 1:] != side[:, :-1]
    first = np.flatnonzero(starts)
    sums = np.add.reduceat((t * side).ravel(), first)
    return np.repeat(sums, np.diff(first, append=t.size)).reshape(t.shape)


def critical_t(sizes: Sequence[int], alpha: float) -> float:
    """Return the two-sided critical t, with Welch's degrees of freedom for equal variances."""
    from scipy.special import stdtrit

    df = sum(1 / n for n in sizes) ** 2 / sum(1 / (n**2 * (n - 1)) for n in sizes)
    return float(stdtrit(df, 1 - alpha / 2))


def margin(sets: Sequence[np.ndarray]) -> np.ndarray:
    """Return half the width of the 95% interval of the mean or difference, at each sample."""
    from scipy.special import stdtrit

    parts = [np.maximum(x.var(axis=0, ddof=1) / len(x), FLAT**2) for x in sets]
    df = sum(parts) ** 2 / sum(v**2 / (len(x) - 1) for v, x in zip(parts, sets, strict=True))
    return np.asarray(stdtrit(df, 0.975) * np.sqrt(sum(parts)))


def _scan(
    sets: Sequence[np.ndarray], draws: np.ndarray, score: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the real t, and the score of each random arrangement."""
    real = next(t_values(sets, draws[:1]))[0]
    return real, np.concatenate([score(t) for t in t_values(sets, draws[1:])])


def _share_reaching(null: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Return (1 + exceedances) / (1 + permutations)."""
    exceedances = len(null) - np.searchsorted(np.sort(null), real * _TIE)
    return (1 + exceedances) / (1 + len(null))
