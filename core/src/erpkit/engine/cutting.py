"""Cut a subject's recordings into trials, and pool them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from erpkit.context import current, note, warn
from erpkit.data.columns import HAS_NAN, MEMBER, N_AVERAGED, public_names
from erpkit.data.events import Events, labelled_bad_spans, segments
from erpkit.data.screening import signals_of
from erpkit.data.windows import snap, window_slice
from erpkit.engine.conditions import NONE, find_trials, named_events, warn_of_close_trials
from erpkit.engine.trials import Trials, joined_info
from erpkit.errors import DataError, StudyError, listing
from erpkit.study.model import Study

FARTHEST_HEADS_MM = 10
# Left, right, front and top of a brain in head coordinates, so that a turn counts as movement.
_HEAD_POINTS = np.array([[-0.07, 0, 0.04], [0.07, 0, 0.04], [0, 0.07, 0.04], [0, 0, 0.11]])


@dataclass(frozen=True)
class Cut:
    """The events that the conditions use, and the trials of those that could be cut.

    `events` has a row for each, in order, whose ``lost`` says why it has no trial, if it has none.
    `found` holds each condition's trials as indices of these rows; see `find_trials`.
    `readings` pairs the conditions' names of events with the labels that they matched.
    """

    events: pd.DataFrame
    found: dict[str, np.ndarray]
    trials: Trials
    baseline: tuple[float, float] | None
    infos: tuple[mne.Info, ...]
    readings: set[tuple[str, str]]
    applied: tuple[dict[str, Any], ...]
    """For each recording, its file, kind, rate and the shift that was applied."""
    blank: tuple[str, ...] = ()
    """The channels that held only NaN in some recording."""

    def packed(self) -> dict[str, Any]:
        """Return the cut as values that the cache can hold."""
        trials = self.trials.stored, self.trials.table, self.trials.info, self.trials.times
        return vars(self) | {"trials": trials, "readings": sorted(self.readings)}

    @classmethod
    def unpacked(cls, trials: Any, readings: Any, **others: Any) -> Cut:
        """Undo `packed`."""
        return cls(trials=Trials.of(*trials), readings=set(readings), **others)


def cut(inst: Any, study: Study, number: int) -> Cut:
    """Cut the subject's recording of this number, and subtract the baseline."""
    named, sfreq = named_events(study.conditions), inst.info["sfreq"]
    events = Events.of(inst, named)
    found = find_trials(events, study.conditions)
    used = np.setdiff1d(np.concatenate([rows.ravel() for rows in found.values()]), [NONE])
    found = {
        n: np.where(rows == NONE, NONE, np.searchsorted(used, rows)) for n, rows in found.items()
    }
    shift, baseline = round(study.epochs.shift * sfreq), study.epochs.baseline
    if abs(shift / sfreq - study.epochs.shift) > 1e-6:
        note(f"shift was rounded to whole samples: {shift / sfreq * 1000:.4g} ms.")
    if isinstance(inst, mne.io.BaseRaw):
        if study.epochs.window is None:
            raise StudyError("A continuous recording needs [epochs] window = [start, end].")
        first, last = snap(study.epochs.window, sfreq)
        times = np.arange(first, last + 1) / sfreq
        starts = np.rint(events.times[used] * sfreq).astype(int) + shift + first
        lost = _losses(inst, starts, starts + len(times) - 1)
        warn_of_close_trials(events, used)
        _warn_of_short_segments(inst, starts - first, lost)
        data = np.empty((np.sum(lost == ""), inst.info["nchan"], len(times)))
        for trial, start in zip(data, starts[lost == ""], strict=True):
            trial[:] = signals_of(inst)[:, start : start + len(times)]
        if baseline is None and first < 0:
            baseline = float(times[0]), min(0.0, float(times[-1]))
        elif baseline is None:
            warn("The epoch has nothing before 0, so no baseline was subtracted. Set baseline.")
    else:
        crop = window_slice(inst.times - shift / sfreq, study.epochs.window)
        times = inst.times[crop] - shift / sfreq
        lost = np.full(len(used), "", dtype=object)
        if events.has_nan is not None:
            lost[events.has_nan[used]] = "nan"
        data = signals_of(inst)[used[lost == ""], :, crop]
    if baseline:
        try:
            data -= data[..., window_slice(times, baseline)].mean(axis=-1, keepdims=True)
        except StudyError as error:
            raise StudyError(
                f"epochs.baseline: {error} For no correction, set baseline = false."
            ) from error
    table = pd.DataFrame([events.columns[index] for index in used], index=range(len(used)))
    table = table.rename(columns=public_names(table.columns))
    if "value" not in table and events.codes and any(code is not None for code in events.codes):
        table["value"] = [events.codes[index] for index in used]
    for name, cells in (N_AVERAGED, events.n_averaged), (HAS_NAN, events.has_nan):
        if cells is not None:
            table[name] = cells[used]
    table = table.assign(
        event=[events.labels[index] for index in used],
        onset=events.times[used],
        task=current().task,
        run=current().run,
        recording=number,
        lost=lost,
        **{MEMBER + name: np.isin(table.index, rows[:, 0]) for name, rows in found.items()},
    )
    kept = table[lost == ""].drop(columns="lost").reset_index(drop=True)
    trials = Trials.of(data, kept, inst.info, times)
    kind = "averages" if trials.averaged else "epochs"
    applied = {
        "file": current().file,
        "kind": "continuous" if isinstance(inst, mne.io.BaseRaw) else kind,
        "sfreq": float(sfreq),
        "shift": shift / sfreq,
    }
    readings = events.readings(named)
    return Cut(table, found, trials, baseline or None, (inst.info,), readings, (applied,))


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


def _compare_head_positions(infos: list[mne.Info]) -> None:
    """Say how far apart the head lay in MEG recordings, whose sensors are joined by name."""
    helmets = [info for info in infos if {"mag", "grad"} & set(info.get_channel_types())]
    moves = [np.linalg.inv(i["dev_head_t"]["trans"]) for i in helmets if i["dev_head_t"]]
    if len(moves) < 2:
        return
    places = np.array([mne.transforms.apply_trans(move, _HEAD_POINTS) for move in moves])
    apart = 1000 * np.linalg.norm(places[:, None] - places, axis=-1).max()
    if apart >= 1:
        (warn if apart > FARTHEST_HEADS_MM else note)(
            f"The head's position differs by up to {apart:.0f} mm between the recordings. "
            "Waveforms at the MEG sensors are not corrected for that."
        )


def pool(cuts: list[Cut]) -> Cut:
    """Join recordings by channel name. A channel that one lacks or has bad is bad in all."""
    if len(cuts) == 1:
        return cuts[0]
    # A recording with no trial, such as a resting run, has no say in the channels or times.
    sets = [part.trials for part in cuts if len(part.trials)] or [cuts[0].trials]
    times = sets[0].times
    if len(rates := {round(trials.info["sfreq"], 4) for trials in sets}) > 1:
        raise DataError(
            f"The recordings are at {' and '.join(f'{rate:g}' for rate in sorted(rates))} Hz. Add "
            f'{{ use = "resample", rate = {min(rates):g} }} to preprocess.'
        )
    if any(
        t.times.shape != times.shape or not np.allclose(t.times, times, atol=1e-6) for t in sets
    ):
        raise DataError("The recordings' epochs differ in their times. Set [epochs] window.")
    if len({trials.averaged for trials in sets}) > 1:
        raise DataError("Some files hold averages and others trials. Narrow [data] path.")
    _compare_head_positions([trials.info for trials in sets])
    info = joined_info([trials.info for trials in sets])
    names = info.ch_names
    good = [set(trials.info.ch_names) - set(trials.info["bads"]) for trials in sets]
    info["bads"] = [name for name in names if name not in set.intersection(*good)]
    if partly := [name for name in info["bads"] if name in set.union(*good)]:
        warn(f"Marked bad in all runs, for being bad or absent in some: {listing(partly)}.")
    data = np.zeros((sum(map(len, sets)), len(names), len(times)))
    for trials, start in zip(sets, np.cumsum([0, *map(len, sets)]), strict=False):
        data[start : start + len(trials), [names.index(n) for n in trials.info.ch_names]] = (
            trials.data
        )
    offsets = np.cumsum([0, *(len(part.events) for part in cuts)])
    found = {
        name: np.concatenate([
            np.where(part.found[name] == NONE, NONE, part.found[name] + offset)
            for part, offset in zip(cuts, offsets, strict=False)
        ])
        for name in cuts[0].found
    }  # fmt: skip
    events = pd.concat([part.events for part in cuts], ignore_index=True)
    table = pd.concat([trials.table for trials in sets], ignore_index=True)
    baseline = next((part.baseline for part in cuts if part.trials is sets[0]), None)
    infos = tuple(part.trials.info for part in cuts)
    readings = {pair for part in cuts for pair in part.readings}
    applied = tuple(entry for part in cuts for entry in part.applied)
    trials = Trials.of(data, table, info, times)
    return Cut(events, found, trials, baseline, infos, readings, applied)
