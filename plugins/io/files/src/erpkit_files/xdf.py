"""The reader of XDF files, which LabRecorder writes from Lab Streaming Layer streams."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_files.clock import Clock, fit_clock, nearest_samples, report_breaks, settle_rate
from erpkit_files.csv_columns import role
from erpkit_files.units import Unit, assume_microvolts, volts
from erpkit_files.xdf_chunks import check_chunks
from erpkit_files.xdf_example import write_xdf

Stream = dict[str, Any]
_TYPES = {
    **dict.fromkeys(("", "eeg", "exg", "ref"), "eeg"),
    **dict.fromkeys(("eog", "heog", "veog"), "eog"),
    **dict.fromkeys(("stim", "trg", "trig", "trigger", "marker", "markers"), "stim"),
    **{"ecg": "ecg", "emg": "emg"},
}


class Xdf(erpkit.Reader):
    """Reads the EEG stream of an XDF file, with events from its marker streams."""

    name = "xdf"
    suffixes = (".xdf",)

    stream: str | int | None = None
    """The name or number of the EEG stream. By default, the only one of type EEG."""
    marker_streams: erpkit.Names | None = None
    """The names or numbers, as text, of the streams whose markers are events. By default, the only
    one that holds markers."""
    stim_channel: str | None = None
    """A trigger channel of the EEG stream, whose codes join the markers. By default, triggers are
    read only if there are no markers."""
    mask: int | None = Field(default=None, gt=0, lt=2**32)
    """The bits of the trigger channel that count: 255 keeps the low byte. By default, all."""
    rate: erpkit.Hertz | None = None
    """The sampling rate. By default, the nominal rate if the time stamps agree, and else theirs."""
    unit: Unit | None = None
    """The unit of the signals. By default, the one that the stream states, or else µV."""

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
        stamps = np.asarray(eeg["time_stamps"])
        if not (np.abs(stamps) < 1e15).all():
            raise erpkit.DataError("The time stamps are damaged. Copy the file again.")
        nominal = float(_field(eeg["info"], "nominal_srate")) or None
        clock = fit_clock(stamps, nominal)
        if self.rate and abs(clock.rate / self.rate - 1) > 0.01:
            erpkit.warn(f"rate is {self.rate:g} Hz, but the time stamps give {clock.rate:.6g} Hz.")
        raw = self._signal(eeg, self.rate or settle_rate(clock.rate, nominal))
        report_breaks(clock.breaks, raw.info["sfreq"])
        _annotate(raw, clock.breaks, [erpkit.BREAK] * len(clock.breaks))
        for source in sources:
            _add_markers(raw, source, eeg, clock)
        if self.stim_channel or self.mask or not sources:
            self._add_triggers(raw)
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        scaled = f" Signals were multiplied by {self.scale:g}." if self.scale != 1 else ""
        return (
            "Data were read from XDF files, and each marker was placed on the nearest sample after "
            f"correcting clock offsets and time stamp jitter.{scaled}"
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
        first, second = (sorted({x["stream_id"] for x in found}) for found in (signals, markers))
        return first, [number for number in second if number not in first]

    def _signal(self, stream: Stream, rate: float) -> mne.io.BaseRaw:
        signal = np.array(stream["time_series"].T, float, order="C")
        described = _children(_child(_child(stream["info"], "desc"), "channels"), "channel")
        if described and len(described) != len(signal):
            raise erpkit.DataError(
                f"The stream has {len(signal)} channels but describes {len(described)}, so their "
                "names are uncertain. Correct the program that sends it."
            )
        rows = described or [{}] * len(signal)
        names = [_field(x, "label") or _field(x, "name") or f"Ch{n}" for n, x in enumerate(rows, 1)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise erpkit.DataError(f"Two channels are named {twice[0]!r}. Correct the stream.")
        kinds = [_kind(name, _field(x, "type")) for name, x in zip(names, rows, strict=True)]
        if misc := [name for name, kind in zip(names, kinds, strict=True) if kind == "misc"]:
            erpkit.note(f"By their names or types, these channels are not EEG: {', '.join(misc)}.")
        electrodes = [row for row, kind in enumerate(kinds) if kind not in ("misc", "stim")]
        if self.stim_channel:
            key = erpkit.channel_key(self.stim_channel)
            for row in [row for row in electrodes if erpkit.channel_key(names[row]) == key]:
                kinds[row] = "stim"
                electrodes.remove(row)
        units = {row: self.unit or _field(rows[row], "unit") for row in electrodes}
        factors = {row: _factor(unit) for row, unit in units.items()}
        if unstated := [row for row in electrodes if factors[row] is None]:
            if odd := sorted({units[row] for row in unstated} - {"", "unknown"}):
                erpkit.warn(f"The unit {', '.join(odd)} is not a voltage. Set the reader's unit.")
            assume_microvolts([signal[row] for row in unstated], self.scale)
        for row, factor in factors.items():
            signal[row] *= factor or 1e-6
        return mne.io.RawArray(signal, mne.create_info(names, rate, kinds))

    def _add_triggers(self, raw: mne.io.BaseRaw) -> None:
        found = [raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True)]
        if self.stim_channel:
            key = erpkit.channel_key(self.stim_channel)
            if not (found := [name for name in raw.ch_names if erpkit.channel_key(name) == key]):
                raise erpkit.DataError(
                    f"stim_channel is {self.stim_channel!r}, but there is no such channel. "
                    + erpkit.suggest(self.stim_channel, raw.ch_names)
                )
        if len(found) == 1:
            erpkit.annotate_triggers(raw, found[0], self.mask)
        elif found or self.mask:
            raise erpkit.DataError(
                f"The stream's trigger channels are {', '.join(found) or 'none'}. Name one with "
                "the reader's stim_channel."
            )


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


def _children(node: Any, key: str) -> list[Any]:
    return list(node.get(key, [])) if isinstance(node, dict) else []


def _child(node: Any, key: str) -> Any:
    return next(iter(_children(node, key)), None)


def _field(node: Any, key: str) -> str:
    return value.strip() if isinstance(value := _child(node, key), str) else ""


def _kind(name: str, stated: str) -> str:
    # Many programs give every channel the type EEG, so the name counts first.
    if role(name) == "marker":
        return "stim"
    if role(name) in ("time", "counter", "other") or re.search("aux", name, re.IGNORECASE):
        return "misc"
    return _TYPES.get(stated.lower(), "eeg" if role(name) == "electrode" else "misc")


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
        headers = [{**x["info"], "name": _field(x["info"], "name")} for x in streams]
        raise erpkit.DataError(
            f"Several streams hold {content}: {_listed(headers)}. Choose with the reader's "
            f"{parameter}."
        )
    return streams[0] if streams else None


def _add_markers(raw: mne.io.BaseRaw, source: Stream, eeg: Stream, clock: Clock) -> None:
    name, values = _field(source["info"], "name"), source["time_series"]
    hosts = {_field(x["info"], "hostname") for x in (source, eeg)}
    if len(hosts) > 1 and not all(len(x["clock_times"]) for x in (source, eeg)):
        raise erpkit.DataError(
            f"The EEG and the markers of {name!r} come from two computers, and the file lacks "
            "their clock offsets, so the markers cannot be placed. Record with LabRecorder."
        )
    if isinstance(values, list):
        labels = ["/".join(filter(None, map(str.strip, row))) for row in values]
    else:
        if float(_field(source["info"], "nominal_srate")):
            # A regular stream holds each code for many samples, and 0 between codes.
            values = np.where(np.diff(values, axis=0, prepend=values[:1]) != 0, values, 0)
            keep = np.asarray(values.any(axis=1))
        else:
            keep = np.ones(len(values), bool)
        labels = [
            "/".join(f"{x:.15g}" for x in row) if kept else ""
            for row, kept in zip(values, keep, strict=True)
        ]
    rows = np.flatnonzero([bool(label) for label in labels])
    samples = nearest_samples(source["time_stamps"][rows], eeg["time_stamps"], clock)
    if lost := np.count_nonzero(samples < 0):
        erpkit.warn(
            f"{lost} of the {len(rows)} markers of {name!r} lie outside the recorded signal, or "
            "where its clock repeats, and were left out."
        )
    _annotate(raw, samples[samples >= 0], [labels[row] for row in rows[samples >= 0]])


def _annotate(raw: mne.io.BaseRaw, samples: np.ndarray, labels: list[str]) -> None:
    if labels:
        raw.annotations.append(samples / raw.info["sfreq"], np.zeros(len(labels)), labels)
