"""The reader of EGI's Net Station recordings: simple binary files and MFF folders."""

from __future__ import annotations

import re
import struct
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_hardware.companions import COPY, aliased, first_bytes
from erpkit_hardware.library import read_sentence, reading
from erpkit_hardware.marks import Mark, annotate
from erpkit_hardware.mff import epoch_starts
from erpkit_hardware.sqd import is_kit

# Version, start time (skipped), rate, channels, gain, bits, range, samples and event codes.
_HEADER = struct.Struct(">I16x5HIH")
_WIDTHS = {2: 2, 4: 4, 6: 8}
_NET_SIZES = (32, 64, 128, 256)
_DIGITAL_INPUT = re.compile(r"(?:DIN|DI|D)([0-9]+)")
_NOISE = ("Did not find any event code", "File coordinates.xml not found")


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
        raw.load_data().apply_function(lambda data: data * 1e-6, "eeg", channel_wise=False)
    marks, breaks = [], []
    names = _event_channels(raw)
    # By position, since an event may be called "stim" or "resp", which MNE takes for a type.
    states = raw.get_data(list(map(raw.ch_names.index, names))) != 0 if names else []
    for name, state in zip(names, states, strict=True):
        # An event's channel stays high for as long as the event lasts.
        edges = np.flatnonzero(np.diff(state, prepend=False, append=False)).reshape(-1, 2)
        if name == "epoc":
            breaks += edges[:, 0].tolist()
        else:
            marks += [Mark(int(on), name.strip(), 0, _code(name)) for on in edges[:, 0]]
    annotate(raw, marks, breaks)
    return raw


def _read_mff(path: Path) -> mne.io.BaseRaw:
    plain = path.suffix == ".mff"
    with reading("The MFF folder", *_NOISE):
        starts = epoch_starts(path)
        with nullcontext(path) if plain else aliased(path) as source:
            raw = mne.io.read_raw_egi(source, exclude=[], preload=not plain)
    sfreq, found = raw.info["sfreq"], raw.annotations
    marks = [Mark(0, "BAD_ACQ_SKIP", round(starts[0] * raw.n_times))] if starts[0] else []
    for onset, duration, label, extras in zip(
        found.onset, found.duration, map(str, found.description), found.extras, strict=True
    ):
        # MNE starts a pause half a sample early.
        sample = round(onset * sfreq + (0.5 if label == "BAD_ACQ_SKIP" else 0))
        marks.append(
            Mark(sample, label.strip(), round(duration * sfreq), dict(extras) | _code(label))
        )
    annotate(raw, marks, [round(start * raw.n_times) for start in starts])
    return raw


def _event_channels(raw: mne.io.BaseRaw) -> list[str]:
    return [raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True, exclude=[])]


def _code(label: str) -> dict[str, Any]:
    """Return the number in DIN2, DI16 or D128 as the event's value."""
    match = _DIGITAL_INPUT.fullmatch(label.strip())
    return {"value": int(match[1])} if match else {}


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
