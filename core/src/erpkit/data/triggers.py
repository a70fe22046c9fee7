"""Turn a trigger channel into events."""

from __future__ import annotations

import mne
import numpy as np

from erpkit.context import note, warn
from erpkit.data.analogue import held_codes
from erpkit.data.events import Events, code_of

SETTLE_SECONDS = 0.001
"""The longest that a port's bits take to settle. One sample is allowed at any rate."""


def trigger_steps(
    values: np.ndarray, mask: int | None = None, sfreq: float = 1000
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sample and code of each step to a non-zero value, after `mask`.

    A value that the line only passes through on its way to another is no step.
    """
    values = np.clip(np.nan_to_num(np.asarray(values, dtype=float)), -(2**31), 2**32)
    if _is_analogue(values, mask, sfreq):
        values = held_codes(values, sfreq)
    words = _words(values)
    if mask is not None:
        words &= mask
    if len(words) and (stuck := int(np.bitwise_and.reduce(words)) & 0xFF00):
        note(f"Trigger bits worth {stuck} are high in every sample, and were cleared.")
        words &= ~stuck
    words = _settled(words, sfreq)
    samples = _steps(words)
    if len(words) and words[0]:
        note(f"The trigger is at {words[0]} when the recording starts. That is not an event.")
    return samples, words[samples]


def annotate_triggers(
    raw: mne.io.BaseRaw, channel: str | np.ndarray, mask: int | None = None
) -> None:
    """Add an annotation to `raw`, in place, for each step of a trigger channel to a new code.

    `channel` is a name, or else the trigger's value at each sample. Only the bits in `mask` count.
    A trigger that is annotated already is not added again. If `raw` still has no events, its stim
    channels become misc, so that nothing later reads them without the mask.
    """
    sfreq = raw.info["sfreq"]
    values = raw.get_data(picks=[channel])[0] if isinstance(channel, str) else channel
    samples, codes = trigger_steps(values, mask, sfreq)
    if mask is not None and not len(samples) and len(_steps(_words(values))):
        warn(f"mask = {mask} hides every trigger. Set it to the sum of the bits that carry codes.")
    events = Events.of(raw)
    known = set(zip(np.rint(events.times * sfreq), map(code_of, events.labels), strict=True))
    # Programs round a marker's time in different ways, so it may lie one sample off.
    new = [
        all((sample + shift, code) not in known for shift in (-1, 0, 1))
        for sample, code in zip(samples, codes, strict=True)
    ]
    onsets = raw.first_time + samples[new] / sfreq
    raw.annotations.append(onsets, np.zeros(len(onsets)), [str(code) for code in codes[new]])
    if not events.labels and not len(samples):
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        stim = {name: "misc" for name, kind in kinds if kind == "stim"}
        raw.set_channel_types(stim, on_unit_change="ignore")


def _is_analogue(values: np.ndarray, mask: int | None, sfreq: float) -> bool:
    """Tell whether rounding each sample would give codes that were never sent."""
    if len(values) < 2:
        return False
    if np.abs(values - np.rint(values)).max() > 0.25:
        return True
    # A converter's counts are whole numbers, but they never rest.
    words = _words(values) if mask is None else _words(values) & mask
    if np.count_nonzero((np.diff(words) != 0) & (words[1:] != 0)) > max(len(words) / 4, 100):
        return True
    # Ringing that was stored as whole numbers dips a little below zero, just beside a pulse.
    lowest, reach = int(values.argmin()), max(3, round(0.005 * sfreq))
    beside = values[max(lowest - reach, 0) : lowest + reach + 1]
    return bool(0.5 < -values[lowest] < beside.max() / 3)


def _settled(words: np.ndarray, sfreq: float) -> np.ndarray:
    """Give each value that the line only passes through the code that it is heading for."""
    if not len(words):
        return words
    settled, unsure = words, 0
    for brief in range(1, max(int(SETTLE_SECONDS * sfreq), 1) + 1):
        starts = np.flatnonzero(np.diff(settled, prepend=-1))
        codes, lengths = settled[starts], np.diff(starts, append=len(settled))
        held = (lengths > brief) | (codes == 0)
        if not held.any():
            break
        places = np.flatnonzero(held)
        following = np.searchsorted(places, np.arange(len(codes)))
        between = ~held & (following > 0) & (following < len(places))
        before = codes[places.take(following - 1, mode="clip")]
        after = codes[places.take(following, mode="clip")]
        # While a port switches, each bit has either its old state or its new one.
        passing = between & ((codes ^ before) & (codes ^ after) == 0)
        sloping = between & (np.sign(codes - before) == np.sign(after - codes))
        # Ramps show on both edges, or several times a pulse. Any other value may have been sent.
        both_edges = len(set((after > before)[sloping & ~passing])) == 2
        if both_edges or np.count_nonzero(sloping) > np.count_nonzero(codes[held]):
            passing |= sloping
        unsure = int(np.count_nonzero(sloping & ~passing))
        if passing.any():
            settled = np.repeat(np.where(passing, after, codes), lengths)
    if passed := len(_steps(words)) - len(_steps(settled)):
        note(
            f"Trigger values that show only while the line switches to another code are not "
            f"events, and were left out: {passed}."
        )
    if unsure:
        warn(
            f"Trigger codes that last only an instant, on the way to a held code or from one, were "
            f"counted as events: {unsure}. They may be the edges of pulses. Check the counts that "
            "`erpkit inspect` gives against what was sent."
        )
    return settled


def _words(values: np.ndarray) -> np.ndarray:
    finite = np.nan_to_num(np.asarray(values, dtype=float))
    words = np.rint(np.clip(finite, -(2**31), 2**32)).astype(np.int64)
    # A 16-bit port that was stored with a sign reads as negative while its top bit is high.
    return np.where(words < 0, words & 0xFFFF, words)


def _steps(words: np.ndarray) -> np.ndarray:
    return np.flatnonzero((np.diff(words) != 0) & (words[1:] != 0)) + 1
