"""The reader of ANT Neuro's ``.cnt`` files."""

from __future__ import annotations

import re
from contextlib import nullcontext
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_hardware.companions import aliased, beside, first_bytes, require
from erpkit_hardware.library import read_sentence, reading
from erpkit_hardware.marks import Mark, annotate, event
from erpkit_hardware.references import check_references
from erpkit_hardware.riff import check_layout, count_events, is_ant

_COMPANIONS = (".evt", ".trg", ".seg", ".rej")
# The codes of a discontinuity and a DC reset, from trg.h in ANT's library libeep.
_BREAKS = ("__", "rs")
_VOLTS = {"uv": 1e-6, "µv": 1e-6, "mv": 1e-3, "v": 1.0}


class Ant(erpkit.Reader):
    """Reads ANT Neuro's ``.cnt`` files, with events from the file and the ``.evt`` beside it."""

    name = "ant"
    suffixes = (".cnt",)

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Tell ANT's files from Neuroscan's by their first bytes."""
        return super().claims(path) and is_ant(path)

    def files(self, path: Path) -> list[Path]:
        """List the recording and its event files."""
        return [path, *filter(None, (beside(path, path.stem + end) for end in _COMPANIONS))]

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its events and breaks as annotations."""
        from antio import parser, read_cnt

        if not is_ant(path):
            raise erpkit.DataError(
                "The content is not ANT's. If it is Neuroscan's, set reader = \"neuroscan\"."
            )
        parts = check_layout(path)
        files = self.files(path)
        events = [file for file in files if file.suffix.lower() == ".evt"]
        for file in events:
            require(file, "event file")
        declared = count_events(events[0]) if events else 0
        plain = path.suffix == ".cnt" and all(
            file.name == path.stem + file.suffix.lower() for file in files
        )
        with nullcontext(path) if plain else aliased(*files) as source, reading("The ANT file"):
            _, units, references, *_ = parser.read_info(read_cnt(source), encoding="latin-1")
            if "info" in parts and set(units) <= {"uv", "µv"}:
                raw = mne.io.read_raw_ant(source, preload=not plain)
            else:
                raw = _read_with_antio(source)
            if (found := read_cnt(source).get_trigger_count()) < declared:
                erpkit.warn(
                    f"{events[0].name} lists {declared} events, of which {found} could be read. "
                    "Check that it is whole, and belongs to this recording."
                )
        _set_types(raw, units, references)
        _name_unused(files)
        if not _sort_marks(raw) and not events:
            erpkit.warn(
                f"The file holds no events, and {path.stem}.evt is missing. If the recording had "
                "events, put that file beside it."
            )
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return read_sentence("ANT Neuro files", self.scale)


def _read_with_antio(path: Path) -> mne.io.BaseRaw:
    """Read without MNE, which scales only µV, and crashes on a file that names no subject."""
    from antio import parser, read_cnt

    cnt = read_cnt(path)
    names, units, *_ = parser.read_info(cnt, encoding="latin-1")
    types = ["misc" if re.fullmatch(r"BIP\d+", name) else "eeg" for name in names]
    sfreq, signal = cnt.get_sample_frequency(), parser.read_data(cnt)
    signal *= [[_VOLTS.get(unit, 1)] for unit in units]
    raw = mne.io.RawArray(signal, mne.create_info(names, sfreq, types))
    onsets, lengths, labels, _, lost = parser.read_triggers(cnt)
    marks = [*zip(onsets, lengths, labels, strict=True)]
    marks += [(sample, 0, "Amplifier disconnected") for sample in lost["start"]]
    marks += [(sample, 0, "Amplifier reconnected") for sample in lost["stop"]]
    if marks:
        samples, lengths, labels = zip(*marks, strict=True)
        raw.annotations.append(np.divide(samples, sfreq), np.divide(lengths, sfreq), labels)
    return raw


def _set_types(raw: mne.io.BaseRaw, units: list[str], references: list[str]) -> None:
    """Keep channels that are not in volts out of the EEG, and name those referenced apart."""
    eeg = mne.pick_types(raw.info, eeg=True, exclude=[]).tolist()
    sensors = [index for index in eeg if units[index] not in _VOLTS]
    if sensors and sensors == eeg:
        unknown = ", ".join(sorted({units[index] for index in sensors}))
        erpkit.warn(f"Channels in these units were not scaled to volts: {unknown}.")
    elif sensors:
        names = [raw.ch_names[index] for index in sensors]
        raw.set_channel_types(dict.fromkeys(names, "misc"), on_unit_change="ignore")
        erpkit.note(f"These channels are not in volts, so they are not EEG: {', '.join(names)}.")
    used = {raw.ch_names[index]: references[index] for index in eeg if index not in sensors}
    check_references(used)


def _name_unused(files: list[Path]) -> None:
    """Warn of companions that mark pauses or rejected stretches, which antio does not pass on."""
    for file in files:
        ending = file.suffix.lower()
        if ending not in (".seg", ".rej"):
            continue
        text = first_bytes(file, 1024).strip()
        if text and not re.match(rb"NumberSegments=\s*[01]\b", text):
            what = "joins between segments" if ending == ".seg" else "rejected stretches"
            erpkit.warn(
                f"The {what} that {file.name} lists were not used. To leave out the trials at "
                "them, give their times as the subject's bad_spans."
            )


def _sort_marks(raw: mne.io.BaseRaw) -> int:
    """Turn the amplifier's own marks into breaks, and return the number of events that remain."""
    sfreq, found = raw.info["sfreq"], raw.annotations
    events, gaps, breaks, checks = [], [], [], 0
    lost: int | None = None
    for onset, duration, label in zip(found.onset, found.duration, found.description, strict=True):
        sample, length = round(onset * sfreq), round(duration * sfreq)
        if label == "impedance":
            checks += 1
            # The amplifier records no EEG during a check, and most checks are at the two ends.
            breaks += [sample] if sfreq < sample < raw.n_times - sfreq else []
        elif label.lower() in _BREAKS:
            breaks.append(sample)
        elif label == "BAD_disconnection":
            gaps.append((sample, sample + length))
        elif label == "Amplifier disconnected":
            lost = sample if lost is None else lost
        elif label == "Amplifier reconnected":
            gaps.append((sample if lost is None else lost, sample))
            lost = None
        else:
            code, _, text = str(label).partition("/")
            events.append(event(sample, str(label), length, code if text else None))
    if lost is not None:
        gaps.append((lost, int(raw.n_times)))
    if checks:
        erpkit.note(f"Impedance checks are not events, and were left out: {checks}.")
    if gaps:
        erpkit.warn(f"The amplifier was disconnected, first at {gaps[0][0] / sfreq:g} s.")
    spans = [Mark(start, "BAD_ACQ_SKIP", stop - start) for start, stop in gaps if stop > start]
    annotate(raw, events + spans, breaks + [stop for _, stop in gaps])
    return len(events)
