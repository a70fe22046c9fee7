"""The layout of an EDF file: its header, one channel's stored values, and EDF+ annotations."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import erpkit

ANNOTATIONS = "EDF Annotations"
_COPY = "Copy it again from its source."
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*)", re.DOTALL)
# Nihon Kohden omits the zero that should end each record's time-keeping list.
_RUN_ON = re.compile(rb"(?<=\x14\x14)(?=[+-]\d+\.?\d*(?:\x15[\d.]+)?\x14[^\0])")


@dataclass(frozen=True)
class Signal:
    """One channel. Its physical value is ``gain * word + offset``."""

    label: str
    unit: str
    gain: float
    """It is 0 where the header gives no range."""
    offset: float
    samples: int
    """How many samples each record holds."""


@dataclass(frozen=True)
class EdfFile:
    """A file's header. The signal follows it in `records` records of `seconds` each."""

    path: Path
    signals: list[Signal]
    records: int
    seconds: float
    discontinuous: bool

    @classmethod
    def open(cls, path: Path) -> EdfFile:
        """Read the header and check it against the file's size, or raise ``erpkit.DataError``."""
        with path.open("rb") as file:
            fixed = file.read(256)
            if not fixed.startswith(b"0"):
                if fixed.startswith(b"\xffBIOSEMI"):
                    raise erpkit.DataError(
                        "The content is not EDF but 24-bit BDF, despite the file's name. Change "
                        "its ending to .bdf, also in path under [data], and name no reader."
                    )
                raise erpkit.DataError(
                    "The content is not EDF, despite the file's name. Give it the ending of its "
                    "real format. EyeLink's .edf files hold no EEG: narrow path under [data] to "
                    "leave them out."
                )
            try:
                count = int(_text(fixed[252:])) if len(fixed) == 256 else 1
                if len(table := file.read(256 * max(count, 0))) < 256 * count:
                    raise EOFError
                signals = _signals(table, count)
                declared, seconds = int(_text(fixed[236:244])), _number(fixed[244:252])
                if int(_text(fixed[184:192])) != 256 * (count + 1):
                    raise ValueError("its length does not fit its number of channels")
                if min((signal.samples for signal in signals), default=0) < 1:
                    raise ValueError("a channel has no samples")
                if seconds <= 0 and any(signal.label != ANNOTATIONS for signal in signals):
                    raise ValueError("its records have no duration")
            except EOFError:
                raise erpkit.DataError(f"The file is truncated in its header. {_COPY}") from None
            except ValueError as error:
                raise erpkit.DataError(f"The EDF header is damaged: {error}. {_COPY}") from error
        size = path.stat().st_size - 256 * (count + 1)
        records, spare = divmod(size, 2 * sum(signal.samples for signal in signals))
        _check_length(records, declared, spare, seconds)
        return cls(path, signals, records, seconds, fixed[192:197] == b"EDF+D")

    def words(self, index: int) -> np.ndarray:
        """Return one channel's stored values, shape (n_records, n_samples)."""
        edges = np.cumsum([0, *(signal.samples for signal in self.signals)]).tolist()
        start = 256 * (len(self.signals) + 1)
        stored = np.memmap(self.path, "<i2", "r", start, (self.records, edges[-1]))
        return np.array(stored[:, edges[index] : edges[index + 1]])

    def annotations(self) -> tuple[np.ndarray, list[tuple[float, float, str]]]:
        """Return each record's start, NaN if absent, and each text's onset, duration and text.

        Times are seconds on the clock, which runs on during a pause.
        """
        starts, marks = np.full(self.records, np.nan), []
        for channel, signal in enumerate(self.signals):
            for record, words in (
                enumerate(self.words(channel)) if signal.label == ANNOTATIONS else ()
            ):
                lists = _RUN_ON.sub(b"\0", words.tobytes().rstrip(b"\0")).split(b"\0")
                for match in filter(None, map(_LIST.fullmatch, lists)):
                    onset, texts = float(match[1]), match[3].split(b"\x14")
                    if not texts[0] and np.isnan(starts[record]):
                        starts[record] = onset
                    marks += [(onset, float(match[2] or 0), _decode(x)) for x in texts if x]
        return starts, marks


def _check_length(records: int, declared: int, spare: int, seconds: float) -> None:
    held, promised = f"{records * seconds:g} s", f"{declared * seconds:g} s"
    if records < max(declared, 1):
        promise = f", and its header declares {promised}" if declared > 0 else ""
        raise erpkit.DataError(f"The file is truncated: it holds {held}{promise}. {_COPY}")
    if declared < 0 and spare:
        erpkit.warn(
            "The header gives no length and the last record is incomplete, so the file may be "
            f"truncated. Its {held} of whole records were read."
        )
    elif declared < 0:
        erpkit.note(f"The header gives no length. The file holds {held}.")
    elif records > declared:
        erpkit.warn(f"The header declares {promised}, but the file's {held} were all read.")


def _signals(table: bytes, count: int) -> list[Signal]:
    signals = []
    for index in range(count):
        label, unit, *ends, samples = (
            table[start * count + index * width : start * count + (index + 1) * width]
            for start, width in ((0, 16), *((at, 8) for at in (96, 104, 112, 120, 128, 216)))
        )
        low, high, first, last = map(_number, ends)
        gain = (high - low) / (last - first) if last != first else 0
        name, unit_name = (field.strip().decode("latin-1") for field in (label, unit))
        signals.append(Signal(name, unit_name, gain, low - first * gain, int(_text(samples))))
    return signals


def _text(field: bytes) -> str:
    return field.decode("latin-1").split("\0")[0].strip()


def _number(field: bytes) -> float:
    if not math.isfinite(value := float(_text(field).replace(",", "."))):
        raise ValueError(f"{value} is not a number")
    return value


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
