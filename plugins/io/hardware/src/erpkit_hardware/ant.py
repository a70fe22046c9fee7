"""The reader of ANT Neuro's ``.cnt`` files."""

from __future__ import annotations

import re
from contextlib import nullcontext
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_hardware.companions import aliased, beside, require
from erpkit_hardware.library import read_sentence, reading
from erpkit_hardware.marks import Mark, annotate
from erpkit_hardware.riff import check_layout, count_events, is_ant

_COMPANIONS = (".evt", ".trg", ".seg")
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
        from antio import read_cnt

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
            if "info" in parts:
                raw = mne.io.read_raw_ant(source, preload=not plain)
            else:
                raw = _read_without_subject(source)
            if (found := read_cnt(source).get_trigger_count()) < declared:
                erpkit.warn(
                    f"{events[0].name} lists {declared} events, of which {found} could be read. "
                    "Check that it is whole, and belongs to this recording."
                )
        if not _sort_marks(raw) and not events:
            erpkit.warn(
                f"The file holds no events, and {path.stem}.evt is missing. If the recording had "
                "events, put that file beside it."
            )
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return read_sentence("ANT Neuro files", self.scale)


def _read_without_subject(path: Path) -> mne.io.BaseRaw:
    """Read a file that has no part about its subject, where MNE's query for one crashes Python."""
    from antio import parser, read_cnt

    cnt = read_cnt(path)
    names, units, *_ = parser.read_info(cnt, encoding="latin-1")
    types = ["misc" if re.fullmatch(r"BIP\d+", name) else "eeg" for name in names]
    if unknown := sorted(set(units) - set(_VOLTS)):
        erpkit.warn(f"Channels in these units were not scaled to volts: {', '.join(unknown)}.")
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
        elif label == "BAD_disconnection":
            gaps.append((sample, sample + length))
        elif label == "Amplifier disconnected":
            lost = sample if lost is None else lost
        elif label == "Amplifier reconnected":
            gaps.append((sample if lost is None else lost, sample))
            lost = None
        else:
            code, _, text = str(label).partition("/")
            events.append(Mark(sample, str(label), length, {"value": code} if text else None))
    if lost is not None:
        gaps.append((lost, int(raw.n_times)))
    if checks:
        erpkit.note(f"Impedance checks are not events, and were left out: {checks}.")
    if gaps:
        erpkit.warn(f"The amplifier was disconnected, first at {gaps[0][0] / sfreq:g} s.")
    spans = [Mark(start, "BAD_ACQ_SKIP", stop - start) for start, stop in gaps if stop > start]
    annotate(raw, events + spans, breaks + [stop for _, stop in gaps])
    return len(events)
