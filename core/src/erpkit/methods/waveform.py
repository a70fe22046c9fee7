"""A condition or a contrast, for one subject under one variant."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from erpkit.context import scope
from erpkit.data.trials import Trials, needs_trials, on_times
from erpkit.errors import DataError, NotMeasurable
from erpkit.methods import calling
from erpkit.methods.calling import Average
from erpkit.methods.stages import All, Estimator, Mean, Selector


@dataclass(frozen=True)
class TrialSource:
    """What is known of a waveform's trials without them, and a function that loads them."""

    info: mne.Info
    times: np.ndarray
    averaged: bool
    load: Callable[[], Trials]

    @classmethod
    def of(cls, trials: Trials) -> TrialSource:
        """Wrap trials that are at hand."""
        return cls(trials.info, trials.times, trials.averaged, lambda: trials)


@dataclass(frozen=True, eq=False)
class Waveform:
    """What a feature measures. The engine makes these; for your own data, use `from_mne`.

    A condition and a paired contrast have `trials`. Any other contrast is a sum of `terms`.
    """

    name: str
    _source: TrialSource
    baseline: tuple[float, float] | None = None
    """The window that was subtracted, in seconds."""
    selector: Selector = field(default_factory=All)
    estimator: Estimator = field(default_factory=Mean)
    paired: bool = False
    """Whether each trial is a difference between paired trials."""
    _parts: tuple[tuple[float, Waveform], ...] = ()
    _resample: int | None = None
    _known: Average | None = None
    """The average, if the engine has made it. Otherwise it is made on first use."""

    @classmethod
    def from_mne(cls, inst: Any, **settings: Any) -> Waveform:
        """Wrap epochs or an average. `settings` are ``selector``, ``estimator`` and the like."""
        is_average = isinstance(inst, mne.Evoked)
        name = (inst.comment or "average") if is_average else "+".join(inst.event_id)
        source = TrialSource.of(Trials.from_mne(inst))
        return cls(**{"name": name, "baseline": inst.baseline, **settings}, _source=source)

    @classmethod
    def combine(cls, name: str, parts: list[tuple[float, Waveform]]) -> Waveform:
        """Return the weighted sum of waveforms that share channels and times."""
        first = parts[0][1]
        for _, part in parts:
            if (
                (part.info.ch_names, set(part.info["bads"]), len(part.times))
                != (first.info.ch_names, set(first.info["bads"]), len(first.times))
            ) or not np.allclose(part.times, first.times, atol=1e-6):
                raise DataError(f"The parts of {name} must share channels, bad channels and times.")
        return replace(first, name=name, paired=False, _parts=tuple(parts), _known=None)

    @property
    def info(self) -> mne.Info:
        """The channels. Do not change it."""
        return self._source.info

    @property
    def times(self) -> np.ndarray:
        """The epoch's times, in seconds."""
        return self._source.times

    @property
    def has_trials(self) -> bool:
        """Whether `trials` exists: false for a ready average and for an unpaired contrast."""
        return not self._source.averaged and not self._is_sum

    @property
    def trials(self) -> mne.BaseEpochs:
        """The clean trials from before ``select``. Their data is read-only."""
        if self._source.averaged:
            raise needs_trials("It")
        if self._is_sum:
            raise NotMeasurable(
                f"{self.name} is a difference of averages and has no trials of its own; measure "
                "its conditions with waveforms = [...], or make it a paired contrast"
            )
        if not len(self._trials):
            raise NotMeasurable(self.missing)
        return self._trials.epochs()

    @property
    def selected(self) -> np.ndarray:
        """The selector's mask over `trials`."""
        return self._average.selected.copy()

    @property
    def terms(self) -> list[tuple[float, Waveform]]:
        """The weighted conditions and paired contrasts that add up to this waveform."""
        if not self._is_sum:
            return [(1.0, self)]
        weights: dict[Waveform, float] = {}
        for outer, part in self._parts:
            for inner, term in part.terms:
                weights[term] = weights.get(term, 0) + outer * inner
        return [(weight, term) for term, weight in weights.items()]

    @property
    def sides(self) -> tuple[Waveform, Waveform]:
        """``a`` and ``b`` of ``a - b``. The sides of a paired contrast match trial by trial."""
        parts = sorted(self._parts, key=lambda part: -part[0])
        if len(parts) != 2 or parts[0][0] != -parts[1][0]:
            raise NotMeasurable(f'{self.name} is not a contrast of the form "a - b"')
        if self.paired:
            # The engine does not average these, so each feature's record must hold that work.
            return replace(parts[0][1]), replace(parts[1][1])
        return parts[0][1], parts[1][1]

    @property
    def reuses_trials(self) -> bool:
        """Whether a recorded trial enters twice, as with overlapping conditions or ``mean_of``."""
        sets = [term._trials for _, term in self.terms]
        used = [(id(trials.stored), row) for trials in sets for row in trials.members.flat]
        return len(set(used)) < len(used)

    @property
    def n_trials(self) -> int:
        """The trials in the average, or in a contrast's smaller side."""
        return self._average.n_trials

    @property
    def missing(self) -> str:
        """Why there is no average, or ``""`` if there is one."""
        return self._average.missing

    @property
    def data(self) -> np.ndarray:
        """The samples of `evoked`, of shape (n_channels, n_times). They are read-only."""
        if self._average.data is None:
            raise NotMeasurable(self.missing)
        view = self._average.data.view()
        view.flags.writeable = False
        return view

    @property
    def evoked(self) -> mne.Evoked:
        """The average after ``select`` and ``estimator``, as a fresh object."""
        evoked = mne.EvokedArray(
            self.data.copy(), self.info, self.times[0], self.name, self._nave, verbose="error"
        )
        return on_times(evoked, self.times)

    def resample(self, draw: Callable[[int], np.ndarray], number: int) -> Waveform:
        """Run ``select`` and ``estimator`` again on other trials.

        ``draw(n)`` returns indices into n clean trials, and is called once for each of `terms`.
        `number` tells resamples apart, so that a random method draws afresh in each.
        """
        if self._source.averaged:
            raise needs_trials("It")
        if self._is_sum:
            return self._with_terms({term: term.resample(draw, number) for _, term in self.terms})
        rows = np.asarray(draw(len(self._trials)), dtype=int)
        parts = tuple(
            (weight, side.resample(lambda _: rows, number)) for weight, side in self._parts
        )
        source = TrialSource.of(self._trials.take(rows))
        return replace(self, _source=source, _parts=parts, _resample=number, _known=None)

    def _with_terms(self, new: dict[Waveform, Waveform]) -> Waveform:
        """Swap the terms, and keep the nesting that `sides` reads."""
        if not self._is_sum:
            return new[self]
        return replace(self, _parts=tuple((w, part._with_terms(new)) for w, part in self._parts))

    @property
    def _is_sum(self) -> bool:
        return bool(self._parts) and not self.paired

    @property
    def _trials(self) -> Trials:
        return self._source.load()

    @property
    def _nave(self) -> int:
        shares = [] if self.missing else [w**2 / term.n_trials for w, term in self.terms]
        return max(round(1 / (sum(shares) or 1)), 1)

    @functools.cached_property
    def _average(self) -> Average:
        if self._known is not None:
            return self._known
        if self._is_sum:
            return _sum([(weight, term._average) for weight, term in self.terms])
        with scope(resample=self._resample):
            chosen = calling.select(self.selector, self._trials, self.name, "no trial is left")
            return calling.estimate(self.estimator, self._trials, chosen, self.name)


def _sum(terms: list[tuple[float, Average]]) -> Average:
    """Add weighted averages. The sum counts the trials of its smallest term."""
    no_trials, n_trials = np.zeros(0, dtype=bool), min(term.n_trials for _, term in terms)
    parts = []
    for weight, term in terms:
        if term.data is None:
            return Average(None, no_trials, n_trials, term.missing)
        parts.append(weight * term.data)
    return Average(np.sum(parts, axis=0), no_trials, n_trials)
