"""Recover the codes of a trigger line that is analogue, noisy or resampled."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from erpkit.context import note, warn

HELD_SECONDS = 0.01
"""How long two levels must each last, if no return to rest parts them."""


@dataclass(frozen=True)
class Pulse:
    """A level that the line holds from sample `start` up to `stop`."""

    start: int
    stop: int
    height: float
    """The distance from the resting level."""
    error: float
    """About how far `height` may be off."""
    samples: int
    """How many samples lie near the level."""


def held_codes(values: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the whole code at each sample, and say how sure the codes are."""
    # The standard deviation of the noise, from the median step, which pulses hardly move.
    noise = float(np.median(np.abs(np.diff(values)))) / 0.954
    rest = float(np.median(values))
    mostly_high = rest > max(0.5, 6 * noise) + 0.25 and values.min() < rest / 2
    if mostly_high:
        rest = 0.0
    sign = 1 if values.max() - rest >= rest - values.min() else -1
    heights = sign * (values - rest)
    # Slow noise takes small steps, but shows on the side of rest that pulses never reach.
    noise = max(noise, -float(np.quantile(heights, 0.16)))
    floor = max(0.5, 6 * noise)
    held = max(4, round(HELD_SECONDS * sfreq))
    pulses = [
        pulse
        for start, stop in _excursions(heights, floor)
        for pulse in _pulses(heights, start, stop, held, floor)
    ]
    rests_at_a_code = abs(rest) > floor and abs(rest - round(rest)) < 0.25
    codes = np.full(len(values), round(rest) if rests_at_a_code else 0, float)
    if not pulses:
        note("The trigger line does not hold whole codes, and no pulse stands out from its noise.")
        return codes
    measured = rest + sign * np.array([pulse.height for pulse in pulses])
    errors = np.array([pulse.error for pulse in pulses])
    levels = _shared_levels(measured, max(0.5, 6 * float(np.median(errors))))
    for pulse, level in zip(pulses, levels, strict=True):
        codes[pulse.start : pulse.stop] = np.rint(level)

    doubts = []
    if mostly_high:
        doubts.append("It is high for most of the time, so a rise may be the end of a pulse.")
    if floor > 0.9:
        doubts.append(f"Its noise hides any pulse lower than {floor:.2g}.")
    between_codes = np.ptp(levels) > 0 and np.abs(levels - np.rint(levels)).max() > 0.25
    scattered = np.abs(measured - levels).max() > 0.5
    short = min(pulse.samples for pulse in pulses) < 3
    if between_codes or scattered or short or errors.max() > 0.15:
        doubts.append("Its pulses are too short or uneven for their codes to be sure.")
    _report(levels, doubts)
    return codes


def _excursions(heights: np.ndarray, floor: float) -> list[tuple[int, int]]:
    """Find the stretches that pass `floor`. One ends at half of that, so an edge counts once."""
    edges = np.flatnonzero(np.diff(heights > floor / 2, prepend=False, append=False))
    found = []
    for start, stop in edges.reshape(-1, 2).tolist():
        peak = heights[start:stop].max()
        if peak <= floor:
            continue
        # Ringing and hum swing about as far to the other side of rest, and a pulse does not.
        reach = 2 * (stop - start) + 2
        if peak > -2 * heights[max(start - reach, 0) : stop + reach].min():
            found.append((start, stop))
    return found


def _pulses(heights: np.ndarray, start: int, stop: int, held: int, floor: float) -> list[Pulse]:
    """Split an excursion into the levels that it holds."""
    steps = [start + step for step in _steps_between_levels(heights[start:stop], held, floor)]
    pulses = []
    for first, last in pairwise([start, *steps, stop]):
        piece = heights[first:last]
        top = piece[piece >= np.quantile(piece, 0.9) / 2]
        # A tapered mean of the middle half leaves out the edges, and cancels ringing.
        middle = top[len(top) // 4 : len(top) - len(top) // 4]
        height = float(np.average(middle, weights=np.hanning(len(middle) + 2)[1:-1]))
        error = float(np.median(np.abs(top - height)) / np.sqrt(len(top)))
        onset = first + int(np.argmax(piece >= height / 2))
        pulses.append(Pulse(onset, last, height, error, len(top)))
    return pulses


def _steps_between_levels(heights: np.ndarray, held: int, floor: float) -> list[int]:
    """Find where the `held` samples before and after are each flat, but differ."""
    if len(heights) < 2 * held:
        return []
    windows = sliding_window_view(heights, held)
    levels = windows.mean(axis=1)
    spreads = np.zeros(len(levels))
    for column in windows.T:
        spreads += np.abs(column - levels) / held
    sizes = np.abs(levels[held:] - levels[:-held])
    # On a straight ramp the size is 4 times the spread.
    sharp = (sizes > floor) & (sizes > 6 * np.maximum(spreads[held:], spreads[:-held]))
    steps: list[int] = []
    for first, last in np.flatnonzero(np.diff(sharp, prepend=False, append=False)).reshape(-1, 2):
        step = int(first + np.argmax(sizes[first:last])) + held
        if not steps or step - steps[-1] >= held:
            steps.append(step)
    return steps


def _shared_levels(measured: np.ndarray, gap: float) -> np.ndarray:
    """Give pulses of about one level their median, so that 4.49 and 4.51 get the same code."""
    order = np.argsort(measured)
    levels = measured.copy()
    for group in np.split(order, np.flatnonzero(np.diff(measured[order]) > gap) + 1):
        levels[group] = np.median(measured[group])
    return levels


def _report(levels: np.ndarray, doubts: list[str]) -> None:
    kinds, counts = np.unique(levels, return_counts=True)
    found = [
        f"{count} at {level:.2f} as code {np.rint(level):.0f}"
        for level, count in zip(kinds[:8], counts[:8], strict=True)
    ]
    more = f", and {len(kinds) - 8} more levels" if len(kinds) > 8 else ""
    text = (
        "The trigger line does not hold clean codes, so each pulse was read by its level: "
        f"{', '.join(found)}{more}."
    )
    if doubts:
        advice = "Check these counts. If the file was resampled or filtered, use the original."
        warn(" ".join([text, *doubts, advice]))
    else:
        note(text)
