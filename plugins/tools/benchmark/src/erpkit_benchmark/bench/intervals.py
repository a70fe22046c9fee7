"""Summaries over independent repeats, each as its value and the ends of a 95% interval."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_Z, _RESAMPLES = 1.959963984540054, 2000
# With fewer repeats, a percentile bootstrap is far too narrow to print.
FEWEST_TO_RESAMPLE = 10
_SUMMARIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mean": lambda x: x.mean(axis=-1),
    "rate": lambda x: x.mean(axis=-1),
    "sd": lambda x: x.std(axis=-1, ddof=1),
    "rms": lambda x: np.sqrt((x**2).mean(axis=-1)),
    "median": lambda x: np.median(x, axis=-1),
}


def estimate(values: np.ndarray, summary: str, seed: int = 0) -> tuple[float, float, float]:
    """Summarise one method's values, shape (n_repeats,)."""
    if len(values) < 1 + (summary == "sd"):
        return np.nan, np.nan, np.nan
    if summary == "rate":
        return _wilson(values)
    if summary == "mean":
        return _student(values)
    return _bootstrap(lambda picks: _SUMMARIES[summary](values[picks]), len(values), seed)


def difference(
    first: np.ndarray, second: np.ndarray, summary: str, seed: int = 0
) -> tuple[float, float, float]:
    """Summarise `first` minus `second`, whose values come from the same cases in one order."""
    if len(first) < 1 + (summary == "sd"):
        return np.nan, np.nan, np.nan
    if summary == "rate":
        # Bonett and Price (2012): one more discordant pair each way, so the width is never zero.
        n = len(first) + 2
        more, fewer = ((first > second).sum() + 1) / n, ((first < second).sum() + 1) / n
        half = _Z * np.sqrt((more + fewer - (more - fewer) ** 2) / n)
        low, high = np.clip([more - fewer - half, more - fewer + half], -1, 1)
        return float((first - second).mean()), float(low), float(high)
    if summary == "mean":
        return _student(first - second)
    of = _SUMMARIES[summary]
    return _bootstrap(lambda picks: of(first[picks]) - of(second[picks]), len(first), seed)


def _student(values: np.ndarray) -> tuple[float, float, float]:
    from scipy.special import stdtrit

    n, mean = len(values), float(values.mean())
    half = float(stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n)) if n > 1 else np.nan
    return mean, mean - half, mean + half


def _wilson(hits: np.ndarray) -> tuple[float, float, float]:
    n, rate = len(hits), float(hits.mean())
    centre = (n * rate + _Z**2 / 2) / (n + _Z**2)
    half = float(_Z * np.sqrt(n * rate * (1 - rate) + _Z**2 / 4) / (n + _Z**2))
    return rate, centre - half if rate > 0 else 0.0, centre + half if rate < 1 else 1.0


def _bootstrap(
    of: Callable[[np.ndarray], np.ndarray], n: int, seed: int
) -> tuple[float, float, float]:
    value = float(of(np.arange(n)))
    if n < FEWEST_TO_RESAMPLE:
        return value, np.nan, np.nan
    picks = np.random.default_rng(seed).integers(n, size=(_RESAMPLES, n))
    low, high = np.quantile(of(picks), [0.025, 0.975])
    return value, float(low), float(high)
