"""Find pulses on analogue trigger lines. Signals are in volts, shape (n_samples,)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SMALLEST_SWING = 1.0
"""The least distance in volts between the two levels of a trigger line."""


@dataclass(frozen=True)
class Line:
    """A line that moves from its `rest` level across `threshold` during a pulse."""

    rest: float
    threshold: float
    clear: bool
    """Whether one level lasts so much longer that it is surely the resting one."""

    @property
    def polarity(self) -> str:
        """The level of a pulse: "high" or "low"."""
        return "high" if self.threshold > self.rest else "low"

    def active(self, signal: np.ndarray) -> np.ndarray:
        """Mark the pulses. One ends halfway back to rest, so that a noisy edge counts once."""
        height = (signal - self.rest) / (self.threshold - self.rest)
        decided = np.where((height > 1) | (height < 0.5), np.arange(len(signal)), 0)
        return np.asarray(height[np.maximum.accumulate(decided)] > 1)


def is_digital(signal: np.ndarray) -> bool:
    """Tell whether a signal keeps to two levels, as sound and other analogue inputs do not."""
    upper, low, high = _levels(signal, None)
    if high - low < SMALLEST_SWING or np.count_nonzero(np.diff(upper)) > len(signal) / 2:
        return False
    sides = (signal[~upper] - low, signal[upper] - high)
    return all(np.mean(np.abs(side) < 0.15 * (high - low)) >= 0.6 for side in sides) and (
        # A slow wave also lingers at its extremes, but takes long to cross between them.
        np.mean(np.abs(signal - (low + high) / 2) < 0.25 * (high - low))
        <= 4 * np.count_nonzero(np.diff(upper)) / len(signal)
    )


def fit_line(signal: np.ndarray, polarity: str, threshold: float | None) -> Line | None:
    """Return the line's levels, or None if it never switches. `polarity` may be "auto"."""
    upper, low, high = _levels(signal, threshold)
    if high - low <= (SMALLEST_SWING if threshold is None else 0):
        return None
    share = float(upper.mean())
    clear = polarity != "auto" or not 0.25 < share < 0.75
    if polarity == "auto":
        polarity = "low" if (share > 0.5 if clear else upper[0]) else "high"
    middle = (low + high) / 2 if threshold is None else threshold
    rest = low if polarity == "high" else high
    return Line(rest, middle, clear) if rest != middle else None


def onsets(active: np.ndarray) -> np.ndarray:
    """Return the first sample of each pulse. One that is under way at the start has none."""
    return np.flatnonzero(active[1:] & ~active[:-1]) + 1


def lower_pulses(signal: np.ndarray, line: Line) -> int:
    """Count the pulses of three samples or more that are high enough, yet miss the threshold."""
    height = (signal - line.rest) * np.sign(line.threshold - line.rest)
    edges = np.flatnonzero(np.diff(height > SMALLEST_SWING / 2, prepend=False, append=False))
    peaks = [height[on:off].max() for on, off in edges.reshape(-1, 2) if off - on >= 3]
    return sum(SMALLEST_SWING < peak <= abs(line.threshold - line.rest) for peak in peaks)


def binary_events(lines: list[np.ndarray], settle: int) -> list[tuple[int, int]]:
    """Return the sample and code of each step of lines that are bits, the lowest first.

    Lines do not switch at quite the same time, so changes within `settle` samples are one step.
    """
    words = np.sum([line.astype(np.int64) << bit for bit, line in enumerate(lines)], axis=0)
    events, end = [], 0
    for sample in (np.flatnonzero(np.diff(words)) + 1).tolist():
        if sample < end:
            continue
        end = sample + settle + 1
        before, during = int(words[sample - 1]), words[sample:end]
        if during[-1] not in (0, before):
            events.append((sample, int(during[-1])))
        elif (brief := int(np.bitwise_or.reduce(during))) & ~before:
            events.append((sample, brief))
    return events


def _levels(signal: np.ndarray, threshold: float | None) -> tuple[np.ndarray, float, float]:
    """Split the samples at the threshold or the middle, and return the two sides' medians."""
    upper = signal > ((signal.min() + signal.max()) / 2 if threshold is None else threshold)
    if upper.all() or not upper.any():
        return upper, 0, 0
    return upper, float(np.median(signal[~upper])), float(np.median(signal[upper]))
