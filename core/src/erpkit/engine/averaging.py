"""Gather a variant's clean trials into conditions and pairs, and account for the rest."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import mne
import numpy as np

from erpkit.cache.codec import storable
from erpkit.context import warn
from erpkit.data.columns import N_AVERAGED
from erpkit.data.trials import Trials, needs_trials
from erpkit.engine.cleaning import Clean
from erpkit.engine.conditions import NONE, pair_up
from erpkit.engine.cutting import Reading
from erpkit.methods.calling import Average
from erpkit.study.sections import Contrast

_BEFORE_CLEANING = ("edge", "break", "bad_span", "nan", "log", "mean_of")


@dataclass(frozen=True)
class TrialSet:
    """The trials of a condition or a paired contrast. `absence` is the reason if there are none."""

    trials: Trials
    absence: str
    sides: tuple[Trials, Trials] | None = None
    """For a paired contrast, the trials whose differences these are."""


@dataclass(frozen=True)
class Gathered:
    """The trials of each condition, and then of each paired contrast."""

    clean: Clean
    sets: dict[str, TrialSet]


@storable
@dataclass(frozen=True)
class Count:
    """A condition's row of ``trials.tsv``."""

    condition: str
    found: int
    kept: int
    dropped_by: str


@storable
@dataclass(frozen=True)
class Averages:
    """All of a variant that needs no trials: the average of each `TrialSet`, and the counts."""

    by_name: dict[str, Average]
    info: mne.Info
    times: np.ndarray
    baseline: tuple[float, float] | None
    ready_made: bool
    """Whether the recordings held averages, and so no trials."""
    counts: list[Count]
    share_lost: float
    """Of all the conditions' trials, those that did not reach ``select``."""
    reading: Reading

    @classmethod
    def of(
        cls, gathered: Gathered, averages: dict[str, Average], selector: str, estimator: str
    ) -> Averages:
        """Join the averages. `selector` and `estimator` name the methods that made them."""
        clean, trials = gathered.clean, gathered.clean.trials
        counts = [
            _count(name, clean, averages[name], selector, estimator) for name in clean.cut.found
        ]
        found = np.unique(np.concatenate([events[:, 0] for events in clean.cut.found.values()]))
        return cls(
            by_name=averages,
            info=trials.info,
            times=trials.times,
            baseline=clean.cut.baseline,
            ready_made=trials.averaged,
            counts=counts,
            share_lost=float(np.mean(clean.lost[found] != "")) if len(found) else 0.0,
            reading=clean.cut.reading,
        )


def gather(clean: Clean, paired: dict[str, Contrast]) -> Gathered:
    """Sort the clean trials into conditions and paired contrasts."""
    sets = {}
    for name, events in clean.cut.found.items():
        absence = "no trial is left" if len(events) else "this subject has no such trials"
        sets[name] = TrialSet(_means(events[_reasons(events, clean) == ""], clean), absence)
    for name, contrast in paired.items():
        sets[name] = _pairs(name, contrast, clean)
    return Gathered(clean, sets)


def _pairs(name: str, contrast: Contrast, clean: Clean) -> TrialSet:
    if clean.trials.averaged:
        raise needs_trials(f"The paired contrast {name}")
    table, count = clean.cut.events, contrast.paired or 1
    if table["onset"].isna().any():
        warn(f"{name} pairs the epochs in the file, and cannot see those dropped before.")
    of, minus = (clean.cut.found[part] for part in contrast.parts)
    pairs = pair_up(of[:, 0], minus[:, 0], count, table["recording"].to_numpy())
    of_is_clean, minus_is_clean = _reasons(of, clean) == "", _reasons(minus, clean) == ""
    pairs = pairs[of_is_clean[pairs[:, 0]] & minus_is_clean[pairs[:, 1:]].all(axis=1)]
    first = _means(of[pairs[:, 0]], clean)
    second = _means(minus[pairs[:, 1:]].reshape(-1, count * minus.shape[1]), clean)
    difference = replace(
        first,
        members=np.hstack([first.members, second.members]),
        weights=np.concatenate([first.weights, -second.weights]),
    )
    return TrialSet(difference, "no pair is left", (first, second))


def _means(events: np.ndarray, clean: Clean) -> Trials:
    """Return one trial for each row of events: the mean of theirs."""
    rows = np.cumsum(clean.lost == "") - 1
    weights = np.full(events.shape[1], 1 / events.shape[1])
    return replace(clean.trials, members=clean.trials.members[rows[events], 0], weights=weights)


def _reasons(events: np.ndarray, clean: Clean) -> np.ndarray:
    """Return why each row of events has no trial: its first member's reason, or ``""``."""
    reasons = np.where(events == NONE, "mean_of", clean.lost[events])
    return reasons[np.arange(len(events)), np.argmax(reasons != "", axis=1)]


def _count(name: str, clean: Clean, average: Average, selector: str, estimator: str) -> Count:
    events, table = clean.cut.found[name], clean.cut.events
    found = table[N_AVERAGED].to_numpy()[events[:, 0]].sum() if N_AVERAGED in table else len(events)
    dropped = Counter(_reasons(events, clean))
    dropped[selector] += int(np.sum(~average.selected))
    dropped[estimator] += max(int(average.selected.sum()) - average.n_trials, 0)
    order = dict.fromkeys([*_BEFORE_CLEANING, *clean.reasons, selector, estimator])
    parts = [f"{reason}:{dropped[reason]}" for reason in order if dropped[reason]]
    return Count(name, int(found), average.n_trials, ";".join(parts))
