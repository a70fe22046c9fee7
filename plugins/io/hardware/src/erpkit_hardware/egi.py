"""The reader of EGI's Net Station recordings: simple binary files and MFF folders."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_files.units import multiply
from erpkit_hardware.companions import COPY, first_bytes, gathered
from erpkit_hardware.library import read_sentence, reading
from erpkit_hardware.marks import Mark, annotate, event, is_artefact
from erpkit_hardware.mff import bad_channels, epoch_starts, parts
from erpkit_hardware.sqd import is_kit

# Version, start time (skipped), rate, channels, gain, bits, range, samples and event codes.
_HEADER = struct.Struct(">I16x5HIH")
_WIDTHS = {2: 2, 4: 4, 6: 8}
_NET_SIZES = (32, 64, 128, 256)
_DIGITAL_INPUT = re.compile(r"(?:DIN|DI|D)([0-9]+)")
_NOISE = (
    "Did not find any event code",
    "File coordinates.xml not found",
    "This file has the EGI PSG",
)


class Egi(erpkit.Reader):
    """Reads EGI's continuous recordings: ``.raw`` files and ``.mff`` folders."""

    name = "egi"
    suffixes = (".raw", ".mff")

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Leave out KIT's ``.raw`` files, and folders with that ending."""
        if path.name.lower().endswith(".raw"):
            return not path.is_dir() and not is_kit(path)
        return super().claims(path)

    def files(self, path: Path) -> list[Path]:
        """List the file, or the folder's files that are not hidden."""
        return [x for x in super().files(path) if x == path or not x.name.startswith(".")]

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its events and pauses as annotations."""
        is_mff = path.is_dir() or path.suffix.lower() == ".mff"
        raw = _read_mff(path) if is_mff else _read_simple(path)
        raw.drop_channels(_event_channels(raw))
        _name_vertex(raw)
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return read_sentence("EGI Net Station files", self.scale)


def _read_simple(path: Path) -> mne.io.BaseRaw:
    start = first_bytes(path, _HEADER.size)
    if len(start) < _HEADER.size:
        raise erpkit.DataError(f"The file is truncated in its header. {COPY}")
    version, rate, channels, _, bits, span, samples, codes = _HEADER.unpack(start)
    if version - 1 in _WIDTHS:
        raise erpkit.DataError(
            "The recording is segmented. Export the continuous one that it was made from."
        )
    if version not in _WIDTHS or not rate or not channels:
        raise erpkit.DataError(
            "The content is not EGI's simple binary format, despite the file's name. Give it the "
            "ending of its real format, or copy it again from its source."
        )
    frame = (channels + codes) * _WIDTHS[version]
    held = max(path.stat().st_size - _HEADER.size - 4 * codes, 0) // frame
    if held < samples or not samples:
        raise erpkit.DataError(
            f"The file is truncated or damaged: it holds {held / rate:g} s, and its header "
            f"declares {samples / rate:g} s. {COPY}"
        )
    if held > samples:
        erpkit.warn(f"Only the {samples} samples in the header were read. The file holds {held}.")
    with reading("The EGI file", *_NOISE):
        raw = mne.io.read_raw_egi(path, exclude=[])
    # A step of the converter is range / 2**bits microvolts, which MNE takes for volts.
    if bits and span and raw.info["chs"][0]["cal"] > 1e-3 * span * 0.5**bits:
        eeg = mne.pick_types(raw.info, eeg=True, exclude=[])
        multiply(raw, [raw.ch_names[index] for index in eeg], 1e-6)
    marks, breaks = [], []
    names = _event_channels(raw)
    # By position, since an event may be called "stim" or "resp", which MNE takes for a type.
    states = raw.get_data(list(map(raw.ch_names.index, names))) != 0 if names else []
    for name, state in zip(names, states, strict=True):
        # An event's channel stays high for as long as the event lasts.
        edges = np.flatnonzero(np.diff(state, prepend=False, append=False)).reshape(-1, 2)
        if name == "epoc":
            breaks += edges[:, 0].tolist()
        elif is_artefact(name):
            marks += [Mark(on, name, off - on) for on, off in edges.tolist()]
        else:
            marks += [event(int(on), name.strip(), code=_code(name)) for on in edges[:, 0]]
    annotate(raw, marks, breaks)
    return raw


def _read_mff(path: Path) -> mne.io.BaseRaw:
    with reading("The MFF folder", *_NOISE):
        starts = epoch_starts(path)
        raw, found = _open_mff(path)
        marked = bad_channels(path)
    sfreq = raw.info["sfreq"]
    marks = [Mark(0, "BAD_ACQ_SKIP", round(starts[0] * raw.n_times))] if starts[0] else []
    for onset, duration, label, extras in zip(
        found.onset, found.duration, map(str, found.description), found.extras, strict=True
    ):
        # MNE starts a pause half a sample early.
        sample = round(onset * sfreq + (0.5 if label == "BAD_ACQ_SKIP" else 0))
        length = round(duration * sfreq)
        marks.append(event(sample, label.strip(), length, _code(label), dict(extras)))
    if any(is_artefact(mark.label) and not mark.length for mark in marks):
        erpkit.warn(
            "Each BAD_ event marks only its first sample, since its duration is not read. To leave "
            "out the whole stretch, give it as the subject's bad_spans."
        )
    annotate(raw, marks, [round(start * raw.n_times) for start in starts])
    eeg = mne.pick_types(raw.info, eeg=True, exclude=[])
    if bad := [raw.ch_names[index] for index in eeg if index + 1 in marked]:
        raw.info["bads"] = list(dict.fromkeys(raw.info["bads"] + bad))
        erpkit.note(f"These channels are marked bad in the file: {', '.join(bad)}.")
    return raw


def _open_mff(path: Path) -> tuple[mne.io.BaseRaw, mne.Annotations]:
    """Return the signal and the annotations."""
    files = parts(path)
    try:
        raw = _open_parts(path, files, exclude=[])
    except ValueError as error:
        if "extras" not in str(error):
            raise
    else:
        return raw, raw.annotations
    # Net Station may write one sample too few of the physiological channels. MNE 1.13 marks that
    # sample, and then fails if it has any other mark to add.
    eeg = [x for x in files if x.suffix != ".bin" or x.name == "signal1.bin"]
    alone = _open_parts(path, eeg, exclude=[])
    if "BAD_ACQ_SKIP" in alone.annotations.description:
        erpkit.warn(
            "The physiological channels lack their last sample, and cannot be read from a "
            "recording with pauses. The EEG and the events were read."
        )
        return alone, alone.annotations
    raw = _open_parts(path, files, include=[])
    return raw, alone.annotations + raw.annotations


def _open_parts(path: Path, files: list[Path], **events: list[str]) -> mne.io.BaseRaw:
    """Show MNE only these files, in a folder whose ending is in lower case."""
    if path.suffix == ".mff" and len(files) == len(list(path.iterdir())):
        return mne.io.read_raw_egi(path, **events)
    with gathered("link.mff", files) as folder:
        return mne.io.read_raw_egi(folder, preload=True, **events)


def _event_channels(raw: mne.io.BaseRaw) -> list[str]:
    return [raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True, exclude=[])]


def _code(label: str) -> int | None:
    """Return the number in DIN2, DI16 or D128 as the event's code."""
    match = _DIGITAL_INPUT.fullmatch(label.strip())
    return int(match[1]) if match else None


def _name_vertex(raw: mne.io.BaseRaw) -> None:
    """Call the reference electrode Cz, as MNE's montages of the nets do."""
    eeg = [raw.ch_names[index] for index in mne.pick_types(raw.info, eeg=True, exclude=[])]
    advice = 'To count it in a new reference, set recorded_reference = "Cz" under [channels].'
    named = [name for name in eeg if name in ("VREF", "Vertex Reference", "Cz")]
    if not named and len(eeg) in _NET_SIZES:
        erpkit.note(f"The net's reference, at the vertex, is not in the file. {advice}")
    if not named and len(eeg) - 1 not in _NET_SIZES:
        return
    vertex = (named or eeg)[-1]
    flat = not np.ptp(raw.get_data([vertex], stop=min(raw.n_times, 10_000)))
    if (named or flat) and "Cz" not in eeg:
        raw.rename_channels({vertex: "Cz"})
        erpkit.note(f"{vertex} is the vertex electrode, and is named Cz.")
    if flat:
        erpkit.note(f"Cz is flat because it was the reference during recording. {advice}")
