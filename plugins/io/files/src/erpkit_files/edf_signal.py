"""A Raw whose signal stays in an EDF or BDF file, and is quick to read a block at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from erpkit_files.edf_file import EdfFile

# MNE keeps these bits of a trigger channel.
_TRIGGER_BITS = 2**17 - 1
# So many values at a time, which bounds the memory beside the result.
_BLOCK = 2**20


@dataclass(frozen=True)
class _Layout:
    """For each channel, its place in the file. Its value is ``(gain * word + offset) * unit``."""

    file: EdfFile
    place: np.ndarray
    gain: np.ndarray
    offset: np.ndarray
    unit: np.ndarray
    is_trigger: np.ndarray


def quick_to_read(raw: mne.io.BaseRaw, file: EdfFile) -> mne.io.BaseRaw:
    """Return the channels and values of a Raw that MNE has just opened, with no annotations.

    MNE takes no account of pauses when it places text annotations.
    """
    found = raw._raw_extras[0]
    if raw.preload or len({file.signals[index].samples for index in found["sel"]}) > 1:
        return raw.set_annotations(None)
    is_trigger = np.isin(np.arange(len(raw.ch_names)), found["stim_channel_idxs"])
    layout = _Layout(
        replace(file, path=file.path.absolute()),
        found["sel"],
        found["cal"],
        found["offsets"],
        found["units"],
        is_trigger,
    )
    return RawRecords(raw, layout)


class RawRecords(mne.io.BaseRaw):
    """Channels of one rate in the records of an EDF or BDF file."""

    def __init__(self, opened: mne.io.BaseRaw, layout: _Layout) -> None:
        super().__init__(
            opened.info,
            last_samps=[opened.last_samp],
            filenames=opened.filenames,
            raw_extras=[{"layout": layout}],
            orig_format=opened.orig_format,
        )
        self._orig_units = opened._orig_units

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        layout = self._raw_extras[fi]["layout"]
        places = layout.place[idx].tolist()
        size = max(_BLOCK // len(places), 1)
        for first in range(start, stop, size):
            words = layout.file.span(places, first, min(first + size, stop))
            out = data[:, first - start : first - start + size]
            values = out if mult is None else np.empty(words.shape)
            values[:] = words
            values *= layout.gain[idx, None]
            values += layout.offset[idx, None]
            values *= layout.unit[idx, None]
            for row in np.flatnonzero(layout.is_trigger[idx]):
                values[row] = values[row].astype(int) & _TRIGGER_BITS
            if mult is not None:
                out[:] = mult @ values
            elif (cals != 1).any():
                out *= cals
