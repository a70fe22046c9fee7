"""What all of a subject's variants start from."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from erpkit.cache.inputs import Inputs
from erpkit.data.events import is_label
from erpkit.engine.conditions import named_events
from erpkit.engine.opening import ChannelNames, Origin
from erpkit.methods.log_format import log_formats
from erpkit.study.event_section import Log
from erpkit.study.log_files import log_file
from erpkit.study.memory import InMemory
from erpkit.study.model import Study
from erpkit.study.sections import Channels
from erpkit.study.subjects import Subject
from erpkit.study.variants import Pipeline, Variant

# Trials that take more room than this, beside the recordings, are quicker to cut again.
_ROOM_PER_BYTE, _LEAST_ROOM = 3, 50e6


@dataclass(frozen=True)
class Start:
    """A subject's recordings and variants, and what the study says across its variants."""

    origins: list[Origin]
    variants: list[Variant]
    """In the order in which they share the most."""
    labels: list[str]
    """The events that conditions name by a label, which may read like that of a mark."""
    rivals: list[Pipeline]
    """One pipeline for each compared pair of an electrode set and a reference."""
    room_for_trials: float
    """The bytes up to which one set of trials is worth keeping on disk."""
    log_formats: list[Any]
    _names: list[tuple[Channels, ChannelNames]]
    _logs: dict[str, dict[Path, list[int]]]

    @classmethod
    def of(cls, subject: Subject, inputs: Inputs) -> Start:
        """Hash the subject's files, and look through their study."""
        study, variants = subject.study, subject.study.in_working_order()
        logs = [own.log for own in study.alternatives("events") if own.log]
        pipelines = [variant.pipeline for variant in variants]
        origins = Origin.all_of(subject, inputs)
        return cls(
            origins=origins,
            variants=variants,
            labels=named_labels(study),
            rivals=list({(id(p.electrodes), id(p.reference)): p for p in pipelines}.values()),
            room_for_trials=_room_for_trials(subject, variants, list(inputs.digests)),
            log_formats=log_formats(),
            _logs={log.path: logs_of(subject, log) for log in logs},
            _names=[(own, ChannelNames.of(study, own)) for own in study.alternatives("channels")],
        )

    def names_under(self, channels: Channels) -> ChannelNames:
        """Return what the study says of channels, given one alternative of ``[channels]``."""
        return next(names for own, names in self._names if own == channels)

    def logs(self, log: Log | None) -> dict[Path, list[int]]:
        """Return the subject's logs, given one alternative of ``[events]``; see `logs_of`."""
        return self._logs[log.path] if log else {}


def named_labels(study: Study) -> list[str]:
    """List the events that any variant names by a label."""
    events = {event for own in study.alternatives("conditions") for event in named_events(own)}
    events |= {event for own in study.alternatives("events") for event in own.named}
    return sorted(str(event) for event in events if is_label(event))


def logs_of(subject: Subject, log: Log) -> dict[Path, list[int]]:
    """Return each of a subject's logs, with the numbers of the recordings that it covers."""
    files: dict[Path, list[int]] = {}
    for number, source in enumerate(subject.sources):
        file = log_file(log.path, subject.study.file.parent, source.recording)
        files.setdefault(file, []).append(number)
    return files


def _room_for_trials(subject: Subject, variants: list[Variant], files: list[Path]) -> float:
    """Share the room for a subject's trials among the ways in which they are cut."""
    size = sum(file.stat().st_size for file in files)
    size += sum(s.reader.size for s in subject.sources if isinstance(s.reader, InMemory))
    ways = set()
    for variant in variants:
        study = variant.study
        tables = [
            *map(id, [study.channels, study.events, study.conditions, variant.pipeline.preprocess])
        ]
        ways.add((*tables, study.epochs.window, study.epochs.shift))
    return max(_ROOM_PER_BYTE * size, _LEAST_ROOM) / len(ways)
