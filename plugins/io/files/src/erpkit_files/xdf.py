"""The reader of XDF files, which LabRecorder writes from Lab Streaming Layer streams."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_files.channel_types import declared_type, is_trigger_name, is_unstated
from erpkit_files.clock import fit_clock, report_breaks, settle_rate
from erpkit_files.csv_columns import role
from erpkit_files.triggers import event_rows, named_channel, settle_triggers
from erpkit_files.units import Unit, assume_microvolts, volts
from erpkit_files.xdf_chunks import check_chunks
from erpkit_files.xdf_example import write_xdf
from erpkit_files.xdf_markers import add_markers
from erpkit_files.xdf_streams import Stream, child, children, field, stamps_of


class Xdf(erpkit.Reader):
    """Reads the EEG stream of an XDF file, with events from its marker streams."""

    name = "xdf"
    suffixes = (".xdf",)

    stream: str | int | None = None
    """The name or number of the EEG stream. By default, the only one of type EEG."""
    marker_streams: erpkit.Names | None = None
    """The names or numbers, as text, of the streams whose markers are events. By default, the only
    one that holds markers."""
    stim_channel: str | Literal[False] | None = None
    """A trigger channel of the EEG stream, whose codes join the markers, or false for none. By
    default, triggers are read only if there are no markers."""
    markers: bool = True
    """Whether marker streams give events. With false, only the triggers are events."""
    mask: int | None = Field(default=None, gt=0, lt=2**32)
    """The bits of the trigger channel that count: 255 keeps the low byte. By default, all."""
    rate: erpkit.Hertz | None = None
    """The sampling rate. By default, the nominal rate if the time stamps agree, and else theirs."""
    unit: Unit | None = None
    """The unit of the signals. By default, the one that the stream states, or else µV."""
    correct_delay: bool = True
    """Whether the delay that a stream declares is taken off its time stamps."""

    def example_file(self, raw: Any, folder: Path) -> Path:
        """Save a recording for the checks."""
        return write_xdf(raw, folder / "example.xdf")

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its markers and gaps as annotations."""
        import pyxdf

        check_chunks(path)
        with _own_errors():
            headers = pyxdf.resolve_streams(path)
            signals, markers = self._candidates(headers)
            # pyxdf's own smoothing runs across any gap that is shorter than a second.
            loaded, _ = pyxdf.load_xdf(path, signals + markers, dejitter_timestamps=False)
        held = {x["info"]["stream_id"]: x for x in loaded if len(x["time_stamps"])}
        eeg = _only([held[n] for n in signals if n in held], "EEG", "stream")
        if eeg is None:
            raise erpkit.DataError(
                f"No stream of type EEG holds samples. The streams are {_listed(headers)}. Name "
                "one that does with the reader's stream."
            )
        sources = [held[n] for n in markers if n in held]
        if self.marker_streams is None:
            _only(sources, "markers", "marker_streams")
        is_chosen = "correct_delay" in self.model_fields_set
        for stream in eeg, *sources:
            stream["time_stamps"] = stamps_of(stream, self.correct_delay, is_chosen)
        stamps = eeg["time_stamps"]
        if not (np.abs(stamps) < 1e15).all():
            raise erpkit.DataError("The time stamps are damaged. Copy the file again.")
        nominal = float(field(eeg["info"], "nominal_srate")) or None
        clock = fit_clock(stamps, nominal)
        if self.rate and abs(clock.rate / self.rate - 1) > 0.01:
            erpkit.warn(f"rate is {self.rate:g} Hz, but the time stamps give {clock.rate:.6g} Hz.")
        raw = self._signal(eeg, self.rate or settle_rate(clock.rate, nominal))
        report_breaks(clock.breaks, raw.info["sfreq"])
        for sample in clock.breaks:
            raw.annotations.append(sample / raw.info["sfreq"], 0, erpkit.BREAK)
        for source in sources:
            add_markers(raw, source, eeg, clock)
        self._add_triggers(raw)
        unread = [x for x in headers if x["stream_id"] not in signals + markers]
        if unread and self.markers and self.marker_streams is None:
            erpkit.note(
                f"These streams were not read: {_listed(unread)}. If one holds events, name it "
                "with the reader's marker_streams."
            )
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        scaled = f" Signals were multiplied by {self.scale:g}." if self.scale != 1 else ""
        delays = ", any delay that a stream declared," if self.correct_delay else ""
        return (
            "Data were read from XDF files, and each marker was placed on the nearest sample after "
            f"correcting clock offsets{delays} and time stamp jitter.{scaled}"
        )

    def _candidates(self, headers: list[Stream]) -> tuple[list[int], list[int]]:
        """Return the numbers of the streams that may be the EEG, and of those with markers."""
        numeric = [x for x in headers if x["channel_format"] != "string"]
        signals = [x for x in numeric if (x["type"] or "").lower() in ("eeg", "exg")]
        if self.stream is not None:
            signals = _named(numeric, str(self.stream), "stream")
        elif not signals:
            signals = [x for x in numeric if x["nominal_srate"] and "eeg" in str(x["name"]).lower()]
        markers = [
            x
            for x in headers
            if x not in numeric or re.search("marker|event|trigger", x["type"] or "", re.IGNORECASE)
        ]
        if self.marker_streams is not None:
            markers = [x for n in self.marker_streams for x in _named(headers, n, "marker_streams")]
        markers = markers if self.markers else []
        first, second = (sorted({x["stream_id"] for x in found}) for found in (signals, markers))
        return first, [number for number in second if number not in first]

    def _signal(self, stream: Stream, rate: float) -> mne.io.BaseRaw:
        signal = np.array(stream["time_series"].T, float, order="C")
        described = children(child(child(stream["info"], "desc"), "channels"), "channel")
        if described and len(described) != len(signal):
            raise erpkit.DataError(
                f"The stream has {len(signal)} channels but describes {len(described)}, so their "
                "names are uncertain. Correct the program that sends it."
            )
        rows = described or [{}] * len(signal)
        names = [field(x, "label") or field(x, "name") or f"Ch{n}" for n, x in enumerate(rows, 1)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise erpkit.DataError(f"Two channels are named {twice[0]!r}. Correct the stream.")
        stated = [field(x, "unit") for x in rows]
        kinds = _kinds(names, [field(x, "type") for x in rows], stated)
        if self.stim_channel:
            kinds[names.index(named_channel(self.stim_channel, names))] = "stim"
        if misc := [name for name, kind in zip(names, kinds, strict=True) if kind == "misc"]:
            erpkit.note(
                f"By their names, types or units, these channels are not EEG: {', '.join(misc)}."
            )
        electrodes = [row for row, kind in enumerate(kinds) if kind not in ("misc", "stim")]
        factors = {row: _factor(self.unit or stated[row]) for row in electrodes}
        if unstated := [row for row in electrodes if factors[row] is None]:
            if odd := sorted({stated[row] for row in unstated if not is_unstated(stated[row])}):
                erpkit.warn(
                    f"The unit {', '.join(odd)} is not a voltage, so amplitudes may be wrong. Set "
                    'the reader\'s unit = "uV", and its scale to the µV that a value of 1 stands '
                    "for."
                )
            assume_microvolts([signal[row] for row in unstated], self.scale)
        for row, factor in factors.items():
            signal[row] *= factor or 1e-6
        # An auxiliary input may hold an electrode, which rename or a reference makes EEG.
        for row in (row for row, kind in enumerate(kinds) if kind == "misc"):
            signal[row] *= _factor(stated[row]) or 1
        return mne.io.RawArray(signal, mne.create_info(names, rate, kinds))

    def _add_triggers(self, raw: mne.io.BaseRaw) -> None:
        lines = [raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True)]
        if len(lines) > 1 and self.stim_channel is None and not len(event_rows(raw)):
            raise erpkit.DataError(
                f"The stream's trigger channels are {', '.join(lines)}. Name one with the "
                "reader's stim_channel."
            )
        settle_triggers(raw, lines, self.stim_channel, self.mask, self.markers)


class _Complaints(logging.Handler):
    """Keeps pyxdf's reports of damage, which it logs and then reads past."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


@contextmanager
def _own_errors() -> Iterator[None]:
    logger, complaints = logging.getLogger("pyxdf"), _Complaints()
    logger.addHandler(complaints)
    try:
        yield
    except (erpkit.ErpkitError, MemoryError):
        raise
    except Exception as error:
        raise erpkit.DataError(
            f"The file is damaged ({error!r}). Copy it again from its source."
        ) from error
    finally:
        logger.removeHandler(complaints)
    for record in complaints.records:
        text = record.getMessage()
        if record.levelno >= logging.ERROR and "footer" not in text:
            raise erpkit.DataError(f"The file is damaged ({text}). Copy it again from its source.")
        if "clock-segments differ" not in text:
            erpkit.warn(f"pyxdf reports: {text}")


def _kinds(names: list[str], types: list[str], units: list[str]) -> list[str]:
    """Return each channel's type in MNE, from its name and its declared type and unit."""
    has_eeg, has_volts = "eeg" in map(str.lower, types), any(map(_factor, units))
    kinds = []
    for name, word, unit in zip(names, types, units, strict=True):
        kind = declared_type(word or "eeg")
        if kind is None:
            # Ch9 is only a number, so its type decides where other channels are declared EEG.
            numbered = has_eeg and re.fullmatch(r"ch(an(nel)?)? ?\d+", name, re.IGNORECASE)
            kind = "eeg" if role(name) == "electrode" and not numbered else "misc"
        if kind == "eeg" and has_volts and not (_factor(unit) or is_unstated(unit)):
            kind = "misc"
        # Many programs give every channel the type EEG, so the name counts first.
        if role(name) == "marker" or is_trigger_name(name):
            kind = "stim"
        elif role(name) in ("time", "counter", "other") or re.search("aux|^mkidx$", name, re.I):
            kind = "misc"
        kinds.append(kind)
    return kinds


def _factor(unit: str) -> float | None:
    """Return the volts in a unit, which MNE-LSL writes as a power of ten."""
    return 10.0 ** int(unit) if unit in ("-3", "-6", "-9") else volts(unit)


def _listed(headers: list[Stream]) -> str:
    return ", ".join(f"{x['name']!r} (number {x['stream_id']})" for x in headers) or "none"


def _named(headers: list[Stream], wanted: str, parameter: str) -> list[Stream]:
    found = [x for x in headers if str(x["name"]).casefold() == wanted.casefold()]
    if found := found or [x for x in headers if str(x["stream_id"]) == wanted]:
        return found
    raise erpkit.DataError(
        f"{parameter} names {wanted!r}, but there is no such stream. Choose from: "
        f"{_listed(headers)}."
    )


def _only(streams: list[Stream], content: str, parameter: str) -> Stream | None:
    if len(streams) > 1:
        headers = [{**x["info"], "name": field(x["info"], "name")} for x in streams]
        raise erpkit.DataError(
            f"Several streams hold {content}: {_listed(headers)}. Choose with the reader's "
            f"{parameter}."
        )
    return streams[0] if streams else None
