"""Turn a trigger channel into events."""

from __future__ import annotations

import mne
import numpy as np

from erpkit.context import note, warn
from erpkit.data.events import Events, code_of


def trigger_steps(values: np.ndarray, mask: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the sample and code of each step to a non-zero value, after `mask`."""
    words = _words(values)
    if mask is not None:
        words &= mask
    if len(words) and (stuck := int(np.bitwise_and.reduce(words)) & 0xFF00):
        note(f"Trigger bits worth {stuck} are high in every sample, and were cleared.")
        words &= ~stuck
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
    samples, codes = trigger_steps(values, mask)
    if mask is not None and not len(samples) and len(_steps(_words(values))):
        warn(f"mask = {mask} hides every trigger. Set it to the sum of the bits that carry codes.")
    events = Events.of(raw)
    known = set(zip(np.rint(events.times * sfreq), map(code_of, events.labels), strict=True))
    new = [(sample, code) not in known for sample, code in zip(samples, codes, strict=True)]
    onsets = raw.first_time + samples[new] / sfreq
    raw.annotations.append(onsets, np.zeros(len(onsets)), [str(code) for code in codes[new]])
    if not events.labels and not len(samples):
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        stim = {name: "misc" for name, kind in kinds if kind == "stim"}
        raw.set_channel_types(stim, on_unit_change="ignore")


def _words(values: np.ndarray) -> np.ndarray:
    finite = np.nan_to_num(np.asarray(values, dtype=float))
    words = np.rint(np.clip(finite, -(2**31), 2**32)).astype(np.int64)
    # A 16-bit port that was stored with a sign reads as negative while its top bit is high.
    return np.where(words < 0, words & 0xFFFF, words)


def _steps(words: np.ndarray) -> np.ndarray:
    return np.flatnonzero((np.diff(words) != 0) & (words[1:] != 0)) + 1
