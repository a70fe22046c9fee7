"""The reader of EDF and EDF+ files."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_files.channel_types import declared_type, is_trigger_name, is_unstated
from erpkit_files.edf_events import add_texts, trigger_codes
from erpkit_files.edf_file import ANNOTATIONS, EdfFile, Signal
from erpkit_files.markers import listed
from erpkit_files.triggers import (
    Line,
    add_triggers,
    check_sources,
    named_channel,
    report_unread,
    retire_lines,
)
from erpkit_files.units import Unit, assume_microvolts, multiply, volts
from erpkit_files.wording import read_sentence

_PLAIN_TRIGGER = re.compile(
    r"status|trig(ger)?s?|markers?|events?|stim?( ?014|101)?", re.IGNORECASE
)
# Nihon Kohden's auxiliary inputs, and the one type of EDF+ that other formats have as brain signal.
_NOT_EEG = re.compile(r"(pol )?(dc\d+|\$a[12])|meg\b.*", re.IGNORECASE)
_MNE_UNITS = {"µV": 1e-6, "\x83\xcaV": 1e-6, "uV": 1e-6, "mV": 1e-3}
# These concern what this reader checks itself, or header fields that no result depends on.
_NOISE = (
    "Number of records from the header",
    "Invalid (measurement date|patient information)",
    "Channels contain different (high|low)pass filters",
    "(Physical range is not|Scaling factor will not be) defined",
    r"(Omitted|Limited) \d+ annotation",
)


class Edf(erpkit.Reader):
    """Reads EDF and EDF+ files, with events from text annotations and a trigger channel."""

    name = "edf"
    suffixes = (".edf",)

    stim_channel: str | Literal[False] | None = None
    """The trigger channel, or false for none. By default, one with a name such as Status, Trigger
    or Marker."""
    markers: bool = True
    """Whether the text annotations are events. With false, only the triggers are."""
    mask: int | None = Field(default=None, gt=0, lt=2**32)
    """The bits of the trigger channel that count: 255 keeps the low byte. By default, all."""
    unit: Unit | None = None
    """The unit of channels for which the header gives none. By default, µV."""

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its events and pauses as annotations."""
        edf = EdfFile.open(path)
        check_sources(self.stim_channel, self.markers)
        trigger = self._trigger(edf)
        stim = None if trigger is None else edf.signals[trigger]
        signals = [x for x in edf.signals if x.label != ANNOTATIONS]
        eeg = _electrodes([x for x in signals if x is not stim])
        fastest = max(x.samples for x in eeg)
        if faster := [x.label for x in signals if x.samples > fastest and x is not stim]:
            erpkit.note(
                f"These channels are faster than the EEG, and were left out: {listed(faster)}."
            )
        if slower := [x.label for x in eeg if x.samples < fastest]:
            erpkit.warn(
                f"These channels were recorded below {fastest / edf.seconds:g} Hz, and were "
                f"resampled to it: {listed(slower)}."
            )
        dropped = {x.label for x in signals if x.samples > fastest}
        kept = [x for x in signals if x.label not in dropped]
        if len(kept) * fastest > 2**27 // edf.records + 50 * sum(x.samples for x in kept):
            raise erpkit.DataError(
                "The channels' rates differ too much to bring them to one. Export only the EEG."
            )
        raw = _open(edf, kept, sorted(dropped), stim)
        named = list(zip(raw.ch_names, kept, strict=True))
        if misc := [name for name, x in named if x not in eeg and x is not stim]:
            erpkit.note(f"By their names or units, these channels are not EEG: {listed(misc)}.")
            raw.set_channel_types(dict.fromkeys(misc, "misc"), on_unit_change="ignore")
        if unscaled := [name for name, x in named if x in eeg and not x.gain]:
            erpkit.warn(f"Marked bad, for having no range in the header: {listed(unscaled)}.")
            raw.info["bads"] = unscaled
        self._to_volts(raw, {name: x.unit for name, x in named if x in eeg})
        add_texts(raw, edf)
        if trigger is not None:
            add_triggers(raw, _line(edf, trigger), self.mask, self.markers)
        if self.stim_channel is None:
            _report_other_lines(raw, edf, trigger)
        retire_lines(raw)
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        text = "European Data Format files"
        if self.stim_channel or self.mask:
            text += f", with events from {self.stim_channel or 'the trigger channel'}"
        if self.mask:
            text += f" (bit mask {self.mask})"
        return read_sentence(text, self.scale)

    def _trigger(self, edf: EdfFile) -> int | None:
        """Return the trigger channel's index."""
        labels = [signal.label for signal in edf.signals]
        if self.stim_channel is False:
            return None
        if self.stim_channel is not None:
            channels = [label for label in labels if label != ANNOTATIONS]
            return labels.index(named_channel(self.stim_channel, channels))
        # A port holds its value between events, while an analogue input never rests.
        changes = {i: _share_of_changes(edf, i) for i, x in enumerate(labels) if is_trigger_name(x)}
        flat = [index for index, share in changes.items() if not share]
        ports = [index for index, share in changes.items() if 0 < share <= 0.5]
        moving = [index for index in ports if _PLAIN_TRIGGER.fullmatch(labels[index])]
        if not moving and (self.mask or not self.markers or not edf.annotations()[1]):
            others = ports or [index for index, share in changes.items() if share > 0.5]
            moving = others if len(others) == 1 or self.mask or not self.markers else []
        if len(moving) > 1:
            raise erpkit.DataError(
                f"The channels {listed([labels[i] for i in moving])} all hold triggers. Name one "
                "with the reader's stim_channel."
            )
        if (self.mask or not self.markers) and not moving + flat:
            setting = "mask" if self.mask else "markers = false"
            raise erpkit.DataError(
                f"{setting} needs a trigger channel, and none was found. Name it with the reader's "
                f"stim_channel, or remove {setting}."
            )
        return next(iter(moving + flat), None)

    def _to_volts(self, raw: mne.io.BaseRaw, units: dict[str, str]) -> None:
        """Scale the channels whose unit MNE takes for volts without knowing it."""
        if not self.unit and (unstated := [name for name in units if not volts(units[name])]):
            picks = map(raw.ch_names.index, unstated)
            assume_microvolts((raw.get_data([pick])[0] for pick in picks), self.scale)
        for name, unit in units.items():
            factor = (volts(unit) or volts(self.unit or "uV") or 1) / _MNE_UNITS.get(unit, 1)
            if factor != 1:
                multiply(raw, [name], factor)


def _share_of_changes(edf: EdfFile, index: int) -> float:
    changes = np.diff(edf.words(index).ravel()) != 0
    return float(changes.mean()) if changes.any() else 0.0


def _line(edf: EdfFile, index: int) -> Line:
    """Return a trigger channel at its own rate, since resampling would lose short pulses."""
    signal = edf.signals[index]
    return Line(signal.label, trigger_codes(edf, index), signal.samples / edf.seconds)


def _report_other_lines(raw: mne.io.BaseRaw, edf: EdfFile, used: int | None) -> None:
    """Name the channels that may hold triggers and were not read."""
    others = [i for i, x in enumerate(edf.signals) if i != used and x.label != ANNOTATIONS]
    read_one = used is not None and _share_of_changes(edf, used) > 0
    for index in (i for i in others if is_trigger_name(edf.signals[i].label)):
        label = edf.signals[index].label
        if read_one and _share_of_changes(edf, index):
            erpkit.note(f'{label} was not read. To use it instead, set stim_channel = "{label}".')
        elif not read_one:
            with erpkit.scope(notes=[]):
                line = _line(edf, index)
            report_unread(raw, line)
    inputs = [i for i in others if _is_input(edf.signals[i].label) and not read_one]
    ports = [edf.signals[i].label for i in inputs if 0 < _share_of_changes(edf, i) <= 0.5]
    if unsure := [label for label in ports if not is_trigger_name(label)]:
        erpkit.note(
            f"If one of {listed(unsure)} holds triggers, name it with the reader's stim_channel."
        )


def _is_input(label: str) -> bool:
    """Tell whether a label is that of a trigger line or a sensor. EDF+ starts it with a type."""
    first_word = re.split(r"[ _:.-]|(?<!o)\d", label.lower())[0]
    # An AUX socket may hold an electrode, so it is scaled like one. erpkit knows it by its name.
    declared = first_word != "aux" and declared_type(first_word) in ("misc", "stim")
    return declared or is_trigger_name(label) or bool(_NOT_EEG.fullmatch(label))


def _electrodes(signals: list[Signal]) -> list[Signal]:
    """Return the channels that hold a voltage from the body, which set the recording's rate."""
    named = [x for x in signals if not _is_input(x.label)]
    stated = [x for x in named if volts(x.unit)]
    unstated = [x for x in named if is_unstated(x.unit)]
    if not (found := stated if len(stated) >= len(unstated) else stated + unstated):
        units = listed(sorted({x.unit for x in signals})) or "there are only events"
        raise erpkit.DataError(
            f"No channel holds EEG in a unit of voltage ({units}). Export the EEG in µV, or narrow "
            "path under [data] to leave the file out."
        )
    # A muscle or heart channel is often sampled faster, and must not set the rate.
    brain = [x for x in found if not re.match("emg|ecg|ekg", x.label, re.IGNORECASE)] or found
    fastest = max(x.samples for x in brain)
    return [x for x in found if x.samples <= fastest]


def _open(
    edf: EdfFile, kept: list[Signal], dropped: list[str], stim: Signal | None
) -> mne.io.BaseRaw:
    # MNE brings slower channels up to the fastest rate, which is right only for the whole file.
    preload = len({signal.samples for signal in kept}) > 1
    # A trigger channel that is resampled rings, so it is kept only as misc.
    exact = stim is not None and stim in kept and stim.samples == max(x.samples for x in kept)
    port = stim.label if stim and exact and [x.label for x in kept].count(stim.label) == 1 else None
    with warnings.catch_warnings():
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        try:
            raw = mne.io.read_raw_edf(
                edf.path, stim_channel=port, exclude=dropped, preload=preload, encoding="latin1"
            )
        except (ValueError, IndexError, OverflowError, AssertionError, RuntimeError) as error:
            raise erpkit.DataError(
                f"The file is damaged ({error}). Copy it again from its source."
            ) from error
    if stim in kept and port is None:
        raw.set_channel_types({raw.ch_names[kept.index(stim)]: "misc"}, on_unit_change="ignore")
    from erpkit_files.edf_signal import quick_to_read

    return quick_to_read(raw, edf)
