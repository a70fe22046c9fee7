"""Check the study's names against the data's headers, before any long work."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from typing import Any

import mne
import numpy as np

from erpkit.cache.inputs import Inputs, status_of
from erpkit.cache.store import Store
from erpkit.context import Note, library_warnings, scope
from erpkit.data.channels import set_up
from erpkit.data.events import Events, natural_key
from erpkit.data.names import channel_key, eeg_names, missing_channel
from erpkit.engine.conditions import column_of, find_trials, named_events
from erpkit.engine.keys import key_of
from erpkit.engine.opening import (
    ChannelNames,
    Header,
    Opened,
    Origin,
    at,
    named_channels,
    open_source,
)
from erpkit.engine.record import Kept
from erpkit.errors import DataError, StudyError, listing, suggest
from erpkit.methods.stages import AsRecorded, Preprocessor, Reference
from erpkit.study.model import Study
from erpkit.study.multiverse import naming
from erpkit.study.subjects import Source, Subject


class Survey:
    """What the headers seen so far hold, and which of the study's names none of them has."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.events: Counter[str] = Counter()
        self.columns = {"task", "run"}
        self.channels: dict[str, str] = {}
        self.unfound = set(study.conditions)
        self.unmatched = dict.fromkeys(named_events(study.conditions))
        self.lacking: set[str] | None = None
        self.has_eeg = False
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
            self.columns |= {c for c in condition.where if any(column_of(events, c))}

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
            if channel_key(name) not in self.usable:
                return f"{key}: {missing_channel(name, self.usable.values())}"
        counts = [
            f"{label}: {self.events[label]}" for label in sorted(self.events, key=natural_key)
        ]
        existing = f"The events and their counts are: {listing(counts, 60) or 'none'}."
        existing = " ".join([existing, *list(self.hints)[:3]])
        for name, condition in self.study.conditions.items():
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


class _WhileUnchanged(Opened):
    """A subject's opened recordings, each of which is held only until one of its files changes.

    The files are hashed later, and what was read before an edit must not get the key from after it.
    """

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._states = dict(enumerate(map(self._state, subject.sources)))

    def __contains__(self, number: Any) -> bool:
        if super().__contains__(number):
            state = self._state(self._subject.sources[number])
            return bool(state) and state == self._states[number]
        return False

    def _state(self, source: Source) -> list[Any]:
        place = {"subject": self._subject.name, "session": self._subject.session}
        # Opening the recording meets any error again, and reports it.
        with suppress(Exception), scope(**place, notes=[]), at(source):
            files = source.reader.files(source.recording.path) if source.reader else []
            return [(file, status_of(file)) for file in files]
        return []


def preflight(subjects: list[Subject], study: Study, store: Store) -> tuple[Opened, list[str], Any]:
    """Open recordings until each name has been seen, unless the same ones passed before.

    Return the first subject's opened recordings, warnings, and a key and value for the cache.
    """
    inputs, added = Inputs(store), Survey(study).usable
    everyone = [
        (s.name, s.session, s.study is study or s.study.alternatives("channels")) for s in subjects
    ]
    key = key_of("checks", inputs, everyone, named_channels(study), added, _measured_zeros(study))

    def content(numbers: list[int]) -> list[str]:
        found = []
        for subject in (subjects[number] for number in numbers if store.folder):
            try:
                with scope(subject=subject.name, session=subject.session, notes=[]):
                    found.append(_reading_key(subject, inputs))
            except DataError as error:
                found.append(str(error))
        return found

    if (entry := store.get(key)) and content(entry[0]) == entry[1]:
        return {}, entry[2], (key, entry)
    opened, remarks, numbers = _survey(subjects, study)
    return opened, remarks, (key, (numbers, content(numbers), remarks))


def _reading_key(subject: Subject, inputs: Inputs) -> str:
    """Hash a subject's recordings, with all the settings that are checked against them."""
    study = subject.study
    settings = [
        (own.channels, ChannelNames.of(study, own.channels), own.conditions)
        for own in map(study.chosen, _distinct_readings(study))
    ]
    return key_of("reading", inputs, Origin.all_of(subject, inputs), settings)


def _distinct_readings(study: Study) -> list[dict[str, str]]:
    """Return the labels of one variant for each way to read the channels and find the trials."""
    names = [x for table in ("channels", "events", "conditions") for x in study.choices_in(table)]
    found: dict[tuple[str, ...], dict[str, str]] = {}
    for labels in study._multiverse.labels() if study._multiverse else [{}]:
        found.setdefault(tuple(labels[name] for name in names), labels)
    return list(found.values())


def _open_header(source: Source) -> Header:
    notes: list[Note] = []
    kept: list[Any] = []
    with scope(notes=notes, kept=kept):
        inst = open_source(source)
    return Header(inst, notes, [Kept.of(*entry) for entry in kept])


def _survey(subjects: list[Subject], study: Study) -> tuple[Opened, list[str], list[int]]:
    """Return the first subject's recordings, warnings, and the numbers of the subjects opened."""
    readings = _distinct_readings(study)
    surveys = [Survey(study.chosen(labels)) for labels in readings]
    for survey in surveys:
        # A method may name a channel that only some alternatives have.
        survey.usable = surveys[0].usable
    opened = _WhileUnchanged(subjects[0])
    numbers, remarks = [], []
    for index, subject in enumerate(subjects):
        if subject.study is study and all(survey.is_settled() for survey in surveys):
            continue
        numbers.append(index)
        own = [Survey(subject.study.chosen(labels)) for labels in readings]
        for number, source in enumerate(subject.sources):
            place = {"subject": subject.name, "session": subject.session}
            try:
                with scope(**place, notes=[], kept=[]), library_warnings(), at(source):
                    header = _open_header(source)
                    if index == 0:
                        opened[number] = header
                    for survey, alone in zip(surveys, own, strict=True):
                        survey.hear(source, header.notes)
                        survey.add(header.inst, alone.study)
                        if subject.study is not study:
                            alone.add(header.inst, alone.study)
            except DataError:
                continue  # The subject's own run meets this again, and reports it.
        for survey, alone in zip(surveys, own, strict=True):
            remarks += _check_overrides(subject.name, alone, survey.study)
    if surveys[0].lacking is None:
        return opened, [], numbers
    for survey, labels in zip(surveys, readings, strict=True):
        if problem := survey.problem():
            names = [*study.choices_in("channels"), *study.choices_in("conditions")]
            is_theirs = names and problem.startswith(("channels", "conditions"))
            raise StudyError(problem + (naming(dict.fromkeys(names), labels) if is_theirs else ""))
        remarks += [f"No recording has the event {e!r}." for e in sorted(survey.unmatched, key=str)]
    return opened, list(dict.fromkeys([*remarks, *_measured_zeros(study)])), numbers


def _check_overrides(subject: str, own: Survey, study: Study) -> list[str]:
    """Check the names that only a subject's own settings have, and return warnings."""
    for name in sorted((own.lacking or set()) - set(study.channels.named)):
        hint = suggest(name, own.channels.values())
        raise StudyError(f"subjects.{subject}.channels: there is no channel {name!r}. {hint}")
    return [
        f"subjects.{subject}.conditions: the subject has no event {event!r}."
        for event in own.unmatched
        if own.lacking is not None and event not in named_events(study.conditions)
    ]


def _measured_zeros(study: Study) -> list[str]:
    """Warn of a feature at the recorded reference, where no other reference gives it a signal."""
    name = study.channels.recorded_reference
    for _, method in study.methods():
        if isinstance(method, Reference) and not isinstance(method, AsRecorded):
            return []
    measured = [channel for key, channel in named_channels(study) if key.startswith("features.")]
    if name is None or channel_key(name) not in map(channel_key, measured):
        return []
    return [
        f"{name} is the recorded_reference, so it is zero unless the data is re-referenced. Set "
        "reference under [pipeline], or measure another channel."
    ]
