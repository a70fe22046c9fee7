"""Open a recording as a Raw or Epochs, and make it ready for the pipeline."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from erpkit.cache.inputs import Inputs
from erpkit.context import Note, note, scope, warn
from erpkit.data.channels import own_spellings, set_up, settle_projectors
from erpkit.data.columns import CODE, HAS_NAN, N_AVERAGED, SET_ASIDE
from erpkit.data.events import Events, claim_named
from erpkit.data.screening import screen
from erpkit.data.trials import is_averaged, on_times
from erpkit.data.triggers import annotate_triggers
from erpkit.engine.event_changes import change_events
from erpkit.engine.logs import Rows
from erpkit.engine.record import Kept
from erpkit.errors import DataError, StudyError, listing
from erpkit.methods.base import blame
from erpkit.methods.discovery import installed_methods
from erpkit.methods.parameters import as_list
from erpkit.methods.reader import Reader
from erpkit.methods.stages import Reference
from erpkit.study.event_section import EventSection
from erpkit.study.memory import InMemory
from erpkit.study.model import Study
from erpkit.study.sections import Channels
from erpkit.study.subjects import Source, Subject, unreadable


@dataclass(frozen=True)
class Origin:
    """A recording to open. `identity` is all that decides what is then read, and made of it."""

    source: Source = field(compare=False)
    identity: list[Any]

    @classmethod
    def all_of(cls, subject: Subject, inputs: Inputs) -> list[Origin]:
        """Hash the files of a subject's recordings."""
        # Random methods draw by these, and a reader may hand a file on to any other, as BIDS does.
        readers = sorted(installed_methods("reader"), key=lambda reader: reader.name)
        shared = [subject.study.seed, subject.name, subject.session, readers]
        origins = []
        for source in subject.sources:
            labels = {**vars(source.recording), "path": str(source.recording.path)}
            origins.append(cls(source, [*shared, labels, source.reader, _digests(source, inputs)]))
        return origins


def _digests(source: Source, inputs: Inputs) -> dict[str, str]:
    """Hash a recording's files. One with no content, such as a broken link, counts by its name."""
    with at(source):
        try:
            files = source.reader.files(source.recording.path) if source.reader else []
        except Exception:
            open_source(source)  # This names the cause better.
            raise
        return {str(file): inputs.digest(file) if file.is_file() else "" for file in files}


@dataclass(frozen=True)
class Loaded:
    """A Raw or Epochs, and where it came from. `blank` are the channels that held only NaN."""

    inst: Any
    source: Source
    blank: list[str] = field(default_factory=list)
    pieces: Callable[[np.ndarray, int], np.ndarray] | None = None
    """If `inst` is only a header: what makes the signal from some starts on, for some samples."""

    def copy(self) -> Loaded:
        """Return one that may be changed."""
        return replace(self, inst=self.inst.copy())


@dataclass(frozen=True)
class Header:
    """A recording that was opened to check the study, with what was noted and kept then."""

    inst: Any
    notes: list[Note]
    kept: list[Kept]


Opened = dict[int, Header]
"""A subject's recordings that are open already, by number."""


@contextmanager
def at(source: Source) -> Iterator[None]:
    """Make notes and errors in the block name a recording."""
    recording = source.recording
    name = recording.path.name
    with scope(task=recording.task, run=recording.run, file=name), blame(name):
        yield


def open_source(source: Source) -> Any:
    """Read a recording's header and events. Averages become epochs of one average each."""
    path = source.recording.path
    if source.reader is None:
        raise (
            unreadable(path) if path.exists() else DataError("The file is a link with no content.")
        )
    inst = source.reader.load(path)
    if isinstance(inst, list | mne.Evoked):
        return _as_epochs(as_list(inst))
    if isinstance(inst, mne.BaseEpochs):
        if not len(inst.events):
            raise DataError("The file holds no epochs.")
        if inst.metadata is None:
            inst.metadata = pd.DataFrame(index=range(len(inst.events)))
        elif {N_AVERAGED, HAS_NAN} & set(inst.metadata.columns):
            aside = {name: SET_ASIDE + name for name in (N_AVERAGED, HAS_NAN)}
            inst.metadata = inst.metadata.rename(columns=aside)
    elif not isinstance(inst, mne.io.BaseRaw):
        raise DataError(f"The reader {source.reader.name} must return a Raw, Epochs or averages.")
    elif not Events.of(inst).labels:
        stim = [inst.ch_names[index] for index in mne.pick_types(inst.info, stim=True, exclude=[])]
        summed = [name for name in ("STI101", "STI 014") if name in stim]
        if summed or len(stim) == 1:
            annotate_triggers(inst, (summed or stim)[0])
    return inst


def _as_epochs(averages: list[mne.Evoked]) -> mne.EpochsArray:
    # An average of no trials is saved as NaN by MNE, and as zeros by ERPLAB.
    if empty := [average for average in averages if not np.nan_to_num(average.data).any()]:
        warn(f"Left out, for holding no signal: {listing([str(a.comment) for a in empty])}.")
    if not (averages := [a for a in averages if not any(a is other for other in empty)]):
        raise DataError("The file holds no averages.")
    first = averages[0]
    for other in averages:
        same_times = other.times.shape == first.times.shape and np.allclose(
            other.times, first.times
        )
        if not same_times or set(other.ch_names) != set(first.ch_names):
            raise DataError("Its averages differ in times or channels. Save them to match.")
    labels = [average.comment or "unnamed" for average in averages]
    if len(set(labels)) < len(labels):
        warn("Some averages share a comment, and a condition that names it pools them.")
    event_id = {label: code for code, label in enumerate(dict.fromkeys(labels), 1)}
    # The comment is the code too, unless the reader gives one, so that none matches by position.
    temps = [average.info.get("temp") for average in averages]
    codes = [
        str(temp.get(CODE, label)) if isinstance(temp, dict) else label
        for temp, label in zip(temps, labels, strict=True)
    ]
    epochs = mne.EpochsArray(
        np.array([average.get_data(picks=first.ch_names) for average in averages]),
        first.info,
        np.array([[n * len(first.times), 0, event_id[x]] for n, x in enumerate(labels)]),
        first.times[0],
        event_id,
        metadata=pd.DataFrame({CODE: codes, N_AVERAGED: [max(a.nave, 1) for a in averages]}),
        proj=False,
    )
    epochs.info["bads"] = list(
        dict.fromkeys(n for average in averages for n in average.info["bads"])
    )
    return on_times(epochs, first.times)


def named_channels(study: Study) -> list[tuple[str, str]]:
    """List the channels that methods and electrode sets name, each after its key in the file."""
    named = [
        (".".join((*place, "channels")), name)
        for place, method in study.methods()
        if place[0] != "reader"
        for name in as_list(getattr(method, "channels", None))
        if isinstance(name, str)
    ]
    subsets = study.alternatives("electrodes")
    return named + [
        ("electrodes", n) for names in subsets if isinstance(names, list) for n in names
    ]


def reference_channels(study: Study) -> list[str]:
    """List the channels that references name, which are electrodes whatever they are called."""
    references = [method for _, method in study.methods() if isinstance(method, Reference)]
    return [name for method in references for name in getattr(method, "channels", None) or []]


@dataclass(frozen=True)
class ChannelNames:
    """What the study says of channels outside ``[channels]``, which all its variants share."""

    spellings: dict[str, str]
    """By key, the channels that it does not spell as the 10-05 system does."""
    electrodes: list[str]
    """The channels that references name."""

    @classmethod
    def of(cls, study: Study, channels: Channels) -> ChannelNames:
        """Look through the study's methods and electrode sets."""
        named = [name for _, name in named_channels(study)]
        return cls(own_spellings(channels, named), sorted(set(reference_channels(study))))


def prepare(inst: Any, source: Source, channels: Channels, names: ChannelNames) -> list[str]:
    """Load an opened recording and ready it for the pipeline. Return its blank channels."""
    inst.load_data()
    apply_channels(inst, channels, names)
    blank = screen(inst, channels.recorded_reference, is_averaged(inst), reader_to_advise(source))
    settle_projectors(inst)
    return blank


def apply_channels(inst: Any, channels: Channels, names: ChannelNames) -> None:
    """Apply ``[channels]`` in place."""
    if absent := set_up(inst, channels, names.spellings, names.electrodes):
        note(f"[channels] names what this recording lacks: {', '.join(absent)}.")


def reader_to_advise(source: Source) -> Reader | None:
    """Return the reader whose parameters the user can set, which data in memory lacks."""
    return None if isinstance(source.reader, InMemory) else source.reader


@dataclass(frozen=True)
class Marks:
    """What a study says of the annotations of the subject's recording of this `number`."""

    number: int
    bad_spans: tuple[tuple[float, float], ...]
    labels: list[str]
    """The events that the study names by a label, which may read like that of a mark."""
    section: EventSection

    def settle(self, inst: Any, rows: dict[int, Rows] | None) -> None:
        """Apply all that in place. `rows` has the log's rows for each recording."""
        change_events(inst, self.section, self.labels, None if rows is None else rows[self.number])
        _settle_marks(inst, self.bad_spans, self.labels)


def _settle_marks(inst: Any, bad_spans: tuple[tuple[float, float], ...], labels: list[str]) -> None:
    """Make the annotations that `labels` name events, and add the `bad_spans`, in place."""
    if not isinstance(inst, mne.io.BaseRaw):
        if bad_spans:
            raise StudyError("bad_spans needs a continuous recording. Remove it.")
        return
    claim_named(inst, labels)
    for start, end in bad_spans:
        if start > inst.times[-1]:
            raise StudyError(
                f"bad_spans starts at {start:g}, after the recording's end at "
                f"{inst.times[-1]:g} s. Times are in seconds."
            )
        inst.annotations.append(inst.first_time + start, end - start, "BAD_span")
