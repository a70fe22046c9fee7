"""The signal of a Neuroscan file, whose header does not reliably say how it is stored."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from erpkit_hardware.cnt import Cnt

_PROBE = 2000


def sample_width(cnt: Cnt) -> int | None:
    """Return the bytes per value, 2 or 4, or None if the signal does not tell.

    Two 16-bit channels that are read as one of 32 bits leap by 65536 whenever the second moves, so
    its steps take many more bits than those of its halves. A true 32-bit channel's take at most
    2.44 more on average, which is when its lower half is uniform noise.
    """
    held = cnt.held(4)
    firsts = {max(held - _PROBE, 0) * part // 4 for part in range(5)}
    pieces = [cnt.steps(4, 1, first, min(first + _PROBE, held)) for first in firsts]
    whole = np.concatenate([np.diff(piece).ravel() for piece in pieces])
    if not (whole := whole[whole != 0]).size:
        return None
    low = whole.astype(np.int16)
    high = (whole.astype(np.int64) - low) >> 16
    excess = np.mean(_bits(whole) - _bits(low) - _bits(high))
    return 4 if excess < 3 else 2 if excess > 4.5 else None


def run_length(cnt: Cnt, width: int) -> int:
    """Return the header's number of successive samples of one channel, or 1 if that is smoother.

    Files that were saved again keep the header's value although their channels alternate.
    """
    run = cnt.run_bytes // width
    if run < 2 or not cnt.held(width, run):
        return 1
    last = min(cnt.held(width, run), max(_PROBE, run))
    return min(run, 1, key=lambda x: _bits(np.diff(cnt.steps(width, x, 0, last))).mean())


def _bits(steps: np.ndarray) -> np.ndarray:
    return np.asarray(np.log2(1 + np.abs(steps.astype(float))))


class RawCnt(mne.io.BaseRaw):
    """A Neuroscan recording that stays on the disk until it is needed."""

    def __init__(self, cnt: Cnt, width: int, run: int, samples: int) -> None:
        info = mne.create_info(cnt.names, cnt.rate, "eeg")
        info["bads"] = [info.ch_names[index] for index in np.flatnonzero(cnt.electrodes["bad"])]
        extras = {"cnt": cnt, "width": width, "run": run}
        super().__init__(info, last_samps=[samples - 1], filenames=[cnt.path], raw_extras=[extras])

    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        cnt, width, run = (self._raw_extras[fi][key] for key in ("cnt", "width", "run"))
        steps = cnt.steps(width, run, int(start), int(stop))[idx]
        volts = steps - cnt.electrodes["baseline"][idx, None].astype(float)
        volts *= cnt.gains[idx, None]
        data[:] = volts if mult is None else mult @ volts
