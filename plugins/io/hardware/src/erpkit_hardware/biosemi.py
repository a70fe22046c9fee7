"""The reader of BioSemi's BDF files, and of BDF+ files from other systems."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_files.edf_events import Timeline
from erpkit_files.edf_file import BdfFile, Signal
from erpkit_files.markers import is_event
from erpkit_files.wording import in_words, read_sentence

ANNOTATIONS = BdfFile.annotation_labels
# The status word is described at https://www.biosemi.com/faq/trigger_signals.htm.
TRIGGER_BITS = 0xFFFF
NEW_EPOCH_BIT = 1 << 16
CMS_IN_RANGE_BIT = 1 << 20
SPEED_BITS = 0b10111 << 17
MK2_BIT = 1 << 23
MOST_SPANS_LISTED = 10
_VOLTS = re.compile(r"(.{0,2}|micro|milli)v(olts?)?|", re.IGNORECASE)
_WRITTEN_CODE = re.compile(r"(?:stimulus/)?\s*s?\s*0*([0-9]+)(?:\.0*)?\s*", re.IGNORECASE)
# MNE takes any other unit for volts. The last is µV in Shift JIS, read as Latin-1.
_MNE_UNITS = ("V", "mV", "uV", "µV", "\x83\xcaV")
# These concern what this reader checks itself, or header fields that no result depends on.
_NOISE = (
    "Number of records from the header",
    "Invalid measurement date",
    "Invalid patient information",
    "Channels contain different (high|low)pass filters",
    r"(Omitted|Limited) \d+ annotation",
)


class Biosemi(erpkit.Reader):
    """Reads BDF and BDF+ files, with events from the Status channel and from text annotations."""

    name = "biosemi"
    suffixes = (".bdf",)

    mask: int = Field(default=TRIGGER_BITS, gt=0, lt=2**24)
    """The trigger bits that count: 255 keeps inputs 1 to 8. Bits above bit 15 never count."""
    stim_channel: str | None = None
    """The channel with the triggers, which may be analogue. By default Status, or else Trigger."""
    events: Literal["both", "triggers", "annotations"] = "both"
    """Where events come from. Pauses and bad stretches always count."""

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its events and pauses as annotations."""
        if not self.mask & TRIGGER_BITS:
            raise erpkit.StudyError(
                f"mask = {self.mask} keeps only system bits. Use a value from 1 to {TRIGGER_BITS}."
            )
        bdf = BdfFile.open(path)
        status, words, analogue = _status(bdf, advise=self.stim_channel is None)
        line = _line(bdf, self.stim_channel, status)
        if line is not None and bdf.signals[line].label not in analogue:
            analogue.append(bdf.signals[line].label)
        raw = _open(bdf, status, analogue)
        if bdf.discontinuous or any(signal.label in ANNOTATIONS for signal in bdf.signals):
            _add_texts(raw, bdf, with_events=self.events != "triggers")
        triggers = None
        if words is not None:
            words = _at_each_sample(words, raw.n_times)
            _add_pauses(raw, words)
            _report_cms(words, raw.info["sfreq"])
            triggers = words & TRIGGER_BITS
        if line is not None:
            signal = bdf.signals[line]
            values = _levels(signal, bdf.words(line).ravel())
            triggers = _at_each_sample(values, raw.n_times)
        if triggers is not None and self.events != "annotations":
            _add_triggers(raw, triggers, self.mask)
        elif status is not None:
            # The core would read a stim channel of a recording that has no events.
            raw.set_channel_types({status: "misc"}, on_unit_change="ignore")
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        masked = f" (trigger bit mask {self.mask})" if self.mask != TRIGGER_BITS else ""
        source = ""
        if self.events == "annotations":
            source = ", with events from their annotations"
        elif self.stim_channel or self.events == "triggers":
            source = f", with events from {self.stim_channel or 'the trigger channel'}"
        return read_sentence(f"BioSemi Data Format files{source}{masked}", self.scale)


def _at_each_sample(values: np.ndarray, n_times: int) -> np.ndarray:
    """Hold the values of a channel that may have a rate of its own."""
    return values if len(values) == n_times else values[np.arange(n_times) * len(values) // n_times]


def _status(bdf: BdfFile, advise: bool) -> tuple[str | None, np.ndarray | None, list[str]]:
    """Return the trigger channel's name and words, and the other channels that are named so."""
    name, words, others = None, None, []
    for wanted in "status", "trigger":
        for index, signal in enumerate(bdf.signals):
            if signal.label.lower() != wanted:
                continue
            values = _codes(signal, bdf.words(index).ravel())
            # A port holds its value between events, while an analogue input never rests.
            if np.count_nonzero(np.diff(values & TRIGGER_BITS)) > len(values) / 2:
                text = f"{signal.label} changes at most samples, so it gives no events."
            elif name is None:
                name, words = signal.label, values
                continue
            else:
                text = f"Events come from {name}, and {signal.label} gives none."
            if advise:
                erpkit.note(f'{text} To use it, set the reader\'s stim_channel = "{signal.label}".')
            others.append(signal.label)
    return name, words, others


def _line(bdf: BdfFile, name: str | None, status: str | None) -> int | None:
    """Return the index of the channel that `stim_channel` names, unless that is the status word."""
    if name is None or name.casefold() == (status or "").casefold():
        return None
    labels = [signal.label for signal in bdf.signals]
    for index, label in enumerate(labels):
        if label.casefold() == name.casefold() and label not in ANNOTATIONS:
            return index
    raise erpkit.DataError(
        f"stim_channel is {name!r}, but there is no such channel. {erpkit.suggest(name, labels)}"
    )


def _levels(signal: Signal, words: np.ndarray) -> np.ndarray:
    """Return an input in volts, or else in its own unit, or a port's words."""
    if signal.unit == "Boolean":
        return words & TRIGGER_BITS
    volts = {"uV": 1e-6, "µV": 1e-6, "mV": 1e-3}.get(signal.unit, 1)
    physical = signal.gain * words + signal.offset
    # BioSemi's inputs span about half a volt, and a pulse must reach a whole code.
    return physical * volts if np.ptp(physical) * volts >= 1 else physical


def _add_triggers(raw: mne.io.BaseRaw, triggers: np.ndarray, mask: int) -> None:
    """Add the triggers, and warn of a code that the text annotations put at other times."""
    before = Counter(map(str, raw.annotations.description))
    erpkit.annotate_triggers(raw, triggers, mask)
    added = Counter(map(str, raw.annotations.description)) - before
    written = {match[1] for label in before if (match := _WRITTEN_CODE.fullmatch(label))}
    if disputed := sorted(written & set(added), key=int):
        erpkit.warn(
            "The trigger channel and the text annotations disagree on the events with these "
            f"codes: {', '.join(disputed)}. Those of both were counted. To choose, set the "
            'reader\'s events to "triggers" or "annotations".'
        )


def _codes(signal: Signal, words: np.ndarray) -> np.ndarray:
    """Undo the scaling of a converter that spread a few whole codes over all 24 bits.

    BioSemi's own words are the codes themselves, whatever range the header gives.
    """
    if not 0 < signal.gain < 0.01:
        return words
    physical = signal.gain * words + signal.offset
    whole = np.rint(physical)
    if np.abs(physical - whole).max() <= signal.gain:
        same_steps = np.array_equal(np.diff(whole) != 0, np.diff(words) != 0)
        return whole.astype(np.int64) if same_steps else words
    return words


def _open(bdf: BdfFile, status: str | None, misc: list[str]) -> mne.io.BaseRaw:
    signals = [x for x in bdf.signals if x.label not in (*ANNOTATIONS, status)]
    if not signals:
        raise erpkit.DataError("The file holds events but no signal. Leave it out of the study.")
    sensors = [x.label for x in signals if not _VOLTS.fullmatch(x.unit) and x.label not in misc]
    if 0 < len(sensors) < len(signals) - len(misc):
        erpkit.note(f"These channels are not in volts, so they are not EEG: {', '.join(sensors)}.")
        misc = misc + sensors
    misc = misc + _misread([x for x in signals if x.label not in misc])
    # MNE brings slower channels up to the fastest rate, which is right only for the whole file.
    preload = len({signal.samples for signal in signals}) > 1
    with warnings.catch_warnings():
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        raw = mne.io.read_raw_bdf(
            bdf.path, misc=misc, stim_channel=status, preload=preload, encoding="latin1"
        )
    from erpkit_files.edf_signal import quick_to_read

    return quick_to_read(raw, bdf)


def _misread(electrodes: list[Signal]) -> list[str]:
    """Name, with a warning, the channels that MNE would put on another scale than the rest.

    If it misreads them all, the core warns of their amplitude and `scale` corrects it.
    """
    odd = [x for x in electrodes if x.unit not in _MNE_UNITS]
    if not 0 < len(odd) < len(electrodes):
        return []
    listed = ", ".join(f"{x.label} ({x.unit or 'no unit'})" for x in odd)
    erpkit.warn(
        f"These channels are not taken as EEG, as their unit is not spelled uV, mV or V: {listed}. "
        "If they are electrodes, export them in the unit of the others."
    )
    return [x.label for x in odd]


def _add_texts(raw: mne.io.BaseRaw, bdf: BdfFile, with_events: bool) -> None:
    """Add the BDF+ annotations, moved from the clock's time to the signal's, and the pauses."""
    starts, marks = bdf.annotations()
    timeline = Timeline.of(bdf, starts, raw.info["sfreq"])
    wanted = [mark for mark in marks if with_events or not is_event(mark.label, {})]
    placed = timeline.place(wanted, raw.ch_names)
    if len(timeline.resumed):
        erpkit.note(f"The recording resumes after a pause at {in_words(timeline.resumed)}.")
    if placed:
        raw.annotations.append(*map(list, zip(*placed, strict=True)))


def _add_pauses(raw: mne.io.BaseRaw, words: np.ndarray) -> None:
    """Add a break where the status word says that saving resumed and the signal jumps."""
    sfreq = raw.info["sfreq"]
    rises = np.flatnonzero(np.diff(words & NEW_EPOCH_BIT) > 0) + 1
    jumps = np.array([_jumps(raw, int(sample)) for sample in rises], dtype=bool)
    if jumps.any():
        onsets = rises[jumps] / sfreq
        raw.annotations.append(onsets, np.zeros(len(onsets)), [erpkit.BREAK] * len(onsets))
        erpkit.note(f"The recording resumes after a pause at {in_words(onsets)}.")
    if not jumps.all():
        times = in_words(rises[~jumps] / sfreq)
        erpkit.warn(
            f"Status bit 16, which marks the end of a pause, rises at {times}. "
            "The signal does not jump there, so it was taken as continuous."
        )


def _report_cms(words: np.ndarray, sfreq: float) -> None:
    """Warn of the spans in which the amplifier says that its CMS electrode was out of range."""
    # Other systems and converters leave the amplifier's bits empty, or fill them with a sign.
    state = words >> 16 & 0xFF
    from_amplifier = (words & (CMS_IN_RANGE_BIT | SPEED_BITS | MK2_BIT)).any()
    if not from_amplifier or np.isin(state, (0, 0xFF)).all():
        return
    out = words & CMS_IN_RANGE_BIT == 0
    spans = np.flatnonzero(np.diff(out, prepend=False, append=False)).reshape(-1, 2) / sfreq
    if not len(spans):
        return
    when = ", ".join(f"{start:.3f} to {stop:.3f} s" for start, stop in spans[:MOST_SPANS_LISTED])
    if len(spans) > MOST_SPANS_LISTED:
        when += f" and {len(spans) - MOST_SPANS_LISTED} more spans"
    erpkit.warn(
        f"Status bit 20 says that CMS was out of range for {out.sum() / sfreq:g} s "
        f"({100 * out.mean():.3g}% of the recording): {when}. No electrode's signal can be trusted "
        "there, and nothing was left out for it. Check that reject drops those trials, or exclude "
        "the recording."
    )


def _jumps(raw: mne.io.BaseRaw, sample: int) -> bool:
    """Tell whether most channels step into `sample` by over 3 times their median step nearby."""
    start = max(sample - 100, 0)
    steps = np.abs(np.diff(raw.get_data("eeg", start=start, stop=min(sample + 100, raw.n_times))))
    steps = steps[steps.any(axis=1)]
    large = steps[:, sample - start - 1] > 3 * np.median(steps, axis=1) if len(steps) else []
    return bool(np.count_nonzero(large) > len(steps) / 2)
