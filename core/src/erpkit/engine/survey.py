"""Collect what the headers of recordings hold, and find the names of a study that none has."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import mne
import numpy as np

from erpkit.context import Note, scope
from erpkit.data.channels import set_up
from erpkit.data.events import Events, is_label, natural_key
from erpkit.data.lateral import channel_pairs
from erpkit.data.names import channel_key, eeg_names, missing_channel
from erpkit.engine.conditions import column_of, find_trials, named_events
from erpkit.engine.opening import (
    ChannelNames,
    named_channels,
)
from erpkit.errors import listing, suggest
from erpkit.methods.stages import AsRecorded, Preprocessor, Reference
from erpkit.study.model import Study
from erpkit.study.subjects import Source


class Survey:
    """What the headers seen so far hold, and which of the study's names none of them has."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.events: Counter[str] = Counter()
        self.columns = {"task", "run"}
        self.channels: dict[str, str] = {}
        self.unfound = set(study.conditions)
        self.unmatched = dict.fromkeys(named_events(study.conditions) | study.events.named)
        self.lacking: set[str] | None = None
        self.has_eeg = False
        self.pairs: set[tuple[str, str]] = set()
        """The channels that a lateral contrast pairs in some recording, by their keys."""
        self.hints: dict[str, None] = {}
        """What readers and rules said that may explain why a condition has no trials."""
        added = [
            n for _, m in study.methods() if isinstance(m, Preprocessor) for n in m.new_channels()
        ]
        self.usable = {channel_key(name): name for name in added}

    def add(self, inst: Any, study: Study) -> None:
        """Take in an opened recording."""
        events = Events.of(inst, self.unmatched)
        stub = mne.EpochsArray(np.zeros((1, inst.info["nchan"], 1)), inst.info, proj=False)
        names = ChannelNames.of(study, study.channels)
        absent = set(set_up(stub, study.channels, names.spellings, names.electrodes))
        self.lacking = absent if self.lacking is None else self.lacking & absent
        self.channels |= {channel_key(name): name for name in [*inst.ch_names, *stub.ch_names]}
        recorded_as = {channel_key(name): name for name in inst.ch_names}
        self.usable |= {channel_key(n): recorded_as.get(channel_key(n), n) for n in stub.ch_names}
        self.has_eeg |= bool(eeg_names(stub.info))
        for contrast in [x for x in study.contrasts.values() if x.is_lateral]:
            with scope(notes=[]):
                pairs = channel_pairs(stub.info, contrast.pairs)
            self.pairs |= {(channel_key(left), channel_key(right)) for left, right in pairs}
        self.events += events.described()
        self.columns |= {str(name) for row in events.columns for name in row}
        self.unmatched = {
            event: None for event in self.unmatched if not events.match([event]).any()
        }
        remarks: list[Note] = []
        with scope(notes=remarks):
            found = find_trials(events, study.conditions)
        self.hints |= {remark.text: None for remark in remarks if remark.warning}
        self.unfound -= {name for name, rows in found.items() if len(rows)}
        for condition in study.conditions.values():
            self.columns |= {
                c
                for c in condition.where
                if any(x is not None and x != "" for x in column_of(events, c))
            }

    def hear(self, source: Source, remarks: list[Note]) -> None:
        """Take in those of a reader's remarks that offer one of its parameters."""
        parameters = set(type(source.reader).model_fields) if source.reader else set()
        for remark in remarks:
            if parameters & set(re.findall(r"\w+(?= =)|\w+_\w+", remark.text)):
                self.hints[remark.text] = None

    def is_settled(self) -> bool:
        """Tell whether every name has been seen."""
        return self.lacking is not None and not self.problem() and not self.unmatched

    def problem(self) -> str:
        """Return the first name that no recording so far has, as a message, or ``""``."""
        for name in sorted((self.lacking or set()) & set(self.study.channels.named)):
            return f"channels: no recording has {name!r}. {suggest(name, self.channels.values())}"
        for place, method in () if self.has_eeg else self.study.methods():
            if isinstance(method, Reference) and not isinstance(method, AsRecorded):
                return (
                    f"{'.'.join(place)}: the data has no EEG channels to re-reference. Remove "
                    f"the reference {method.name}."
                )
        for key, name in named_channels(self.study):
            if channel_key(name) not in self.usable and (problem := self._as_pair(key, name)):
                return f"{key}: {problem}"
        for name, contrast in self.study.contrasts.items():
            for channel in [channel for pair in contrast.pairs for channel in pair]:
                if channel_key(channel) not in self.usable:
                    return f"contrasts.{name}: {missing_channel(channel, self.usable.values())}"
        counts = [
            f"{label}: {self.events[label]}" for label in sorted(self.events, key=natural_key)
        ]
        existing = f"The events and their counts are: {listing(counts, 60) or 'none'}."
        existing = " ".join([existing, *list(self.hints)[:3]])
        if (log := self.study.events.log) and all(event in self.unmatched for event in log.events):
            return f"events.log: no subject has the events {log.events}. {existing}"
        for name, condition in self.study.conditions.items():
            if problem := self.unknown_neighbour(name):
                return problem
            for column in set(condition.where) - self.columns:
                hint = suggest(column, self.columns)
                return f"conditions.{name}: events have no column {column!r}. {hint}"
            if name in self.unfound and all(event in self.unmatched for event in condition.events):
                labels = [label.partition(" (value")[0] for label in self.events]
                hint = suggest(str(condition.events[0]), labels)
                if hint.startswith("Did") and isinstance(condition.events[0], str):
                    existing = f"{hint} {existing}"
                absent = f"no subject has the events {condition.events}"
                return f"conditions.{name}: {absent}. {existing}"
            if name in self.unfound:
                return f"conditions.{name}: no event of any subject passes its rules. {existing}"
        return ""

    def unknown_neighbour(self, name: str) -> str:
        """Return a message if a condition's rules name text that is no condition and no event."""
        for other in self.study.conditions[name].neighbours:
            if other not in self.study.conditions and other in self.unmatched and is_label(other):
                hint = suggest(other, [*self.study.conditions, *self.events])
                return f"conditions.{name}: there is no condition or event {other!r}. {hint}"
        return ""

    def _as_pair(self, key: str, name: str) -> str:
        """Return why a name that is no channel's cannot mean a lateral contrast's pair either."""
        members = [channel_key(member) for member in name.split("/")]
        if len(members) != 2 or not set(members) <= self.usable.keys():
            return missing_channel(name, self.usable.values())
        table, _, label = key.removesuffix(".channels").partition(".")
        measured: list[str] = []
        if table == "features":
            forms = self.study.alternatives("features", label)
            measured = [waveform for form in forms for waveform in self.study.waveforms_of(form)]
        elif table == "statistics":
            test = self.study.statistics[label]
            named = getattr(test, "waveforms", None) or test.where.get("waveform")
            measured = list(named or self.study.contrasts)
        if not measured or not set(measured) <= set(self.study.lateral_waveforms):
            return (
                f"{name} names a pair, which only the waveforms of a lateral contrast have. List "
                "only those as waveforms, or name one channel."
            )
        if not {tuple(members), tuple(members[::-1])} & self.pairs:
            return f"{name} is not a pair. If it should be, list it in the contrast's pairs."
        return ""
