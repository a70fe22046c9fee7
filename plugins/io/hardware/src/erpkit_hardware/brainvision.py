"""The reader of BrainVision sets: a header, a signal file and a marker file."""

from __future__ import annotations

import re
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import mne

import erpkit
from erpkit_hardware.brainvision_segments import averages, check_copies, segment_starts
from erpkit_hardware.companions import COPY, beside, require
from erpkit_hardware.library import read_sentence, reading
from erpkit_hardware.marks import Mark, annotate
from erpkit_hardware.references import check_references
from erpkit_hardware.vhdr import Header
from erpkit_hardware.vmrk import Markers

_ROLES = {"DataFile": "signal file", "MarkerFile": "marker file"}
_WIDTHS = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_EXPORT = "Export it again as multiplexed binary data in the time domain, as 32-bit floats."
_NOISE = (
    "Online software filter detected",
    "No info on DataPoints found",
    "No coordinate information found",
    "Not setting positions? of",
    "Channels contain different (high|low)pass filters",
)


class BrainVision(erpkit.Reader):
    """Reads BrainVision sets from their header, with events from the marker file."""

    name = "brainvision"
    suffixes = (".vhdr", ".ahdr")

    def files(self, path: Path) -> list[Path]:
        """List the header, the signal file and the marker file."""
        try:
            header = Header.open(path)
        except (erpkit.DataError, OSError):
            return [path]
        found = [_find(path, header, key) for key in _ROLES]
        return [path, *(item for item in found if item and item.is_file())]

    def read(self, path: Path) -> mne.io.BaseRaw | list[mne.Evoked]:
        """Return the recording, with its markers and breaks as annotations, or the average."""
        header = Header.open(path)
        _check_layout(header)
        data, marker_file = (_companion(path, header, key) for key in _ROLES)
        if data is None:
            raise erpkit.DataError(f"The header is damaged: it names no DataFile. {COPY}")
        if marker_file is None:
            erpkit.warn("The header names no marker file, so the recording has no events.")
        markers = Markers.open(marker_file) if marker_file else Markers()
        _check_owner(markers, data, _named(path, header, "DataFile"))
        raw = _open(header, data, path.suffix.lower())
        _check_length(raw, header, data, markers.marks, path.suffix.lower())
        with suppress(ValueError):
            date = datetime.strptime(markers.date, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC)
            raw.set_meas_date(date)
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if misc := [name for name, kind in kinds if kind == "misc"]:
            erpkit.note(
                "These channels are not in volts or lack the position that the others have, so "
                f"they are not EEG: {', '.join(misc)}."
            )
        check_references(_references(raw, header))
        if header.get("Averaged").upper() == "YES":
            return averages(raw, header, markers)
        starts = segment_starts(header, markers, int(raw.n_times))
        annotate(raw, markers.marks, starts + markers.breaks)
        check_copies(markers)
        if markers.bad_on_one_channel:
            erpkit.note(
                "Bad intervals that name one channel count for all channels: "
                f"{markers.bad_on_one_channel}."
            )
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return read_sentence("BrainVision files", self.scale)


def _named(path: Path, header: Header, key: str) -> str:
    """Return the file name in the header, where ``$b`` stands for the header's own stem."""
    return re.split(r"[\\/]", header.get(key))[-1].replace("$b", path.stem)


def _find(path: Path, header: Header, key: str) -> Path | None:
    """Prefer the header's own stem: a copied header may name another subject's files."""
    named = _named(path, header, key)
    usual = ".eeg" if key == "DataFile" else f"{path.suffix[:2]}mrk"
    own = beside(path, path.stem + (Path(named).suffix or usual))
    return own or (beside(path, named) if named else None)


def _companion(path: Path, header: Header, key: str) -> Path | None:
    found, named, role = _find(path, header, key), _named(path, header, key), _ROLES[key]
    if found is None and not named:
        return None
    if found is None:
        own = path.stem + Path(named).suffix
        other = f", and so is {own}" if own != named else ""
        raise erpkit.DataError(
            f"The {role} {named} is missing{other}. Put it in the header's folder."
        )
    require(found, role)
    if found.name.casefold() != named.casefold():
        text = f"The header names {named or 'nothing'} as its {role}, and {found.name} was read."
        if named and beside(path, named):
            erpkit.warn(f"{text} Both exist: if that is the wrong one, rename the header to match.")
        else:
            erpkit.note(text)
    elif found.stem.casefold() != path.stem.casefold():
        erpkit.note(f"The {role} is {found.name}, as the header says.")
    return found


def _check_owner(markers: Markers, data: Path, named: str) -> None:
    """Warn of markers that say they belong to another signal file in the folder."""
    owner = markers.data_file
    if owner.casefold() not in (data.name.casefold(), named.casefold()) and beside(data, owner):
        erpkit.warn(
            f"The marker file says that it belongs to {owner}, but was used with {data.name}. If "
            "that is wrong, put the right marker file beside the header, under the header's name."
        )


def _references(raw: mne.io.BaseRaw, header: Header) -> dict[str, str]:
    """Return each EEG channel's reference, which is the second field of its line."""
    lines = header.sections["channel infos"]
    return {
        raw.ch_names[index]: [*lines.get(f"ch{index + 1}", "").split(","), ""][1].strip()
        for index in mne.pick_types(raw.info, eeg=True, exclude=[])
    }


def _check_layout(header: Header) -> None:
    """Refuse what MNE would misread, or would run out of memory on."""
    count, listed = header.count("NumberOfChannels"), len(header.sections.get("channel infos", ()))
    if count != listed or not count:
        raise erpkit.DataError(
            f"The header is truncated or damaged: it declares {count} channels and lists "
            f"{listed}. {COPY}"
        )
    with reading("The header's SamplingInterval"):
        if not 0 < float(header.get("SamplingInterval")) < float("inf"):
            raise ValueError("it is not a positive number")
    for key, section, allowed in (
        ("DataType", "Common Infos", ("", "TIMEDOMAIN")),
        ("BinaryFormat", "Binary Infos", ("", *_WIDTHS)),
        ("UseBigEndianOrder", "Binary Infos", ("", "NO")),
        ("DataOffset", "Binary Infos", ("", "0")),
        ("SegmentHeaderSize", "Binary Infos", ("", "0")),
        ("TrailerSize", "Binary Infos", ("", "0")),
        ("SkipColumns", "ASCII Infos", ("", "0")),
    ):
        if (value := header.get(key, section)).upper() not in allowed:
            raise erpkit.DataError(f"Files with {key}={value} cannot be read. {_EXPORT}")


def _open(header: Header, data: Path, suffix: str) -> mne.io.BaseRaw:
    """Give MNE a clean copy of the header. The signal stays where it is."""
    with tempfile.TemporaryDirectory() as folder, reading("The header", *_NOISE):
        copy, markers = Path(folder, f"copy{suffix}"), Path(folder, "copy.vmrk")
        markers.write_text("Brain Vision Data Exchange Marker File, Version 1.0\n", "ascii")
        try:
            copy.write_text(header.text(data.absolute(), markers.name, comment=True), "utf-8")
            return mne.io.read_raw_brainvision(copy)
        except (AssertionError, IndexError, ValueError):
            # The comment's table of filters stops fitting once someone renames a channel.
            copy.write_text(header.text(data.absolute(), markers.name, comment=False), "utf-8")
            raw = mne.io.read_raw_brainvision(copy)
            erpkit.note("The header's table of filters does not fit its channels, and was ignored.")
            return raw


def _check_length(
    raw: mne.io.BaseRaw, header: Header, data: Path, marks: list[Mark], suffix: str
) -> None:
    held, declared, sfreq = int(raw.n_times), header.count("DataPoints"), raw.info["sfreq"]
    # V-Amp files store one channel more than their header lists.
    channels = header.count("NumberOfChannels") + (suffix == ".ahdr")
    vectorized = header.get("DataOrientation").upper() == "VECTORIZED"
    last = max((mark.sample for mark in marks), default=0)
    cause = ""
    if held < declared != held * channels:
        cause = f"its header declares {declared / sfreq:g} s"
    elif header.get("DataFormat").upper() == "BINARY" and data.stat().st_size % (
        channels * _WIDTHS[header.get("BinaryFormat", "Binary Infos").upper()]
    ):
        cause = "it ends in the middle of a sample"
    elif not declared and last > held + sfreq:
        cause = f"its markers run to {last / sfreq:g} s"
    if cause:
        raise erpkit.DataError(
            f"The signal file {data.name} is truncated: it holds {held / sfreq:g} s, and {cause}. "
            f"{COPY}"
        )
    if declared not in (0, held):
        text = f"The header declares {declared} samples, but {data.name} holds {held}"
        if vectorized:
            raise erpkit.DataError(f"{text}, so its channels cannot be told apart. {COPY}")
        erpkit.warn(f"{text}, which were all read.")
