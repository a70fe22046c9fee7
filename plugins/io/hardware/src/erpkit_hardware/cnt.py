"""The layout of a Neuroscan ``.cnt`` file: https://paulbourke.net/dataformats/eeg/."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import erpkit
from erpkit_hardware.companions import COPY
from erpkit_hardware.marks import Mark

_SETUP_BYTES = 900
_ELECTRODE = np.dtype(
    {
        "names": ["label", "skip", "bad", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "u1", "u1", "<i2", "<f4", "<f4"],
        "offsets": [0, 11, 14, 47, 59, 71],
        "itemsize": 75,
    }
)
_TABLE = struct.Struct("<BI4x")
_EVENTS = {1: struct.Struct("<HBBI"), 2: struct.Struct("<HBBI11x"), 3: struct.Struct("<HBBI11x")}
_DC_RESET, _REJECT, _ACCEPT, _PAUSE = 0xB, 0xC, 0xD, 0xE


@dataclass(frozen=True)
class Cnt:
    """A file's header and event table. The signal lies between the bytes `start` and `stop`."""

    path: Path
    rate: int
    declared: int
    """The number of samples by the header, which is often 0 or wrong."""
    run_bytes: int
    """The bytes that one channel is said to fill before the next begins."""
    electrodes: np.ndarray
    start: int
    stop: int
    table_type: int
    table: bytes

    @classmethod
    def open(cls, path: Path) -> Cnt:
        """Read everything but the signal, or raise ``erpkit.DataError``."""
        size = path.stat().st_size
        with path.open("rb") as file:
            setup = file.read(_SETUP_BYTES)
            if len(setup) < _SETUP_BYTES:
                raise erpkit.DataError(f"The file is truncated in its header. {COPY}")
            channels, rate = struct.unpack_from("<H4xH", setup, 370)
            declared, stop, run_bytes = struct.unpack_from("<i18xI4xi", setup, 864)
            start = _SETUP_BYTES + _ELECTRODE.itemsize * channels
            if size > 2**32:
                stop += struct.unpack_from("<I", setup, 16)[0] << 32
            if not channels or not rate or stop <= start or stop + _TABLE.size > size:
                raise _unusable(setup, size)
            electrodes = np.frombuffer(file.read(start - _SETUP_BYTES), _ELECTRODE)
            file.seek(stop)
            kind, length = _TABLE.unpack(file.read(_TABLE.size))
            if kind not in _EVENTS or length % _EVENTS[kind].size or length > size - file.tell():
                raise _unusable(setup, size)
            return cls(
                path, rate, declared, run_bytes, electrodes, start, stop, kind, file.read(length)
            )

    @property
    def names(self) -> list[str]:
        """The channels' names. A channel without one has its number."""
        labels = (x.partition(b"\0")[0].decode("latin-1").strip() for x in self.electrodes["label"])
        return [label or str(number) for number, label in enumerate(labels, 1)]

    @property
    def gains(self) -> np.ndarray:
        """Volts per step of each channel."""
        with np.errstate(invalid="ignore"):
            sensitivity = self.electrodes["sensitivity"].astype(float)
            return np.asarray(self.electrodes["calibration"] * sensitivity * 1e-6 / 204.8)

    def held(self, width: int, run: int = 1) -> int:
        """Count the whole samples of `width` bytes, in runs of `run`."""
        return (self.stop - self.start) // (len(self.electrodes) * width * run) * run

    def steps(self, width: int, run: int, first: int, last: int) -> np.ndarray:
        """Return the converter's values from sample `first` up to `last`, (n_channels, n)."""
        channels, skip = len(self.electrodes), first % run
        runs = -(-(last - first + skip) // run)
        offset = self.start + (first - skip) * channels * width
        words = np.fromfile(self.path, f"<i{width}", runs * run * channels, offset=offset)
        rows = words.reshape(runs, channels, run).transpose(1, 0, 2).reshape(channels, -1)
        return rows[:, skip : skip + last - first]

    def events(self, width: int, end: int) -> tuple[list[Mark], list[int]]:
        """Return the events and rejected stretches, and the first sample after each break."""
        marks, breaks, frame = [], [], len(self.electrodes) * width
        rejected: int | None = None
        rows = sorted(_EVENTS[self.table_type].iter_unpack(self.table), key=lambda row: row[3])
        for code, key, flags, offset in rows:
            # The offset is where the file stood once the event's sample had been written.
            after = offset if self.table_type == 3 else (offset - self.start) // frame
            sample, (state, pad) = after - (after != 0), divmod(flags, 16)
            named = {
                str(code): code,
                f"KeyPad Response {pad}": pad,
                f"Keyboard Response {key}": key,
            }
            marks += [Mark(sample, label) for label, value in named.items() if value]
            if state in (_PAUSE, _DC_RESET):
                breaks.append(after)
            elif state == _REJECT and rejected is None:
                rejected = sample
            elif state == _ACCEPT and rejected is not None:
                marks.append(Mark(rejected, "BAD_rejected", sample - rejected))
                rejected = None
        if rejected is not None:
            marks.append(Mark(rejected, "BAD_rejected", end - rejected))
        return marks, breaks


def _unusable(setup: bytes, size: int) -> erpkit.DataError:
    if not setup.startswith(b"Version"):
        return erpkit.DataError(
            "The content is neither Neuroscan's nor ANT's, despite the file's name. Give it the "
            "ending of its real format, or copy it again from its source."
        )
    return erpkit.DataError(
        "The file is truncated, damaged or was never closed: the event table, which follows the "
        f"signal, is not within its {size} bytes. {COPY}"
    )
