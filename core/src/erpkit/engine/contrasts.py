"""Gather a variant's clean trials into conditions and contrasts, and account for the rest."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from erpkit.context import warn
from erpkit.engine.conditions import NONE, pair_up
from erpkit.engine.cutting import Cut
from erpkit.engine.tree import Clean
from erpkit.engine.trials import Trials, needs_trials
from erpkit.engine.waveform import Waveform
from erpkit.study.model import Study
from erpkit.study.variants import Pipeline


def build_waveforms(
    study: Study, pipeline: Pipeline, whole: Cut, clean: Clean
) -> dict[str, Waveform]:
    """Return every condition and contrast. Their averages are computed on first use."""
    make = functools.partial(
        Waveform,
        baseline=whole.baseline,
        selector=pipeline.select,
        estimator=pipeline.estimator,
        _masks=clean.masks,
    )
    survives = {name: _reasons(events, clean) == "" for name, events in whole.found.items()}
    waveforms = {}
    for name, events in whole.found.items():
        absence = "no trial is left" if len(events) else "this subject has no such trials"
        waveforms[name] = make(name, _means(events[survives[name]], clean), _absence=absence)
    for name, contrast in study.contrasts.items():
        if not contrast.paired:
            parts = [(weight, waveforms[part]) for part, weight in contrast.parts.items()]
            waveforms[name] = Waveform.combine(name, parts)
            continue
        if clean.trials.averaged:
            raise needs_trials(f"The paired contrast {name}")
        if whole.events["onset"].isna().any():
            warn(f"{name} pairs the epochs in the file, and cannot see those dropped before.")
        of, minus = contrast.parts
        recording = whole.events["recording"].to_numpy()
        pairs = pair_up(whole.found[of][:, 0], whole.found[minus][:, 0], contrast.paired, recording)
        pairs = pairs[survives[of][pairs[:, 0]] & survives[minus][pairs[:, 1:]].all(axis=1)]
        width = contrast.paired * whole.found[minus].shape[1]
        first = _means(whole.found[of][pairs[:, 0]], clean)
        second = _means(whole.found[minus][pairs[:, 1:]].reshape(-1, width), clean)
        difference = replace(
            first,
            members=np.hstack([first.members, second.members]),
            weights=np.concatenate([first.weights, -second.weights]),
        )
        sides = (1.0, make(of, first)), (-1.0, make(minus, second))
        waveforms[name] = make(
            name, difference, paired=True, _parts=sides, _absence="no pair is left"
        )
    return waveforms


def _means(events: np.ndarray, clean: Clean) -> Trials:
    """Return one trial for each row of events: the mean of theirs."""
    rows = np.cumsum(clean.lost == "") - 1
    weights = np.full(events.shape[1], 1 / events.shape[1])
    return replace(clean.trials, members=clean.trials.members[rows[events], 0], weights=weights)


def _reasons(events: np.ndarray, clean: Clean) -> np.ndarray:
    """Return why each row of events has no trial: its first member's reason, or ``""``."""
    reasons = np.where(events == NONE, "mean_of", clean.lost[events])
    return reasons[np.arange(len(events)), np.argmax(reasons != "", axis=1)]


def account(waveform: Waveform, pipeline: Pipeline, whole: Cut, clean: Clean) -> dict[str, Any]:
    """Return a condition's row of ``trials.tsv``."""
    events = whole.found[waveform.name]
    sizes = whole.events.get("n_averaged", np.ones(len(whole.events), dtype=int))
    dropped = Counter(_reasons(events, clean))
    dropped[pipeline.select.name] += int(np.sum(~waveform.selected))
    order = ["edge", "break", "bad_span", "nan", "mean_of", *(s.name for s in pipeline.reject)]
    order = list(dict.fromkeys([*order, "common_trials", pipeline.select.name]))
    return {
        "condition": waveform.name,
        "found": int(np.asarray(sizes)[events[:, 0]].sum()),
        "kept": waveform.n_trials,
        "dropped_by": ";".join(
            f"{reason}:{dropped[reason]}" for reason in order if dropped[reason]
        ),
    }
