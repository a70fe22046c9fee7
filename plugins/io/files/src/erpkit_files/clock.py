"""Find the sampling rate and the breaks of a signal from its samples' time stamps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

import erpkit
from erpkit_files.wording import in_words

USUAL_RATES = (
    *(100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 800, 1000, 1024),
    *(1200, 2000, 2048, 2400, 2500, 4000, 4096, 4800, 5000, 8000, 8192, 10000, 16000, 16384),
)
TOLERANCE = 0.002
"""How far a measured rate may be from a nominal one: 1 ms in a latency of 500 ms."""
_DRIFT = 30.0
"""Seconds over which the stamps are averaged to follow a drifting clock."""
_WINDOW = 2.0
"""Seconds within which late samples must catch up, if they are not to count as a gap."""


@dataclass(frozen=True)
class Clock:
    """What the time stamps say."""

    rate: float
    """Samples a second, by least squares within the stretches between breaks."""
    breaks: np.ndarray
    """The first sample after each break."""


def typical_step(stamps: np.ndarray) -> float:
    """Return the time between samples, over spans that are long enough to even out bursts."""
    lag = int(np.clip(len(stamps) // 4, 1, 2000))
    step = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    steps = np.diff(stamps)
    middle = float(np.median(steps))
    # Evenly stamped samples need no long span, and many pauses would stretch one.
    even = middle > 0 and steps.min() > 0.6 * middle and step > 1.2 * middle
    return middle if even and np.mean(steps > 1.5 * middle) < 0.05 else step


def fit_clock(stamps: np.ndarray, nominal: float | None = None, known: Iterable[int] = ()) -> Clock:
    """Fit finite time stamps in seconds, shape (n_samples,). `known` breaks join those found."""
    step = typical_step(stamps) if len(stamps) > 1 else 0
    if not step > 0:
        raise erpkit.DataError(
            "The time stamps do not advance, so they give no sampling rate. They may have been "
            "rounded or sorted: use the file as it was recorded."
        )
    stamps = stamps - stamps[0]
    if nominal and abs(step * nominal - 1) < 0.1:
        step = 1 / nominal
    found = _even_gaps(stamps, nominal)
    if found is None:
        refined = _slope(stamps, _jittered_gaps(stamps, step)) or step
        found = _jittered_gaps(stamps, refined)
    breaks = np.union1d(found, list(known)).astype(int)
    breaks = breaks[(breaks > 0) & (breaks < len(stamps))]
    return Clock(1 / (_slope(stamps, breaks) or step), breaks)


def settle_rate(measured: float, nominal: float | None) -> float:
    """Return the nominal or a usual rate if the measured one agrees with it, and say which."""
    near = nominal or min(USUAL_RATES, key=lambda rate: abs(rate / measured - 1))
    text = f"The time stamps give {measured:.6g} Hz"
    if abs(measured / near - 1) <= TOLERANCE:
        erpkit.note(f"{text}, so the nominal rate of {near:g} Hz was used.")
        return float(near)
    doubt = f"the file declares {nominal:g} Hz" if nominal else "that is not a usual rate"
    erpkit.warn(
        f"{text}, which was used, though {doubt}. If samples were lost or the stamps are wrong, "
        "set the reader's rate."
    )
    return float(f"{measured:.6g}")


def report_breaks(breaks: np.ndarray, rate: float) -> None:
    """Warn of the places where samples are missing."""
    if len(breaks):
        times = in_words(breaks / rate)
        erpkit.warn(f"The recording has a gap at {times}. No filter or epoch crosses one.")


def _even_gaps(stamps: np.ndarray, nominal: float | None) -> np.ndarray | None:
    """Return the gaps in evenly spaced stamps, or None if the stamps are jittered."""
    steps = np.diff(stamps)
    middle = np.median(steps)
    long = steps > 1.5 * middle
    if middle <= 0 or steps.min() < 0.6 * middle or long.mean() > 0.05:
        return None
    # Stamps that run fast within each packet and then wait also look even, but at a false rate.
    rates = np.array([nominal] if nominal else USUAL_RATES)
    if long.any() and np.abs(rates * steps[~long].mean() - 1).min() > TOLERANCE:
        return None
    return np.flatnonzero(long) + 1


def _jittered_gaps(stamps: np.ndarray, step: float) -> np.ndarray:
    """Return the samples from which the stamps stay later, or earlier, than the count predicts."""
    from scipy.ndimage import median_filter, minimum_filter1d

    count = len(stamps)
    width = int(np.clip(_WINDOW / step, 8, max(count // 4, 8)))
    if count < 2 * width:
        return np.array([], int)
    delay = median_filter(stamps - step * np.arange(count), 5, mode="nearest")
    blocks = delay[: count // width * width].reshape(-1, width)
    jitter = np.median(np.ptp(blocks, axis=1))
    # A sample can arrive late but never early, so the least delay is the steadiest guide.
    small = max(0.6 * step, 6 * np.median(np.abs(np.diff(blocks.min(axis=1)))))
    small = max(small, min(jitter, 3 * step))
    large = max(small, 3 * jitter)
    rises = np.diff(minimum_filter1d(delay, width, mode="nearest", origin=-(width // 2)))
    sizes = np.where(np.diff(delay) < -large, np.diff(delay), rises * (rises > small))
    gaps = []
    for last in np.flatnonzero(sizes):
        size, start = sizes[last], max(last + 1 - width, 0)
        shift = np.median(delay[last + 1 : last + 1 + width]) - np.median(delay[start : last + 1])
        clear = abs(size) > large
        inside = width <= last < count - width
        if shift * np.sign(size) > (small if size > 0 else large) and (
            clear or (inside and size == sizes[start : last + width].max())
        ):
            gaps.append(last + 1)
    return np.array(gaps, int)


def _slope(stamps: np.ndarray, breaks: np.ndarray) -> float | None:
    """Return the seconds a sample of parallel lines, one through each stretch."""
    products = squares = 0.0
    for start, stop in pairwise([0, *breaks, len(stamps)]):
        index = np.arange(stop - start) - (stop - start - 1) / 2
        products += float(index @ (stamps[start:stop] - stamps[start]))
        squares += float(index @ index)
    return float(products / squares) if products > 0 else None


def nearest_samples(times: np.ndarray, stamps: np.ndarray, clock: Clock) -> np.ndarray:
    """Return the sample nearest to each time, or -1 unless just one stretch holds that time.

    Jitter is removed by a line through each stretch, bent to follow the drift of the clocks.
    """
    samples, holders = np.full(len(times), -1), np.zeros(len(times), int)
    for start, stop in pairwise([0, *clock.breaks, len(stamps)]):
        index = np.arange(stop - start, dtype=float)
        delay = stamps[start:stop] - index / clock.rate
        blocks = int(np.clip(len(index) / (_DRIFT * clock.rate), 1, len(index)))
        centres, means = ([x.mean() for x in np.array_split(v, blocks)] for v in (index, delay))
        index = np.concatenate([[-0.5], index, [len(index) - 0.5]])
        smooth = index / clock.rate + np.interp(index, centres, means)
        inside = (times >= smooth[0]) & (times < smooth[-1])
        found = np.rint(np.interp(times[inside], smooth, index))
        samples[inside] = start + np.clip(found, 0, stop - start - 1)
        holders += inside
    return np.where(holders == 1, samples, -1)
