"""Find and open recordings without running a study, for commands such as ``erpkit inspect``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import mne

from erpkit.context import warn
from erpkit.data.channels import set_up
from erpkit.data.events import Events, segments
from erpkit.data.names import eeg_names
from erpkit.data.nets import Net, egi_net
from erpkit.data.positions import known_positions
from erpkit.data.screening import screen, suggested_scale
from erpkit.data.trials import is_averaged
from erpkit.engine.opening import ChannelNames, open_source, prepare
from erpkit.errors import DataError
from erpkit.methods.discovery import missing_distributions
from erpkit.study import patterns
from erpkit.study.model import Study
from erpkit.study.sections import Channels
from erpkit.study.subjects import Source, find_sources, find_subjects, reader_for


@dataclass(frozen=True)
class Event:
    """One event of a recording, one ready epoch or one ready average."""

    label: str
    value: str
    """Its code as text, or else its label."""
    time: float
    """In seconds from the first sample. NaN for epochs and averages."""
    n_trials: int
    """The trials in an average, and otherwise 1."""
    columns: dict[str, Any] = field(default_factory=dict, compare=False)
    """Its cells in the data set's own columns."""


@dataclass(frozen=True)
class Opened:
    """A recording as a study without ``[channels]`` would see it, before any preprocessor."""

    inst: mne.io.BaseRaw | mne.BaseEpochs
    """The loaded data, with its channels typed, placed and screened. An average is one epoch."""
    kind: Literal["continuous", "epochs", "averages"]
    events: list[Event]
    n_breaks: int
    channels: dict[str, str]
    """The type of every channel, by its name in the file. `inst` lacks the trigger channels."""
    bad: list[str]
    """The bad channels, by their names in the file."""
    has_positions: bool
    """Whether the file itself gives any electrode's position."""
    unplaced: list[str]
    """The electrodes of `inst` that have no position, from the file or by their name."""
    scale: float = 1
    """The factor that the size of the EEG suggests, if the file's unit looks wrong."""
    net: Net | None = None
    """The EGI net that the channels' numbers fit, with ``montage`` and ``electrode_at(site)``."""


@dataclass(frozen=True)
class StudyRecording:
    """A recording that a study uses. `study` has its subject's own settings."""

    source: Source
    study: Study

    def open(self) -> tuple[mne.io.BaseRaw | mne.BaseEpochs, str]:
        """Return the data as the first preprocessor gets it, and its kind as in `Opened`."""
        inst, channels = open_source(self.source), self.study.channels
        prepare(inst, self.source, channels, ChannelNames.of(self.study, channels))
        if isinstance(inst, mne.io.BaseRaw):
            return inst, "continuous"
        return inst, "averages" if is_averaged(inst) else "epochs"


def study_recordings(study: Study) -> list[StudyRecording]:
    """List a study's recordings. Raise ``erpkit.StudyError`` if a subject's table does not fit."""
    subjects, _ = find_subjects(study)
    return [StudyRecording(source, own.study) for own in subjects for source in own.sources]


def find_recordings(pattern: str, folder: Path | None = None) -> list[Source]:
    """List the recordings that ``[data] path = pattern`` means, each with its ``reader``.

    A relative pattern starts from `folder`, by default the current one.
    """
    return find_sources(pattern, folder or Path.cwd())[0]


def match_paths(pattern: str) -> list[Path]:
    """List the paths that a pattern matches, without opening any.

    Raise ``erpkit.StudyError`` if a study could not tell their subjects apart.
    """
    matches = patterns.find(pattern, Path())
    patterns.subject_names(matches)
    return [match.path for match in matches]


def readable_files(folder: Path) -> list[Path]:
    """List all that readers claim below a plain folder, or raise ``erpkit.DataError`` if nothing.

    The list is empty for a file, and for a folder that a reader claims whole, as in BIDS.
    """
    if not folder.is_dir() or reader_for(folder):
        return []
    if not (files := list(_walk(folder))):
        raise DataError(f"No reader claims any file in {folder}.{missing_distributions('reader')}")
    return files


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    above = (*above, folder.resolve())
    for path in (match.path for match in patterns.find("*", folder)):
        if (path / "provenance.json").exists():
            continue  # The averages in a results folder are not recordings.
        if reader_for(path):
            yield path
        elif path.is_dir() and path.resolve() not in above:
            yield from _walk(path, above)


def open_recording(source: Source) -> Opened:
    """Read one of `find_recordings` as a run would, with the same notes and warnings."""
    inst = open_source(source)
    inst.load_data()
    continuous, averaged = isinstance(inst, mne.io.BaseRaw), is_averaged(inst)
    if not (events := _events(inst)):
        warn("There are no events, so no trials can be cut.")
    n_breaks = max(len(segments(inst)) - 1, 0) if continuous else 0
    has_positions = bool(known_positions(inst.info).keys() & set(eeg_names(inst.info)))
    in_file = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))

    set_up(inst, Channels())
    screen(inst, None, averaged, source.reader)

    kept = [name for name, kind in in_file.items() if kind != "stim"]
    new_names = dict(zip(kept, inst.ch_names, strict=True))
    placed = known_positions(inst.info)
    return Opened(
        inst=inst,
        kind="continuous" if continuous else "averages" if averaged else "epochs",
        events=events,
        n_breaks=n_breaks,
        channels=in_file | dict(zip(kept, inst.get_channel_types(), strict=True)),
        bad=[name for name in kept if new_names[name] in inst.info["bads"]],
        has_positions=has_positions,
        unplaced=[name for name in eeg_names(inst.info) if name not in placed],
        scale=suggested_scale(inst, averaged),
        net=egi_net(in_file),
    )


def _events(inst: mne.io.BaseRaw | mne.BaseEpochs) -> list[Event]:
    found = Events.of(inst)
    counts = [1] * len(found.labels) if found.n_averaged is None else found.n_averaged
    rows = zip(found.labels, found.values, found.times, counts, found.columns, strict=True)
    return [
        Event(label, value, float(time), int(n), cells) for label, value, time, n, cells in rows
    ]
