"""Cut a recording into trials, and subtract their baseline."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass, replace
from typing import Literal

import mne
import numpy as np
import pandas as pd

from erpkit.cache.codec import storable
from erpkit.context import current, note, warn
from erpkit.data.columns import HAS_NAN, MEMBER, N_AVERAGED, public_names
from erpkit.data.events import Events, labelled_bad_spans, segments
from erpkit.data.screening import signals_of
from erpkit.data.trials import Trials, is_averaged, onsets_of
from erpkit.data.windows import snap, window_slice
from erpkit.engine.conditions import NONE, find_trials, named_events, warn_of_close_trials
from erpkit.engine.opening import Loaded
from erpkit.errors import StudyError
from erpkit.study.sections import Condition

NEEDS_WINDOW = "A continuous recording needs [epochs] window = [start, end]."

storable(Trials)


@storable
@dataclass(frozen=True)
class Applied:
    """How one recording was cut. `kind` is continuous, epochs or averages."""

    file: str
    kind: str
    sfreq: float
    shift: float


@storable
@dataclass(frozen=True)
class Reading:
    """What the results say of the recordings behind some trials."""

    applied: list[Applied]
    labels: list[tuple[str, str]]
    """The conditions' names of events, each with a label that it matched."""
    blank: list[str]
    """The channels that held only NaN in some recording."""


@storable
@dataclass(frozen=True)
class Cut:
    """The events that the conditions use, and the trials of those that could be cut."""

    events: pd.DataFrame
    """A row for each event, in order, whose ``lost`` says why it has no trial, if it has none."""
    found: dict[str, np.ndarray]
    """Each condition's trials, as indices of these rows; see `find_trials`."""
    trials: Trials
    infos: tuple[mne.Info, ...]
    reading: Reading
    starts: list[float]
    """Where each recording begins on the line of the trials' ``onsets``, in seconds."""
    end: float
    """Where the last one ends."""
    baseline: tuple[float, float] | None = None


def cut(
    recording: Loaded,
    number: int,
    conditions: dict[str, Condition],
    window: tuple[float, float] | None,
    shift: float,
) -> Cut:
    """Cut the subject's recording of this number."""
    inst, named = recording.inst, named_events(conditions)
    events, sfreq = Events.of(inst, named), inst.info["sfreq"]
    found = find_trials(events, conditions)
    used = np.setdiff1d(np.concatenate([rows.ravel() for rows in found.values()]), [NONE])
    for name, rows in found.items():
        found[name] = np.where(rows == NONE, NONE, np.searchsorted(used, rows))
    moved = round(shift * sfreq)
    if abs(moved / sfreq - shift) > 1e-6:
        note(f"shift was rounded to whole samples: {moved / sfreq * 1000:.4g} ms.")
    if isinstance(inst, mne.io.BaseRaw):
        pieces = _from_continuous(recording, events, used, window, moved)
    else:
        pieces = _from_epochs(inst, events, used, window, moved)

    table = _table(events, used).assign(
        recording=number,
        lost=pieces.lost,
        **{
            MEMBER + name: np.isin(np.arange(len(used)), rows[:, 0]) for name, rows in found.items()
        },
    )
    kept = table[pieces.lost == ""].drop(columns="lost").reset_index(drop=True)
    trials = Trials.of(pieces.data, kept, inst.info, pieces.times, pieces.onsets)
    applied = Applied(current().file, pieces.kind, float(sfreq), moved / sfreq)
    reading = Reading([applied], sorted(events.readings(named)), recording.blank)
    return Cut(table, found, trials, (inst.info,), reading, [pieces.start], pieces.end)


@dataclass(frozen=True)
class _Pieces:
    """The signal around the events that are not `lost`, and when those happened."""

    kind: str
    data: np.ndarray
    times: np.ndarray
    lost: np.ndarray
    onsets: np.ndarray
    start: float
    end: float


def _from_continuous(
    recording: Loaded,
    events: Events,
    used: np.ndarray,
    window: tuple[float, float] | None,
    shift: int,
) -> _Pieces:
    if window is None:
        raise StudyError(NEEDS_WINDOW)
    raw, sfreq = recording.inst, recording.inst.info["sfreq"]
    first, last = snap(window, sfreq)
    zeros = np.rint(events.times[used] * sfreq).astype(int) + shift
    lost = _with_marked(_losses(raw, zeros + first, zeros + last), events, used)
    warn_of_close_trials(events, used)
    _warn_of_short_segments(raw, zeros, lost)
    zeros = zeros[lost == ""]
    pieces = recording.pieces or functools.partial(_copied, signals_of(raw))
    return _Pieces(
        kind="continuous",
        data=pieces(zeros + first, last - first + 1),
        times=np.arange(first, last + 1) / sfreq,
        lost=lost,
        onsets=(raw.first_samp + zeros) / sfreq,
        start=float(raw.first_samp / sfreq),
        end=float((raw.last_samp + 1) / sfreq),
    )


def _copied(signals: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    data = np.empty((len(starts), len(signals), length), signals.dtype)
    for trial, start in zip(data, starts, strict=True):
        trial[:] = signals[:, start : start + length]
    return data


def _from_epochs(
    epochs: mne.BaseEpochs,
    events: Events,
    used: np.ndarray,
    window: tuple[float, float] | None,
    shift: int,
) -> _Pieces:
    sfreq = epochs.info["sfreq"]
    times, onsets = epochs.times - shift / sfreq, onsets_of(epochs) + shift / sfreq
    crop = window_slice(times, window)
    lost = _with_marked(np.full(len(used), "", dtype=object), events, used)
    if events.has_nan is not None:
        lost[events.has_nan[used]] = "nan"
    return _Pieces(
        kind="averages" if is_averaged(epochs) else "epochs",
        data=signals_of(epochs)[used[lost == ""], :, crop],
        times=times[crop],
        lost=lost,
        onsets=onsets[used[lost == ""]],
        start=0.0,
        end=math.ceil(onsets.max() * sfreq + len(times)) / float(sfreq),
    )


def _table(events: Events, used: np.ndarray) -> pd.DataFrame:
    """Return a row for each used event, with the user's columns and then ours."""
    table = pd.DataFrame([events.columns[index] for index in used], index=range(len(used)))
    table = table.rename(columns=public_names(table.columns))
    if "value" not in table and events.codes and any(code is not None for code in events.codes):
        table["value"] = [events.codes[index] for index in used]
    for name, cells in (N_AVERAGED, events.n_averaged), (HAS_NAN, events.has_nan):
        if cells is not None:
            table[name] = cells[used]
    labels = [events.labels[index] for index in used]
    at = current()
    return table.assign(event=labels, onset=events.times[used], task=at.task, run=at.run)


def with_baseline(whole: Cut, window: tuple[float, float] | Literal[False] | None) -> Cut:
    """Subtract the baseline. By default that is all up to 0, for continuous recordings alone."""
    trials, rows = whole.trials, None
    if window is None:
        is_continuous = np.array([part.kind == "continuous" for part in whole.reading.applied])
        rows = is_continuous[trials.table["recording"].to_numpy(dtype=int)]
        if not (rows.any() if len(rows) else is_continuous[0]):
            return whole
        if trials.times[0] >= 0:
            warn("The epoch has nothing before 0, so no baseline was subtracted. Set baseline.")
            return whole
        window = float(trials.times[0]), min(0.0, float(trials.times[-1]))
    if not window:
        return whole
    try:
        return replace(whole, trials=trials.less_baseline(window, rows), baseline=window)
    except StudyError as error:
        raise StudyError(
            f"epochs.baseline: {error} For no correction, set baseline = false."
        ) from error


def _losses(raw: mne.io.BaseRaw, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the reason why each trial cannot be cut, or ``""``."""
    lost = np.full(len(first), "break", dtype=object)
    for start, stop in segments(raw):
        lost[(first >= start) & (last < stop)] = ""
    for label, start, end in labelled_bad_spans(raw):
        touched = (first <= end) & (last >= start) & (lost == "")
        lost[touched] = "bad_span"
        if touched.any() and not re.match(r"BAD|(?i:bad[_ ])", label):
            warn(
                f"The label {label!r} starts with bad, so as in MNE it marks an artefact, and it "
                "cost trials. If it is an event, name it in a condition."
            )
    lost[(first < 0) | (last >= raw.n_times)] = "edge"
    return lost


def _with_marked(lost: np.ndarray, events: Events, used: np.ndarray) -> np.ndarray:
    """Add the reasons that ``[events]`` gave."""
    marked = np.array([events.lost.get(index, "") for index in used.tolist()], dtype=object)
    return np.where(lost == "", marked, lost)


def _warn_of_short_segments(raw: mne.io.BaseRaw, zeros: np.ndarray, lost: np.ndarray) -> None:
    """If most trials span a break, tell the window that fits. `zeros` are their samples at 0 s."""
    if np.sum(lost == "break") <= len(lost) / 2:
        return
    spans = [
        (start - zero, stop - 1 - zero)
        for start, stop in segments(raw)
        for zero in zeros[(zeros >= start) & (zeros < stop)]
    ]
    if spans:
        start, end = np.round(np.median(spans, axis=0)) / raw.info["sfreq"]
        warn(
            f"Most trials span a break, since the file holds segments from {start:.6g} to "
            f"{end:.6g} s around the events. Set [epochs] window = [{start:.6g}, {end:.6g}], or "
            "use the uncut recording."
        )
