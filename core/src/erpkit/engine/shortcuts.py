"""Quicker ways to the results of some steps, for the preprocessors that offer one.

`quicker` swaps a piece of plain work for one with the same result. Whether a way suits a recording
shows only once that is open, so each holds the plain work too, and fetches it if need be.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import mne
import numpy as np

from erpkit.context import Note, current, scope
from erpkit.data.blocks import Blocks, Watched, own_annotations, without_signals
from erpkit.data.channels import settle_projectors, waiting_projectors
from erpkit.data.screening import check_amplitude, mark_flat, signals_of
from erpkit.data.spectra import Spectra
from erpkit.data.trials import is_averaged, needs_trials
from erpkit.engine import opening, steps
from erpkit.engine.logs import Rows
from erpkit.engine.opening import ChannelNames, Loaded, Marks, at
from erpkit.engine.work import Fetch, Handed, Later, Taken, Work, step
from erpkit.errors import DataError
from erpkit.methods.base import blame
from erpkit.methods.shortcuts import Fits, HighPasses, ReadsInBlocks, has_shortcut
from erpkit.study.sections import Channels
from erpkit.study.subjects import Source

T = TypeVar("T")
# In seconds. Filters that fit the same margin share a transform. The first takes 0.1 Hz.
_MARGINS = (17, 68, 272)


def quicker(work: Work[Any]) -> Work[Any]:
    """Return work with the same result as a ``preprocess`` or ``cut`` step."""
    if work.is_of(steps.preprocess):
        earlier, method = work.needs[0], work.arguments[1]
        if has_shortcut(method, Fits):
            return apply_fitted(fit(earlier, method.for_fitting()), Taken(earlier), method)
        if has_shortcut(method, ReadsInBlocks) and earlier.is_of(steps.events):
            return either(preprocess_in_blocks(*_reading(earlier), method), Later(work))
    if work.is_of(steps.cut) and (last := work.needs[0]).is_of(steps.preprocess):
        earlier, method = last.needs[0], last.arguments[1]
        reach = method.reach() if has_shortcut(method, HighPasses) else None
        if margins := [margin for margin in _MARGINS if reach is not None and reach <= margin]:
            if earlier.is_of(steps.events):
                shared = spectra_in_blocks(*_reading(earlier), margins[0])
            else:
                shared = spectra(earlier, margins[0])
            return steps.cut(high_pass(shared, method, Later(last)), *work.arguments[1:])
    return work


def _reading(events: Work[Loaded]) -> list[Any]:
    """Return the opened file, and the settings of the steps ``read`` and ``events``."""
    read = events.needs[0]
    return [read.needs[0], *read.arguments[1:], *events.arguments[1:]]


@step("preprocess")
def either(quick: Loaded | None, plain: Fetch[Loaded]) -> Loaded:
    """Take the quick way's result, if it had one."""
    if quick is None:
        return plain()
    plain.forgo()
    return quick


@step("preprocess", shelf="fits")
def fit(recording: Loaded, method: Any) -> dict[str, Any]:
    """Let a preprocessor learn from a recording."""
    with at(recording.source):
        if method.needs_trials and is_averaged(recording.inst):
            raise needs_trials(f"The preprocessor {method.name}")
        with blame(method.name):
            return dict(method.fit(recording.inst))


@step("preprocess")
def apply_fitted(fitted: dict[str, Any], loaded: Handed[Loaded], method: Any) -> Loaded:
    """Let it use what it learnt."""
    is_spare = loaded.is_spare and signals_of(loaded.value.inst).flags.writeable
    recording = loaded.value if is_spare else loaded.value.copy()
    with at(recording.source), blame(method.name):
        return replace(recording, inst=_checked(method.apply_fitted(recording.inst, fitted)))


@step("preprocess")
def preprocess_in_blocks(opened: Loaded, *settings: Any) -> Loaded | None:
    """Do ``read``, ``events`` and a first preprocessor in one pass over the file."""
    *reading, method = settings

    def apply(recording: Blocks) -> Any:
        with blame(method.name):
            return _checked(method.apply_in_blocks(recording))

    inst = _in_blocks(opened, *reading, use=apply, info_of=lambda inst: inst.info)
    return None if inst is None else replace(opened, inst=inst)


@dataclass(frozen=True)
class Transformed:
    """The spectra of a recording, and the rest of its `Loaded`."""

    spectra: Spectra
    source: Source
    blank: list[str]


@step("preprocess")
def spectra(recording: Loaded, margin: float) -> Transformed | None:
    """Transform a recording that is in memory."""
    is_continuous = isinstance(recording.inst, mne.io.BaseRaw)
    if not is_continuous or not np.isfinite(signals_of(recording.inst).sum()):
        return None
    found = _spectra(Blocks.of(recording.inst), margin)
    return None if found is None else Transformed(found, recording.source, recording.blank)


@step("preprocess")
def spectra_in_blocks(opened: Loaded, *settings: Any) -> Transformed | None:
    """Do ``read`` and ``events``, and transform the recording, in one pass over the file."""
    *reading, margin = settings
    found = _in_blocks(
        opened, *reading, use=lambda x: _spectra(x, margin), info_of=lambda x: x.header.info
    )
    return None if found is None else Transformed(found, opened.source, [])


def _spectra(recording: Blocks, margin: float) -> Spectra | None:
    samples = math.ceil(margin * recording.header.info["sfreq"])
    return Spectra.of(recording, samples) if Spectra.suits(recording.header, samples) else None


@step("preprocess")
def high_pass(shared: Transformed | None, method: Any, plain: Fetch[Loaded]) -> Loaded:
    """Filter a recording from its spectra. Only ``cut`` gets it, and only the trials are made."""
    if shared is None:
        return plain()
    header = without_signals(shared.spectra.header, shared.spectra.header.info)
    with at(shared.source), blame(method.name):
        taps = np.asarray(method.kernel(header), dtype=float)
    if not shared.spectra.takes(taps):
        return plain()
    plain.forgo()
    pieces = functools.partial(shared.spectra.pieces, taps)
    return Loaded(header, shared.source, shared.blank, pieces)


def _checked(inst: Any) -> Any:
    if not hasattr(inst, "load_data"):
        raise DataError("It must return a Raw or Epochs, as it was given.")
    return inst.load_data()


def _in_blocks(
    opened: Loaded,
    channels: Channels,
    names: ChannelNames,
    marks: Marks,
    rows: dict[int, Rows] | None,
    *,
    use: Callable[[Blocks], T | None],
    info_of: Callable[[T], mne.Info],
) -> T | None:
    """Hand `use` the recording that ``read`` and ``events`` would give, and screen it meanwhile.

    Return None, having noted nothing, if the recording needs the plain way.
    """
    raw, outer = opened.inst, current()
    # Gaps and dead channels have to be known before a projector is applied.
    if not isinstance(raw, mne.io.BaseRaw) or waiting_projectors(raw.info):
        return None
    before: list[Note] = []
    after: list[Note] = []
    kept = list(outer.kept or [])
    with at(opened.source):
        with scope(notes=before):
            # What [channels] makes of the identity is the matrix from the file's channels to ours.
            stub = mne.io.RawArray(np.eye(raw.info["nchan"]), raw.info, verbose="error")
            opening.apply_channels(stub, channels, names)
        watched = Watched(raw, signals_of(stub))
        with scope(notes=after, kept=kept):
            settle_projectors(stub)
            header = without_signals(raw, stub.info)
            own_annotations(header)
            marks.settle(header, rows)
            result = use(Blocks(header, watched.read))
        if result is None:
            return None
        watched.read_the_rest()
        if not watched.is_finite:
            return None
        with scope(notes=before):
            flat = mark_flat(stub.info, watched.is_flat, channels.recorded_reference)
            reader = opening.reader_to_advise(opened.source)
            check_amplitude(Blocks(without_signals(raw, stub.info), watched.read), reader)
    info = info_of(result)
    info["bads"] = [*info["bads"], *(name for name in flat if name in info.ch_names)]
    if outer.notes is not None and outer.kept is not None:
        outer.notes.extend(before + after)
        outer.kept[:] = kept
    return result
