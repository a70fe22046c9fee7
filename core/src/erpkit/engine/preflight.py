"""Check the study's names against the data's headers, before any long work."""

from __future__ import annotations

import copy
from contextlib import suppress
from typing import Any

import mne

from erpkit.cache.inputs import Inputs, status_of
from erpkit.cache.store import Store
from erpkit.context import Note, library_warnings, scope
from erpkit.data.blocks import own_annotations, without_signals
from erpkit.data.names import channel_key
from erpkit.engine.conditions import ignored_rules, named_events
from erpkit.engine.event_changes import change_events
from erpkit.engine.keys import key_of
from erpkit.engine.logs import Markers, Rows, match_log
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
from erpkit.engine.start import logs_of, named_labels
from erpkit.engine.survey import Survey
from erpkit.errors import DataError, StudyError, suggest
from erpkit.methods.stages import AsRecorded, Reference
from erpkit.study.model import Study
from erpkit.study.multiverse import naming
from erpkit.study.subjects import Source, Subject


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
    # Whether a name such as PO7/PO8 is right depends on the waveforms that it is used for.
    measuring = list(study.methods()) if study.lateral_waveforms else []
    names = named_channels(study), added, study.alternatives("contrasts"), measuring
    key = key_of("checks", inputs, everyone, *names, _measured_zeros(study))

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
        (own.channels, ChannelNames.of(study, own.channels), own.events, own.conditions)
        for own in map(study.chosen, _distinct_readings(study))
    ]
    logs = [logs_of(subject, own.log) for own in study.alternatives("events") if own.log]
    return key_of("reading", inputs, Origin.all_of(subject, inputs), settings, logs)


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


def with_events(subject: Subject, study: Study, opened: dict[int, Any]) -> dict[int, Any]:
    """Return a subject's opened recordings as one variant's ``[events]`` makes them."""
    if not study.events.named:
        return opened
    labels, log = named_labels(subject.study), study.events.log
    rows: dict[int, Rows] = {}
    for file, numbers in logs_of(subject, log).items() if log else ():
        assert log is not None
        if not set(numbers) <= set(opened):
            raise DataError("A recording cannot be opened.")
        found = match_log(log, file, [Markers.of(opened[number], labels) for number in numbers])
        rows |= dict(zip(numbers, found, strict=True))
    changed = {}
    for number, inst in opened.items():
        if isinstance(inst, mne.io.BaseRaw):
            changed[number] = without_signals(inst, inst.info)
            own_annotations(changed[number])
        else:
            changed[number] = copy.copy(inst)
        change_events(changed[number], study.events, labels, rows.get(number))
    return changed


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
        headers = {}
        # The subject's own run meets any error in the data again, and reports it.
        place = {"subject": subject.name, "session": subject.session}
        with scope(**place, notes=[], kept=[]), library_warnings():
            for number, source in enumerate(subject.sources):
                with suppress(DataError), at(source):
                    headers[number] = _open_header(source)
            for survey, alone in zip(surveys, own, strict=True):
                insts = {}
                with suppress(DataError):
                    insts = with_events(
                        subject, alone.study, {n: x.inst for n, x in headers.items()}
                    )
                for number, inst in insts.items():
                    with suppress(DataError), at(subject.sources[number]):
                        survey.hear(subject.sources[number], headers[number].notes)
                        survey.add(inst, alone.study)
                        if subject.study is not study:
                            alone.add(inst, alone.study)
        if index == 0:
            opened.update(headers)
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
        remarks += ignored_rules(survey.study.conditions)
    return opened, list(dict.fromkeys([*remarks, *_measured_zeros(study)])), numbers


def _check_overrides(subject: str, own: Survey, study: Study) -> list[str]:
    """Check the names that only a subject's own settings have, and return warnings."""
    for name in sorted((own.lacking or set()) - set(study.channels.named)):
        hint = suggest(name, own.channels.values())
        raise StudyError(f"subjects.{subject}.channels: there is no channel {name!r}. {hint}")
    for name, condition in own.study.conditions.items() if own.lacking is not None else ():
        is_own = condition.neighbours != study.conditions[name].neighbours
        if is_own and (problem := own.unknown_neighbour(name)):
            raise StudyError(f"subjects.{subject}.{problem}")
    return [
        f"subjects.{subject}.conditions: the subject has no event {event!r}."
        for event in own.unmatched
        if own.lacking is not None
        and event not in named_events(study.conditions) | study.events.named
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
