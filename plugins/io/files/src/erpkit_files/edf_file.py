"""The layout of EDF and BDF files: the header, any span of stored values, and the annotations."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import numpy as np

import erpkit
from erpkit_files.wording import COPY

ANNOTATIONS = "EDF Annotations"
# Records that are smaller than this many bytes are read several at a time.
_SMALLEST_READ = 2**16
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*)", re.DOTALL)
# Nihon Kohden omits the zero that should end each record's time-keeping list.
_RUN_ON = re.compile(rb"(?<=\x14\x14)(?=[+-]\d+\.?\d*(?:\x15[\d.]+)?\x14[^\0])")


@dataclass(frozen=True)
class Signal:
    """One channel. Its physical value is ``gain * word + offset``."""

    label: str
    unit: str
    gain: float
    """Where the header gives no range, it is 0 in EDF and 1 in BDF."""
    offset: float
    samples: int
    """How many samples each record holds."""


class Text(NamedTuple):
    """An annotation, with its times in seconds."""

    onset: float
    duration: float
    label: str


@dataclass(frozen=True)
class EdfFile:
    """A file's header. The signal follows it in `records` records of `seconds` each."""

    format_name: ClassVar[str] = "EDF"
    word_bytes: ClassVar[int] = 2
    annotation_labels: ClassVar[tuple[str, ...]] = (ANNOTATIONS,)
    _gain_without_range: ClassVar[float] = 0

    path: Path
    signals: list[Signal]
    records: int
    """How many whole records the disk holds."""
    seconds: float
    discontinuous: bool
    declared: int = -1
    """The number of records in the header, or -1 where the writer did not know it."""
    spare: int = 0
    """The bytes after the last whole record."""

    @classmethod
    def open(cls, path: Path) -> Self:
        """Read the header and check it against the file's size, or raise ``erpkit.DataError``."""
        file = cls.from_header(path)
        _check_length(file.records, file.declared, file.spare, file.seconds)
        return file

    @classmethod
    def from_header(cls, path: Path) -> Self:
        """Read the header, whatever the file's size."""
        with path.open("rb") as file:
            fixed = file.read(256)
            cls._check_format(fixed)
            try:
                count = int(_text(fixed[252:])) if len(fixed) == 256 else 1
                if len(table := file.read(256 * max(count, 0))) < 256 * count:
                    raise EOFError
                signals = [cls._signal(*_fields(table, count, index)) for index in range(count)]
                declared, seconds = int(_text(fixed[236:244])), cls._number(fixed[244:252])
                if int(_text(fixed[184:192])) != 256 * (count + 1):
                    raise ValueError("its length does not fit its number of channels")
                cls._check_records(signals, seconds)
            except EOFError:
                raise erpkit.DataError(f"The file is truncated in its header. {COPY}") from None
            except ValueError as error:
                raise erpkit.DataError(
                    f"The {cls.format_name} header is damaged: {error}. {COPY}"
                ) from error
        size = path.stat().st_size - 256 * (count + 1)
        records, spare = divmod(size, cls.word_bytes * sum(signal.samples for signal in signals))
        discontinuous = fixed[192:197] in (b"EDF+D", f"{cls.format_name}+D".encode())
        return cls(path, signals, records, seconds, discontinuous, declared, spare)

    def span(self, channels: Sequence[int], start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the stored values from sample `start` up to `stop`, shape (n_channels, n_samples).

        The channels must share one rate. The file is read a record at a time.
        """
        sizes = {self.signals[channel].samples for channel in channels}
        if len(sizes) != 1:
            raise ValueError("A span needs one or more channels, all of the same rate.")
        size = sizes.pop()
        stop = self.records * size if stop is None else stop
        if not 0 <= start <= stop <= self.records * size:
            raise ValueError(
                f"The file has samples 0 to {self.records * size}, not {start} to {stop}."
            )
        edges = np.cumsum([0, *(signal.samples for signal in self.signals)])
        offsets = edges[:-1][list(channels)].tolist()
        first, last = start // size, math.ceil(stop / size)
        left, right = min(offsets), max(offsets) + size
        words = np.empty((len(channels), last - first, size), np.int32)
        adjacent = offsets == list(range(left, right, size))
        for record, block in self._blocks(first, last, left, right):
            rows = words[:, record - first : record - first + len(block)]
            if adjacent:
                rows[:] = block.reshape(len(block), len(channels), size).swapaxes(0, 1)
                continue
            for channel, offset in enumerate(offsets):
                rows[channel] = block[:, offset - left : offset - left + size]
        words >>= 8 * (4 - self.word_bytes)
        joined = words.reshape(len(channels), (last - first) * size)
        return joined[:, start - first * size : stop - first * size]

    def words(self, index: int) -> np.ndarray:
        """Return one channel's stored values, shape (n_records, n_samples)."""
        return self.span([index]).reshape(self.records, self.signals[index].samples)

    def annotations(self) -> tuple[np.ndarray, list[Text]]:
        """Return each record's start, NaN if absent, and the annotations.

        Times are seconds on the clock, which runs on during a pause.
        """
        starts, marks = np.full(self.records, np.nan), []
        for channel, signal in enumerate(self.signals):
            if signal.label not in self.annotation_labels:
                continue
            as_bytes = self.words(channel).astype("<i4")[..., None].view(np.uint8)
            for record, content in enumerate(as_bytes[..., : self.word_bytes]):
                lists = _RUN_ON.sub(b"\0", content.tobytes().rstrip(b"\0")).split(b"\0")
                for match in filter(None, map(self._annotation_list, lists)):
                    onset, texts = float(match[1]), match[3].split(b"\x14")
                    # The list that keeps the time starts with an empty text.
                    if not texts[0] and np.isnan(starts[record]):
                        starts[record] = onset
                    marks += [Text(onset, float(match[2] or 0), _decode(x)) for x in texts if x]
        return starts, marks

    def _blocks(
        self, first: int, last: int, left: int, right: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Read words `left` up to `right` of records `first` up to `last`.

        Yield a record's number with the words from there on, shape (n_records, right - left).
        Each is the high end of a 32-bit integer, sign included, so it has yet to be shifted down.
        """
        width, header = self.word_bytes, 256 * (len(self.signals) + 1)
        record_bytes = width * sum(signal.samples for signal in self.signals)
        at_once = max(_SMALLEST_READ // record_bytes, 1)
        lead = 4 - width
        with self.path.open("rb") as file:
            for record in range(first, last, at_once):
                count = min(at_once, last - record)
                length = lead + (count - 1) * record_bytes + (right - left) * width
                file.seek(header + record * record_bytes + left * width - lead)
                if len(stored := file.read(length)) < length:
                    raise erpkit.DataError(f"The file became shorter while it was read. {COPY}")
                wide = np.ndarray((count, right - left), "<i4", stored, 0, (record_bytes, width))
                yield record, wide

    @staticmethod
    def _check_format(fixed: bytes) -> None:
        if fixed.startswith(b"\xffBIOSEMI"):
            raise erpkit.DataError(
                "The content is not EDF but 24-bit BDF, despite the file's name. Change "
                "its ending to .bdf, also in path under [data], and name no reader."
            )
        if not fixed.startswith(b"0"):
            raise erpkit.DataError(
                "The content is not EDF, despite the file's name. Give it the ending of its "
                "real format. EyeLink's .edf files hold no EEG: narrow path under [data] to "
                "leave them out."
            )

    @staticmethod
    def _check_records(signals: list[Signal], seconds: float) -> None:
        if min((signal.samples for signal in signals), default=0) < 1:
            raise ValueError("a channel has no samples")
        if seconds <= 0 and any(signal.label != ANNOTATIONS for signal in signals):
            raise ValueError("its records have no duration")

    @classmethod
    def _signal(cls, label: bytes, unit: bytes, samples: bytes, *ends: bytes) -> Signal:
        low, high, first, last = map(cls._number, ends)
        gain = (high - low) / (last - first) if last != first else cls._gain_without_range
        name = label.strip().decode("latin-1")
        return Signal(name, cls._unit(unit), gain, low - first * gain, int(_text(samples)))

    @staticmethod
    def _unit(field: bytes) -> str:
        return field.strip().decode("latin-1")

    @staticmethod
    def _number(field: bytes) -> float:
        if not math.isfinite(value := _decimal(field)):
            raise ValueError(f"{value} is not a number")
        return value

    @staticmethod
    def _annotation_list(content: bytes) -> re.Match[bytes] | None:
        return _LIST.fullmatch(content)


class BdfFile(EdfFile):
    """BioSemi's form of EDF, with words of 24 bits. Its fields are read more leniently."""

    format_name = "BDF"
    word_bytes = 3
    annotation_labels = ("BDF Annotations", ANNOTATIONS)
    _gain_without_range = 1

    @staticmethod
    def _check_format(fixed: bytes) -> None:
        if not fixed.startswith(b"\xff"):
            found = "16-bit EDF" if fixed.startswith(b"0       ") else "something else"
            raise erpkit.DataError(
                f"The content is not BDF but {found}, despite the file's name. Give it the "
                "ending of its real format, or copy it again from its source."
            )

    @staticmethod
    def _check_records(signals: list[Signal], seconds: float) -> None:
        if not seconds > 0 or min((signal.samples for signal in signals), default=0) < 1:
            raise ValueError("its records have no length")

    @staticmethod
    def _unit(field: bytes) -> str:
        return _text(field)

    @staticmethod
    def _number(field: bytes) -> float:
        return _decimal(field)

    @staticmethod
    def _annotation_list(content: bytes) -> re.Match[bytes] | None:
        return _LIST.search(content)


def _check_length(records: int, declared: int, spare: int, seconds: float) -> None:
    held, promised = f"{records * seconds:g} s", f"{declared * seconds:g} s"
    if records < max(declared, 1):
        promise = f", and its header declares {promised}" if declared > 0 else ""
        raise erpkit.DataError(f"The file is truncated: it holds {held}{promise}. {COPY}")
    if declared < 0 and spare:
        erpkit.warn(
            "The header gives no length and the last record is incomplete, so the file may be "
            f"truncated. Its {held} of whole records were read."
        )
    elif declared < 0:
        erpkit.note(f"The header gives no length. The file holds {held}.")
    elif records > declared:
        erpkit.warn(f"The header declares {promised}, but the file's {held} were all read.")


def _fields(table: bytes, count: int, index: int) -> list[bytes]:
    """Return a channel's label, unit and number of samples, then its physical and stored range."""
    places = [(0, 16), (96, 8), (216, 8), (104, 8), (112, 8), (120, 8), (128, 8)]
    return [
        table[start * count + index * width : start * count + (index + 1) * width]
        for start, width in places
    ]


def _text(field: bytes) -> str:
    return field.decode("latin-1").split("\0")[0].strip()


def _decimal(field: bytes) -> float:
    return float(_text(field).replace(",", "."))


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
