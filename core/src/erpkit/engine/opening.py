"""Open a recording as a Raw or Epochs, and make it ready for the pipeline."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne
import numpy as np
import pandas as pd

from erpkit.context import note, scope, warn
from erpkit.data.channels import set_up, settle_projectors
from erpkit.data.columns import CODE, HAS_NAN, N_AVERAGED, SET_ASIDE
from erpkit.data.events import Events, claim_named
from erpkit.data.screening import screen
from erpkit.data.triggers import annotate_triggers
from erpkit.engine.conditions import named_events
from erpkit.engine.trials import on_times
from erpkit.errors import DataError, StudyError, listing
from erpkit.methods.base import blame
from erpkit.methods.parameters import as_list
from erpkit.methods.stages import Reference
from erpkit.study.model import Study
from erpkit.study.subjects import Source, unreadable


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


def is_averaged(inst: Any) -> bool:
    """Tell whether opened epochs are ready averages."""
    return isinstance(inst, mne.BaseEpochs) and N_AVERAGED in inst.metadata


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
    epochs = mne.EpochsArray(
        np.array([average.get_data(picks=first.ch_names) for average in averages]),
        first.info,
        np.array([[row, 0, event_id[label]] for row, label in enumerate(labels)]),
        first.times[0],
        event_id,
        # The comments are the codes too, so that no code matches an average by its position.
        metadata=pd.DataFrame({CODE: labels, N_AVERAGED: [max(a.nave, 1) for a in averages]}),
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
    subsets = [study.pipeline.electrodes, *study.compare.electrodes.values()]
    return named + [
        ("electrodes", n) for names in subsets if isinstance(names, list) for n in names
    ]


def reference_channels(study: Study) -> list[str]:
    """List the channels that references name, which are electrodes whatever they are called."""
    references = [method for _, method in study.methods() if isinstance(method, Reference)]
    return [name for method in references for name in getattr(method, "channels", None) or []]


def set_up_channels(inst: Any, study: Study) -> list[str]:
    """Apply ``[channels]`` in place, and return the names in it that the recording lacks."""
    named = [name for _, name in named_channels(study)]
    return set_up(inst, study.channels, named, reference_channels(study))


def prepare(inst: Any, source: Source, study: Study) -> list[str]:
    """Load an opened recording and ready it for the pipeline. Return its blank channels."""
    inst.load_data()
    if absent := set_up_channels(inst, study):
        note(f"[channels] names what this recording lacks: {', '.join(absent)}.")
    if isinstance(inst, mne.io.BaseRaw):
        claim_named(inst, named_events(study.conditions))
    for start, end in source.bad_spans:
        if not isinstance(inst, mne.io.BaseRaw):
            raise StudyError("bad_spans needs a continuous recording. Remove it.")
        if start > inst.times[-1]:
            raise StudyError(
                f"bad_spans starts at {start:g}, after the recording's end at "
                f"{inst.times[-1]:g} s. Times are in seconds."
            )
        inst.annotations.append(inst.first_time + start, end - start, "BAD_span")
    blank = screen(inst, study.channels.recorded_reference, is_averaged(inst), source.reader)
    settle_projectors(inst)
    return blank
