"""Westfall and Young's step-down maximum t, and the joint test of the mean t.

`values` has shape (n_variants, n_subjects), less the value under the null hypothesis, with NaN if
missing. A pattern is one truth value a subject: the sign is kept, or the subject is in the first
group. It applies to all variants at once, which keeps their correlation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

BLOCK = 200_000
"""How many statistics are in memory at a time."""
# Statistics that agree this closely are equal but for rounding, and count as a tie.
_TIE = 1e-9
# Rounding can take a variance of standardized values to zero or below.
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True)
class Inference:
    """The p-values of one multiverse. None is below 1 / `n_permutations`."""

    p_adjusted: np.ndarray
    """Shape (n_variants,)."""
    p_joint: float
    n_permutations: int
    """The number of patterns, with the observed one."""
    exact: bool
    """Whether these are all that there are."""


def flip_signs(values: np.ndarray, permutations: int, rng: np.random.Generator) -> Inference:
    """Test the variants' means against zero."""
    n = values.shape[1]
    # A pattern and its opposite give the same |t|, so the first subject's sign is kept.
    exact = 2 ** (n - 1) <= permutations
    if exact:
        others = np.array([(True, *rest) for rest in product([True, False], repeat=n - 1)])[1:]
    else:
        others = rng.integers(2, size=(permutations - 1, n), dtype=bool)
    return _step_down(values, _student_t, np.ones(n, dtype=bool), others, exact)


def permute_groups(
    values: np.ndarray, first: np.ndarray, permutations: int, rng: np.random.Generator
) -> Inference:
    """Test the subjects of the mask `first` against the others."""
    n, size = len(first), int(first.sum())
    # Groups of one size give the same |z| when swapped, so the first subject's group is kept.
    mirrored = 2 * size == n
    exact = math.comb(n, size) // (2 if mirrored else 1) <= permutations
    if exact:
        chosen = np.array(list(combinations(range(n), size)))
        others = np.zeros((len(chosen), n), dtype=bool)
        np.put_along_axis(others, chosen, True, axis=1)
        others = others[(others != first).any(axis=1)]
        if mirrored:
            others = others[others[:, 0] == first[0]]
    else:
        others = rng.permuted(np.tile(first, (permutations - 1, 1)), axis=1)
    centred = values - np.nanmean(values, axis=1, keepdims=True)
    return _step_down(centred, _welch_z, first, others, exact)


def t_to_z(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return the normal deviate with the same tail area as Student's t."""
    from scipy.special import ndtri, stdtr

    # Hill's (1970) expansion, as the distribution itself is too slow for millions of values.
    a = df - 0.5
    b = 48 * a**2
    y = a * np.log1p(t**2 / df)
    inner = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y**2 + 100 + b)
    z = ((inner + y + 3) / b + 1) * np.sqrt(y)
    few = df < 4
    z[few] = -ndtri(stdtr(df[few], -np.abs(t[few])))
    return np.asarray(np.copysign(z, t))


def _step_down(
    values: np.ndarray,
    statistic: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    observed: np.ndarray,
    others: np.ndarray,
    exact: bool,
) -> Inference:
    present = np.isfinite(values).T.astype(float)
    x = np.nan_to_num(values / np.sqrt(np.nanmean(values**2, axis=1, keepdims=True))).T
    found = statistic(observed[None], x, present)[0]
    order = np.argsort(np.abs(found))
    x, present = x[:, order], present[:, order]
    bars = np.abs(found[order]) * (1 - _TIE) - _TIE
    joint_bar = abs(found.mean()) * (1 - _TIE) - _TIE
    # The observed pattern counts once.
    reached, joint_reached = np.ones(len(order)), 1
    step = max(1, BLOCK // len(order))
    for start in range(0, len(others), step):
        null = statistic(others[start : start + step], x, present)
        joint_reached += int(np.sum(np.abs(null.mean(axis=1)) >= joint_bar))
        # Each variant meets the maximum over itself and all that were observed to be weaker.
        reached += np.sum(np.maximum.accumulate(np.abs(null), axis=1) >= bars, axis=0)
    total = len(others) + 1
    p_adjusted = np.empty(len(order))
    # No variant gets a smaller p than a stronger one.
    p_adjusted[order[::-1]] = np.maximum.accumulate(reached[::-1]) / total
    return Inference(p_adjusted, joint_reached / total, total, exact)


def _student_t(kept: np.ndarray, x: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return shape (n_patterns, n_variants). `x` is (n_subjects, n_variants), with 0 if missing."""
    n = present.sum(axis=0)
    mean = np.where(kept, 1.0, -1.0) @ x / n
    # The values' mean square is 1, whatever their signs.
    return np.asarray(mean * np.sqrt((n - 1) / np.maximum(1 - mean**2, _LEAST_VARIANCE)))


def _welch_z(first: np.ndarray, x: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Do the same for groups. Where a pattern leaves a group fewer than two values, z is 0."""
    means, errors, dfs, testable = [], [], [], np.array(True)
    for group in (first.astype(float), (~first).astype(float)):
        n = group @ present
        testable = testable & (n >= 2)
        n = np.maximum(n, 2)
        means.append(group @ x / n)
        errors.append(np.maximum(group @ x**2 / n - means[-1] ** 2, _LEAST_VARIANCE) / (n - 1))
        dfs.append(n - 1)
    error = errors[0] + errors[1]
    df = error**2 / (errors[0] ** 2 / dfs[0] + errors[1] ** 2 / dfs[1])  # Welch-Satterthwaite
    return np.where(testable, t_to_z((means[0] - means[1]) / np.sqrt(error), df), 0)
