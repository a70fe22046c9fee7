"""A condition or a contrast, for one subject under one variant."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from erpkit.context import current, scope
from erpkit.data.names import good_channels
from erpkit.engine.envelope import Envelope
from erpkit.engine.record import Record, recorded
from erpkit.engine.trials import Trials, needs_trials, on_times
from erpkit.errors import DataError, NotMeasurable
from erpkit.methods.base import blame, offers
from erpkit.methods.stages import All, Estimator, Mean, Selector


def choose(selector: Selector, trials: Trials) -> np.ndarray:
    """Run a selector, and check its mask."""
    if isinstance(selector, All) or not len(trials):
        return np.ones(len(trials), dtype=bool)
    if trials.averaged:
        raise needs_trials(f"The selector {selector.name}")
    with blame(selector.name):
        envelope = Envelope.of(trials) if offers(selector, "select_by_envelope", "select") else None
        quick = selector.select_by_envelope(envelope) if envelope else None
        mask = np.asarray(selector.select(trials.epochs()) if quick is None else quick)
        if mask.dtype != bool or mask.shape != (len(trials),):
            raise DataError(f"It must return one boolean for each of the {len(trials)} trials.")
    return mask


def _estimate(estimator: Estimator, trials: Trials) -> np.ndarray:
    if isinstance(estimator, Mean):
        return trials.mean()
    if trials.averaged:
        raise needs_trials(f"The estimator {estimator.name}")
    with blame(estimator.name):
        evoked, names = estimator.estimate(trials.epochs()), trials.info.ch_names
        if not isinstance(evoked, mne.Evoked) or evoked.times.shape != trials.times.shape:
            raise DataError("It must return an mne.Evoked on the epochs' own times.")
        if lost := set(good_channels(trials.info)) - set(evoked.ch_names):
            raise DataError(f"Its average lacks the channel {min(lost)}.")
        # MNE's own average leaves out eye and other channels. Those get the plain mean.
        data = trials.mean()
        data[[names.index(name) for name in evoked.ch_names]] = evoked.data
    return data


@dataclass(frozen=True, eq=False)
class Waveform:
    """What a feature measures. The engine makes these; for your own data, use `from_mne`.

    A condition and a paired contrast have `trials`. Any other contrast is a sum of `terms`.
    """

    name: str
    _trials: Trials
    baseline: tuple[float, float] | None = None
    """The window that was subtracted, in seconds."""
    selector: Selector = field(default_factory=All)
    estimator: Estimator = field(default_factory=Mean)
    paired: bool = False
    """Whether each trial is a difference between paired trials."""
    _parts: tuple[tuple[float, Waveform], ...] = ()
    _absence: str = "no trial is left"
    _resample: int | None = None
    _masks: dict[Any, tuple[np.ndarray, Record]] = field(default_factory=dict)
    """The selector's choices, which the variants that differ only in their estimator share."""

    @classmethod
    def from_mne(cls, inst: Any, **settings: Any) -> Waveform:
        """Wrap epochs or an average. `settings` are ``selector``, ``estimator`` and the like."""
        import pandas as pd

        if isinstance(inst, mne.Evoked):
            name, data = inst.comment or "average", inst.data[None]
            table = pd.DataFrame({"event": [name], "n_averaged": [max(inst.nave, 1)]})
        else:
            name, data = "+".join(inst.event_id), inst.get_data()
            labels = {code: label for label, code in inst.event_id.items()}
            table = pd.DataFrame({"event": [labels[code] for code in inst.events[:, 2]]})
        trials = Trials.of(data, table, inst.info, inst.times)
        return cls(**{"name": name, "baseline": inst.baseline, **settings}, _trials=trials)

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
        return replace(first, name=name, paired=False, _parts=tuple(parts))

    @property
    def info(self) -> mne.Info:
        """The channels. Do not change it."""
        return self._trials.info

    @property
    def times(self) -> np.ndarray:
        """The epoch's times, in seconds."""
        return self._trials.times

    @property
    def has_trials(self) -> bool:
        """Whether `trials` exists: false for a ready average and for an unpaired contrast."""
        return not self._trials.averaged and not self._is_sum

    @property
    def trials(self) -> mne.BaseEpochs:
        """The clean trials from before ``select``. Their data is read-only."""
        if self._trials.averaged:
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
        return self._result[0].copy()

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
        if self._is_sum:
            return min(term.n_trials for _, term in self.terms)
        return int(self._trials.counts[self._result[0]].sum())

    @property
    def missing(self) -> str:
        """Why there is no average, or ``""`` if there is one."""
        return self._result[2]

    @property
    def evoked(self) -> mne.Evoked:
        """The average after ``select`` and ``estimator``, as a fresh object."""
        if self.missing:
            raise NotMeasurable(self.missing)
        evoked = mne.EvokedArray(
            self._average.copy(), self.info, self.times[0], self.name, self._nave, verbose="error"
        )
        return on_times(evoked, self.times)

    def resample(self, draw: Callable[[int], np.ndarray], number: int) -> Waveform:
        """Run ``select`` and ``estimator`` again on other trials.

        ``draw(n)`` returns indices into n clean trials, and is called once for each of `terms`.
        `number` tells resamples apart, so that a random method draws afresh in each.
        """
        if self._trials.averaged:
            raise needs_trials("It")
        if self._is_sum:
            return self._with_terms({term: term.resample(draw, number) for _, term in self.terms})
        rows = np.asarray(draw(len(self._trials)), dtype=int)
        parts = tuple(
            (weight, side.resample(lambda _: rows, number)) for weight, side in self._parts
        )
        return replace(self, _trials=self._trials.take(rows), _parts=parts, _resample=number)

    def _with_terms(self, new: dict[Waveform, Waveform]) -> Waveform:
        """Swap the terms, and keep the nesting that `sides` reads."""
        if not self._is_sum:
            return new[self]
        return replace(self, _parts=tuple((w, part._with_terms(new)) for w, part in self._parts))

    @property
    def _is_sum(self) -> bool:
        return bool(self._parts) and not self.paired

    @property
    def _average(self) -> Any:
        return self._result[1]

    @property
    def _nave(self) -> int:
        shares = [] if self.missing else [w**2 / term.n_trials for w, term in self.terms]
        return max(round(1 / (sum(shares) or 1)), 1)

    def _choice(self) -> np.ndarray:
        if self._resample is not None:
            return choose(self.selector, self._trials)
        key = self.name, repr(self.selector), len(self._trials), self._trials.members.tobytes()
        if key not in self._masks:
            labels = {s: label for s, label in current().variant.items() if s != "estimator"}
            with scope(variant=labels):
                self._masks[key] = recorded(lambda: choose(self.selector, self._trials))
        mask, record = self._masks[key]
        record.replay()
        return mask

    @functools.cached_property
    def _result(self) -> tuple[np.ndarray, Any, str]:
        """The selector's mask, the average, and the reason if there is none."""
        mask = np.zeros(0 if self._is_sum else len(self._trials), dtype=bool)
        if self._is_sum:
            if reasons := [term.missing for _, term in self.terms if term.missing]:
                return mask, None, reasons[0]
            return mask, sum(weight * term._result[1] for weight, term in self.terms), ""
        if not len(self._trials):
            return mask, None, f"{self.name}: {self._absence}"
        try:
            with scope(waveform=self.name, resample=self._resample):
                mask = self._choice()
                if not mask.any():
                    raise NotMeasurable(f"{self.selector.name} kept no trial")
                return mask, _estimate(self.estimator, self._trials.take(mask)), ""
        except NotMeasurable as error:
            return mask, None, f"{self.name}: {error}"
