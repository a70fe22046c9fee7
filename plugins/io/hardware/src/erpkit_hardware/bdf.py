"""The layout of a BDF file: its header, one channel's stored words, and BDF+ annotation lists."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import erpkit
from erpkit_hardware.companions import COPY

ANNOTATIONS = ("BDF Annotations", "EDF Annotations")
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class Signal:
    """One channel. Its physical value is ``gain * word + offset``."""

    label: str
    unit: str
    gain: float
    offset: float
    samples: int
    """How many samples each record holds."""


@dataclass(frozen=True)
class Bdf:
    """A file's header. The signal follows it in records of `seconds` each."""

    path: Path
    signals: list[Signal]
    declared: int
    """The number of records in the header, or -1 where the writer did not know it."""
    seconds: float
    discontinuous: bool

    @classmethod
    def open(cls, path: Path) -> Bdf:
        """Read the header, or raise ``erpkit.DataError``."""
        with path.open("rb") as file:
            fixed = file.read(256)
            if not fixed.startswith(b"\xff"):
                found = "16-bit EDF" if fixed.startswith(b"0       ") else "something else"
                raise erpkit.DataError(
                    f"The content is not BDF but {found}, despite the file's name. Give it the "
                    "ending of its real format, or copy it again from its source."
                )
            try:
                count = int(_text(fixed[252:])) if len(fixed) == 256 else 1
                if len(table := file.read(256 * max(count, 0))) < 256 * count:
                    raise EOFError
                signals = _signals(table, count)
                declared, seconds = int(_text(fixed[236:244])), _number(fixed[244:252])
                if int(_text(fixed[184:192])) != 256 * (count + 1):
                    raise ValueError("its length does not fit its number of channels")
                if not seconds > 0 or min((signal.samples for signal in signals), default=0) < 1:
                    raise ValueError("its records have no length")
            except EOFError:
                raise erpkit.DataError(f"The file is truncated in its header. {COPY}") from None
            except ValueError as error:
                raise erpkit.DataError(f"The BDF header is damaged: {error}. {COPY}") from error
        return cls(path, signals, declared, seconds, fixed[192:197] in (b"BDF+D", b"EDF+D"))

    def size(self) -> tuple[int, int]:
        """Return the number of whole records on the disk, and the bytes that are left over."""
        return divmod(self.path.stat().st_size - self._start, self._edges[-1])

    def words(self, index: int) -> np.ndarray:
        """Return one channel's signed 24-bit words, shape (n_samples,)."""
        low, middle, high = self._bytes(index).reshape(-1, 3).T
        return high.view(np.int8).astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low

    def annotations(self) -> tuple[np.ndarray, list[tuple[float, float, str]]]:
        """Return each record's start, and each annotation's onset, duration and text.

        Times are seconds on the clock, which runs on during a pause.
        """
        starts, marks = [], []
        channels = [i for i, signal in enumerate(self.signals) if signal.label in ANNOTATIONS]
        for channel in channels:
            for record in self._bytes(channel):
                lists = _LIST.findall(record.tobytes())
                # The first list in each record of the first such channel keeps the time.
                if channel == channels[0]:
                    starts.append(float(lists[0][0]) if lists else np.nan)
                for onset, duration, texts in lists:
                    found = filter(None, texts.split(b"\x14"))
                    marks += [(float(onset), float(duration or 0), _decode(x)) for x in found]
        return np.array(starts), marks

    @property
    def _start(self) -> int:
        return 256 * (len(self.signals) + 1)

    @property
    def _edges(self) -> list[int]:
        return np.cumsum([0, *(3 * signal.samples for signal in self.signals)]).tolist()

    def _bytes(self, index: int) -> np.ndarray:
        """Return one channel's part of each record, shape (n_records, n_bytes)."""
        edges = self._edges
        records = np.memmap(self.path, np.uint8, "r", self._start, (self.size()[0], edges[-1]))
        return np.array(records[:, edges[index] : edges[index + 1]])


def _signals(table: bytes, count: int) -> list[Signal]:
    def column(start: int, width: int = 8) -> list[bytes]:
        return [table[start * count + i * width :][:width] for i in range(count)]

    signals = []
    limits = zip(column(104), column(112), column(120), column(128), strict=True)
    for label, unit, ends, samples in zip(
        column(0, 16), column(96), limits, column(216), strict=True
    ):
        low, high, first, last = map(_number, ends)
        gain = (high - low) / (last - first) if last != first else 1
        name = label.strip().decode("latin-1")
        signals.append(Signal(name, _text(unit), gain, low - first * gain, int(_text(samples))))
    return signals


def _text(field: bytes) -> str:
    return field.decode("latin-1").split("\0")[0].strip()


def _number(field: bytes) -> float:
    return float(_text(field).replace(",", "."))


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
