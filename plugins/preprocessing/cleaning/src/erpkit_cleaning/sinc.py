"""Read a sampled signal at evenly spaced new times, by band-limited interpolation.

Positions count old samples, and are exact fractions, so that no error builds up along a recording.

A change in the last digit can lead ICA to other components, which users name by number. So the
sizes of the matrix products here, and the order of their factors, must stay as they are.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

HALF_WIDTH = 32
"""The kernel's reach on each side, in samples of the lower rate."""
BETA = 10.0
PASSBAND = 0.8
"""The share of the new Nyquist frequency that downsampling leaves untouched."""
# About so many old samples are read at a time.
_BLOCK = 8192


@dataclass(frozen=True)
class Signal:
    """A signal of shape (..., n_channels, n_times), which need not be in memory."""

    read: Callable[[int, int], np.ndarray]
    """Returns the samples from start up to stop."""
    n_times: int

    @classmethod
    def of(cls, data: np.ndarray) -> Signal:
        """Read from an array."""
        return cls(lambda start, stop: data[..., start:stop], data.shape[-1])

    def part(self, begin: int, end: int) -> Signal:
        """Return the samples from `begin` up to `end` as a signal of their own."""
        return Signal(lambda start, stop: self.read(begin + start, begin + stop), end - begin)


@dataclass(frozen=True)
class _Group:
    """The `new` samples are the old ones from `start` up to `stop`, times `weights`."""

    new: slice
    start: int
    stop: int
    weights: np.ndarray


def interpolate(signal: Signal, first: Fraction, step: Fraction, out: np.ndarray) -> None:
    """Fill ``out[..., k]`` with the signal at position ``first + k * step``.

    A new sample is NaN if the kernel reaches a missing one.
    """
    block: list[_Group] = []
    for group in _groups(first, step, out.shape[-1]):
        block.append(group)
        # In upsampling, the new samples set the limit, since their weights take the memory.
        longest = max(group.stop - block[0].start, group.new.stop - block[0].new.start)
        if longest >= _BLOCK or group.new.stop == out.shape[-1]:
            _fill(signal, block, out)
            block = []


def _groups(first: Fraction, step: Fraction, n_new: int) -> Iterator[_Group]:
    """Divide the new samples into groups, in order."""
    # After a whole number of the ratio's periods, the same weights come round again.
    period = step.denominator
    size = period * max(48 // period, 1) if period <= 256 else 32
    reach = math.ceil(HALF_WIDTH * max(float(step), 1))
    weights_at = functools.lru_cache(maxsize=1)(_weights)
    # In whole numbers, which are as exact as fractions and much quicker.
    unit = math.lcm(first.denominator, period)
    offset, stride = int(first * unit), int(step * unit)
    for done in range(0, n_new, size):
        count = min(size, n_new - done)
        whole, phase = divmod(offset + done * stride, unit)
        weights = weights_at(phase / unit + reach, stride / unit, count, reach)
        start = whole - reach
        yield _Group(slice(done, done + count), start, start + len(weights), weights)


def _fill(signal: Signal, groups: list[_Group], out: np.ndarray) -> None:
    """Compute successive groups from one reading of the signal."""
    start, stop = groups[0].start, max(group.stop for group in groups)
    # Past its ends, the signal is continued by point reflection, so their mirror images are read.
    before, after = max(-start, 0), max(stop - signal.n_times, 0)
    low = max(min(start, signal.n_times - 1 - after), 0)
    data = signal.read(low, min(max(stop, before + 1), signal.n_times))
    origin = low - before
    filled = slice(groups[0].new.start, groups[-1].new.stop)
    for trial in np.ndindex(data.shape[:-2]):
        old = data[trial]
        with np.errstate(invalid="ignore"):
            if before or after:
                old = np.pad(old, [(0, 0), (before, after)], "reflect", reflect_type="odd")
            new = _weighted(old, origin, groups)
        if not np.isfinite(new).all():
            missing = ~np.isfinite(old)
            new = _weighted(np.where(missing, 0, old), origin, groups)
            reaches = [replace(group, weights=np.abs(group.weights)) for group in groups]
            new[_weighted(missing, origin, reaches) > 0] = np.nan
        out[trial][:, filled] = new


def _weighted(old: np.ndarray, origin: int, groups: list[_Group]) -> np.ndarray:
    """Return the groups' new samples, given the old ones from sample `origin` on."""
    return np.hstack([old[:, x.start - origin : x.stop - origin] @ x.weights for x in groups])


def _weights(first: float, step: float, count: int, reach: int) -> np.ndarray:
    """Return shape (n_old, count), the share of each old sample in each new one."""
    positions = first + step * np.arange(count)
    lags = np.arange(math.ceil(positions[-1]) + reach + 1) - positions[:, None]
    table = _kernel((1 + PASSBAND) / 2 if step > 1 else 1.0)
    weights = np.interp(lags / max(step, 1), *table, left=0, right=0)
    # With an exact sum of one, an offset passes with no ripple, whatever its size.
    return (weights / weights.sum(axis=1, keepdims=True)).T


@functools.cache
def _kernel(cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the Kaiser-windowed sinc. `cutoff` is a share of the lower Nyquist frequency."""
    lags = np.linspace(-HALF_WIDTH, HALF_WIDTH, 2 * HALF_WIDTH * 1024 + 1)
    return lags, np.sinc(cutoff * lags) * np.kaiser(len(lags), BETA)


def hold(values: np.ndarray, first: Fraction, step: Fraction, count: int) -> tuple[np.ndarray, int]:
    """Resample one row of codes, with each onset on its nearest new sample.

    Returns the `count` new values, and the number of onsets that no longer show.
    """
    positions = float(first) + float(step) * np.arange(count)
    held = values[np.clip(np.floor(positions + 1e-6).astype(int), 0, len(values) - 1)]
    onsets = _onsets(values)
    nearest = np.rint((onsets - float(first)) / float(step)).astype(int)
    held[np.clip(nearest, 0, count - 1)] = values[onsets]
    return held, max(len(onsets) - len(_onsets(held)), 0)


def _onsets(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]) & (values != 0))
