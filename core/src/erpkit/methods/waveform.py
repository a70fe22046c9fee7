"""A condition or a contrast, for one subject under one variant."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from erpkit.context import scope
from erpkit.data.lateral import channel_pairs, info_of_pairs, side_matrices
from erpkit.data.trials import Trials, needs_trials, on_times
from erpkit.errors import DataError, NotMeasurable
from erpkit.methods import calling
from erpkit.methods.calling import Average
from erpkit.methods.stages import All, Estimator, Mean, Preprocessor, Selector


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
    pairs: tuple[tuple[str, str], ...] = ()
    """If it is lateral: the left and right channel of each pair, on both of which its wave stands.
    Every other channel is bad."""
    transforms: tuple[Preprocessor, ...] = ()
    """The preprocessors that a feature's own ``transform`` has applied."""
    _change: _Mixed | _Transformed | None = None
    """If it is another waveform with its signals changed: which, and how."""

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
        return replace(
            first, name=name, paired=False, _parts=tuple(parts), _known=None, _change=None
        )

    @classmethod
    def lateral(
        cls, name: str, left: Waveform, right: Waveform, pairs: Sequence[tuple[str, str]] = ()
    ) -> list[Waveform]:
        """Return contra, ipsi and their difference, for targets on the `left` and on the `right`.

        See ``erpkit.channel_pairs`` for `pairs`.
        """
        if not (found := tuple(channel_pairs(left.info, pairs))):
            raise DataError(
                f"{name} has no pair of channels on opposite sides. Set montage under [channels], "
                "or list the contrast's pairs."
            )
        at_left, at_right = side_matrices(left.info, found)
        info = info_of_pairs(left.info, found)

        def mean(side: str, of_left: np.ndarray, of_right: np.ndarray) -> Waveform:
            halves = [left._mixed(of_left, info, found), right._mixed(of_right, info, found)]
            return cls.combine(f"{name}/{side}", [(0.5, half) for half in halves])

        contra, ipsi = mean("contra", at_right, at_left), mean("ipsi", at_left, at_right)
        return [contra, ipsi, cls.combine(name, [(1.0, contra), (-1.0, ipsi)])]

    def _mixed(
        self, matrix: np.ndarray, info: mne.Info, pairs: tuple[tuple[str, str], ...]
    ) -> Waveform:
        """Return this with `matrix` applied to its channels, after ``select`` and ``estimator``."""

        def load() -> Trials:
            own = self._trials
            return replace(
                own, info=info, matrix=matrix if own.matrix is None else matrix @ own.matrix
            )

        return replace(
            self,
            _source=replace(self._source, info=info, load=load),
            _parts=tuple(
                (weight, part._mixed(matrix, info, pairs)) for weight, part in self._parts
            ),
            _known=None,
            pairs=pairs,
            _change=None if self._is_sum else _Mixed(self, matrix),
        )

    def transformed(self, steps: Sequence[Preprocessor]) -> Waveform:
        """Return this after some preprocessors, each followed by the baseline's subtraction.

        They change the average itself, and the trials for whoever asks for those.
        """
        if not steps or self.missing:
            return self

        def changed(trials: Trials) -> Trials:
            for step in steps:
                result = calling.transformed(step, trials, self.baseline)
                if not result.kept.all():
                    raise DataError(f"{step.name} drops trials, so it belongs in reject.")
                trials = result.trials
            return trials

        one = changed(Trials.from_mne(self.evoked))
        return replace(
            self,
            _source=TrialSource(
                one.info,
                one.times,
                self._source.averaged,
                functools.cache(lambda: changed(self._trials)),
            ),
            _known=replace(self._average, data=one.data[0]),
            transforms=(*self.transforms, *steps),
            _change=_Transformed(self, tuple(steps)),
        )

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
        return list(self._terms) if self._is_sum else [(1.0, self)]

    @functools.cached_property
    def _terms(self) -> list[tuple[float, Waveform]]:
        if isinstance(self._change, _Transformed):
            return [(w, term.transformed(self._change.steps)) for w, term in self._change.of.terms]
        shares: dict[Waveform, list[tuple[float, Waveform]]] = {}
        for outer, part in self._parts:
            for inner, term in part.terms:
                shares.setdefault(term._unmixed, []).append((outer * inner, term))
        return [_joined(own) for own in shares.values()]

    @property
    def _unmixed(self) -> Waveform:
        return self._change.of if isinstance(self._change, _Mixed) else self

    @property
    def sides(self) -> tuple[Waveform, Waveform]:
        """``a`` and ``b`` of ``a - b``. The sides of a paired contrast match trial by trial."""
        if isinstance(self._change, _Transformed):
            first, second = (side.transformed(self._change.steps) for side in self._change.of.sides)
            return first, second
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
        if isinstance(self._change, _Transformed):
            return self._change.of.reuses_trials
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
        if isinstance(self._change, _Transformed):
            return self._change.of.resample(draw, number).transformed(self._change.steps)
        if self._is_sum or self._change:
            origins = [term._unmixed for _, term in self.terms]
            return self._with_terms({term: term.resample(draw, number) for term in origins})
        rows = np.asarray(draw(len(self._trials)), dtype=int)
        parts = tuple(
            (weight, side.resample(lambda _: rows, number)) for weight, side in self._parts
        )
        source = TrialSource.of(self._trials.take(rows))
        return replace(self, _source=source, _parts=parts, _resample=number, _known=None)

    def _with_terms(self, new: dict[Waveform, Waveform]) -> Waveform:
        """Swap the terms, and keep the nesting that `sides` reads."""
        if isinstance(self._change, _Mixed):
            return new[self._change.of]._mixed(self._change.matrix, self.info, self.pairs)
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
        if isinstance(self._change, _Transformed):
            return self._change.of._nave
        shares = [] if self.missing else [w**2 / term.n_trials for w, term in self.terms]
        return max(round(1 / (sum(shares) or 1)), 1)

    @functools.cached_property
    def _average(self) -> Average:
        if self._known is not None:
            return self._known
        if isinstance(self._change, _Mixed):
            own = self._change.of._average
            return own if own.data is None else replace(own, data=self._change.matrix @ own.data)
        if self._is_sum:
            return _sum([(weight, term._average) for weight, term in self.terms])
        with scope(resample=self._resample):
            chosen = calling.select(self.selector, self._trials, self.name, "no trial is left")
            return calling.estimate(self.estimator, self._trials, chosen, self.name)


@dataclass(frozen=True)
class _Mixed:
    """The channels are `matrix` times those `of` a condition or paired contrast."""

    of: Waveform
    matrix: np.ndarray


@dataclass(frozen=True)
class _Transformed:
    """The signals are those `of` any waveform, after the `steps`."""

    of: Waveform
    steps: tuple[Preprocessor, ...]


def _joined(shares: list[tuple[float, Waveform]]) -> tuple[float, Waveform]:
    """Add up weighted waveforms that have the same trials, so that those are counted once."""
    first = shares[0][1]
    if all(term is first for _, term in shares):
        return sum(weight for weight, _ in shares), first
    unchanged = np.eye(first.info["nchan"])
    matrix = np.sum(
        [w * (x._change.matrix if isinstance(x._change, _Mixed) else unchanged) for w, x in shares],
        axis=0,
    )
    # So the two conditions of contra less ipsi get the same matrix, and opposite weights.
    weight = float(matrix.flat[np.abs(matrix).argmax()])
    return weight, first._unmixed._mixed(matrix / (weight or 1), first.info, first.pairs)


def _sum(terms: list[tuple[float, Average]]) -> Average:
    """Add weighted averages. The sum counts the trials of its smallest term."""
    no_trials, n_trials = np.zeros(0, dtype=bool), min(term.n_trials for _, term in terms)
    parts = []
    for weight, term in terms:
        if term.data is None:
            return Average(None, no_trials, n_trials, term.missing)
        parts.append(weight * term.data)
    return Average(np.sum(parts, axis=0), no_trials, n_trials)
