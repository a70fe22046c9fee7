"""The reader of Neuroscan's ``.cnt`` files."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import mne
import numpy as np

import erpkit
from erpkit_hardware.cnt import Cnt
from erpkit_hardware.companions import COPY
from erpkit_hardware.library import read_sentence
from erpkit_hardware.marks import annotate
from erpkit_hardware.riff import is_ant


class Neuroscan(erpkit.Reader):
    """Reads Neuroscan's continuous ``.cnt`` files of 16 or 32 bits, with their event table."""

    name = "neuroscan"
    suffixes = (".cnt",)

    bits: Literal[16, 32] | None = None
    """The width of a sample. By default it is the one that gives a smooth signal."""

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Tell Neuroscan's files from ANT's by their first bytes."""
        return super().claims(path) and not is_ant(path)

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its events, pauses and rejected stretches as annotations."""
        from erpkit_hardware.cnt_signal import RawCnt, run_length, sample_width

        if is_ant(path):
            raise erpkit.DataError("The content is ANT's, not Neuroscan's. Set reader = \"ant\".")
        cnt = Cnt.open(path)
        if not np.isfinite(cnt.gains).all():
            raise erpkit.DataError(f"The header is damaged: a channel has no calibration. {COPY}")
        width = self._width(cnt, sample_width(cnt))
        run = run_length(cnt, width)
        if run < cnt.run_bytes // width:
            erpkit.note(
                "The header says that channels are stored in blocks, but the signal is smooth "
                "only if they alternate, so it was read that way."
            )
        raw = RawCnt(cnt, width, run, _length(cnt, cnt.held(width, run)))
        if cnt.table_type == 3:
            erpkit.warn(
                "The event table is of type 3, whose offsets were taken to count samples from the "
                "start of the signal. MNE places such events earlier, so check a known latency."
            )
        flags = zip(raw.ch_names, cnt.electrodes["skip"], strict=True)
        if skipped := [name for name, flag in flags if flag and name not in raw.info["bads"]]:
            erpkit.note(
                f"The header's skip flag was not used. It is set for {', '.join(skipped)}. If they "
                "hold no EEG, list them as misc under [channels]."
            )
        annotate(raw, *cnt.events(width, int(raw.n_times)))
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return read_sentence("Neuroscan files", self.scale)

    def _width(self, cnt: Cnt, smooth: int | None) -> int:
        if self.bits:
            if smooth not in (None, self.bits // 8):
                erpkit.warn(f"bits = {self.bits} was used, but the other width looks smoother.")
            return self.bits // 8
        counted = next((x for x in (2, 4) if cnt.held(x) == cnt.declared > 0), None)
        if not (width := smooth or counted):
            raise erpkit.DataError(
                "Neither the signal nor the header tells whether samples have 16 or 32 bits. Set "
                'bits, as in reader = { use = "neuroscan", bits = 32 }.'
            )
        if counted not in (None, width):
            erpkit.warn(
                f"The signal is smooth at {8 * width} bits, and was read so, but the header's "
                "length fits the other width. If the duration is wrong, set the reader's bits."
            )
        erpkit.note(f"Samples have {8 * width} bits.")
        return width


def _length(cnt: Cnt, held: int) -> int:
    """Return the smaller of the header's count, if it has one, and what the file holds."""
    if not held:
        raise erpkit.DataError(f"The file holds no signal. {COPY}")
    if cnt.declared <= 0 or cnt.declared == held:
        return held
    samples = min(cnt.declared, held)
    say = erpkit.warn if held - samples > cnt.rate else erpkit.note
    say(
        f"The header declares {cnt.declared} samples, the file holds {held}, and "
        f"{samples} were read."
    )
    return samples
