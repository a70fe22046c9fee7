"""Each choice's share of the variance between the variants' results.

`codes` has shape (n_variants, n_choices), and numbers each choice's levels. `values` has shape
(n_variants, n_subjects), with NaN if missing. `first` is the mask of the first group, or None.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from erpkit_group.max_t import BLOCK
from erpkit_group.rounding import RELATIVE

RESAMPLES = 1000


@dataclass(frozen=True)
class Shares:
    """Shares and their 95% intervals, each of shape (n_choices + 1,). The last is interactions."""

    share: np.ndarray
    low: np.ndarray
    high: np.ndarray


def shares(
    codes: np.ndarray,
    values: np.ndarray,
    null: np.ndarray,
    first: np.ndarray | None,
    rng: np.random.Generator,
) -> dict[str, Shares]:
    """Return the shares of ``mean`` and of ``d``, which is the distance from `null` in SDs."""
    n = values.shape[1]
    groups = [np.ones(n, dtype=bool)] if first is None else [first, ~first]
    # How often each subject is drawn. The first row is the sample itself.
    draws = np.ones((1 + RESAMPLES, n))
    for group in groups:
        size = int(group.sum())
        draws[1:, group] = rng.multinomial(size, np.full(size, 1 / size), RESAMPLES)
    full = _MainEffects(codes)
    reduced = [_MainEffects(np.delete(codes, own, axis=1)) for own in range(codes.shape[1])]
    parts: dict[str, list[np.ndarray]] = {"mean": [], "d": []}
    step = max(1, BLOCK // len(values))
    for start in range(0, len(draws), step):
        effects = _effects(values, null, groups, draws[start : start + step])
        for name, effect in effects.items():
            parts[name].append(_split(effect, full, reduced))
    return {name: _with_intervals(np.hstack(own)) for name, own in parts.items()}


def is_balanced(codes: np.ndarray) -> bool:
    """Tell whether the variants are every combination of the levels."""
    return len(codes) == np.prod([len(np.unique(column)) for column in codes.T], dtype=float)


class _MainEffects:
    """The least-squares fit of one main effect for each choice."""

    def __init__(self, codes: np.ndarray) -> None:
        from scipy.linalg import orth
        from scipy.sparse import csr_array

        n = len(codes)
        columns = [np.unique(column, return_inverse=True)[1] for column in codes.T]
        *rest, longest = sorted(columns, key=np.max) or [np.zeros(n, dtype=int)]
        # The choice with most levels, perhaps thousands, is fitted by its levels' means.
        weights = 1 / np.sqrt(np.bincount(longest))[longest]
        self.means = csr_array((weights, (longest, np.arange(n))))
        dummies = [column == level for column in rest for level in range(1, column.max() + 1)]
        left = np.array(dummies, dtype=float).reshape(-1, n).T
        left = left - self.means.T @ (self.means @ left)
        left = left[:, np.linalg.norm(left, axis=0) > 1e-9]
        self.basis = orth(left, rcond=1e-9) if left.size else left

    def explained(self, y: np.ndarray) -> np.ndarray:
        """Return the fitted sum of squares of each centred column."""
        by_means = np.sum((self.means @ y) ** 2, axis=0)
        return np.asarray(by_means + np.sum((self.basis.T @ y) ** 2, axis=0))


def _effects(
    values: np.ndarray, null: np.ndarray, groups: list[np.ndarray], draws: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the mean and d of each resample, shape (n_variants, n_resamples)."""
    means, squares, df = [], np.zeros(1), np.zeros(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        for group in groups:
            own, counts = values[:, group], draws[:, group].T
            centre = np.nanmean(own, axis=1, keepdims=True)
            x, n = np.nan_to_num(own - centre), np.isfinite(own) @ counts
            shift = x @ counts / n
            means.append(centre + shift)
            squares = squares + x**2 @ counts - n * shift**2
            df = df + n - 1
        mean = means[0] - sum(means[1:])
        sd = np.sqrt(squares / df)
        varies = sd > RELATIVE * np.nanstd(values, axis=1, keepdims=True)
        return {"mean": mean, "d": np.where(varies, (mean - null[:, None]) / sd, np.nan)}


def _split(effect: np.ndarray, full: _MainEffects, reduced: list[_MainEffects]) -> np.ndarray:
    """Return what the fit loses without each choice, and what it leaves, over the total."""
    y = effect - effect.mean(axis=0)
    total = np.sum(y**2, axis=0)
    total[total <= RELATIVE**2 * np.sum(effect**2, axis=0)] = np.nan
    fitted = full.explained(y)
    lost = [fitted - fit.explained(y) for fit in reduced]
    return np.clip(np.array([*lost, total - fitted]) / total, 0, 1).round(12)


def _with_intervals(found: np.ndarray) -> Shares:
    """Take percentiles over the resamples that have shares, if at least half do."""
    share, resampled = found[:, 0], found[:, 1:]
    usable = np.isfinite(resampled).all(axis=0)
    if usable.mean() < 0.5 or np.isnan(share).any():
        return Shares(share, np.full_like(share, np.nan), np.full_like(share, np.nan))
    low, high = np.percentile(resampled[:, usable], [2.5, 97.5], axis=1)
    return Shares(share, low, high)
