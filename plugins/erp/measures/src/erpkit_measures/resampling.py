"""Repeat a feature's measurements on other draws of a waveform's trials."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

import erpkit
from erpkit_measures.signal_feature import SignalFeature, labelled_signals

Draw = list[np.ndarray]
"""The indices of the trials drawn from each of a waveform's terms."""
Rows = dict[tuple[str, str], erpkit.Measurement]
"""Measurements by measure and channel."""
# As a share of the largest sample. Trials may be held in single precision.
_ROUNDING = 1e-6


def bootstraps(sizes: list[int], count: int, rng: np.random.Generator) -> list[Draw]:
    """Draw as many trials as there are, with replacement and in recorded order."""
    return [[np.sort(rng.integers(n, size=n)) for n in sizes] for _ in range(count)]


def halves(sizes: list[int], count: int, rng: np.random.Generator) -> list[Draw]:
    """Split the trials at random, so that each draw is followed by the trials that it left."""
    draws = []
    for _ in range(count // 2):
        sides = [rng.permutation(n) % 2 for n in sizes]
        draws += [[np.flatnonzero(side == half) for side in sides] for half in (0, 1)]
    return draws


def is_plain(feature: erpkit.Feature, waveform: erpkit.Waveform) -> bool:
    """Tell whether the waveform is the mean of all its trials, also after its transforms."""
    stages = {(term.selector.name, term.estimator.name) for _, term in waveform.terms}
    if stages != {("all", "mean")}:
        return False
    if not waveform.transforms:
        return True
    # A linear transform, such as a filter, does to the average what it does to the trials.
    averages = feature.signals(waveform.evoked)
    for average, (_, terms) in zip(averages, weighted_trials(feature, waveform), strict=True):
        mean = np.sum([trials.mean(axis=0) for trials in terms], axis=0)
        if not np.abs(mean - average.data).max() <= _ROUNDING * max(np.abs(x).max() for x in terms):
            return False
    return True


def measure(feature: erpkit.Feature, waveform: erpkit.Waveform) -> Rows:
    """Measure a waveform, and save nothing that the feature would keep."""
    with erpkit.scope(kept=None):
        rows = feature.evaluate(waveform).measurements
    return {(row.measure, row.channel): row for row in rows}


def remeasure(feature: erpkit.Feature, waveform: erpkit.Waveform, draws: list[Draw]) -> list[Rows]:
    """Run selector, estimator and feature on each draw of a waveform that has its transform."""
    if isinstance(feature, SignalFeature) and is_plain(feature, waveform):
        return _remeasure_means(feature, waveform, draws)
    found = []
    for number, draw in enumerate(draws):
        with erpkit.scope(resample=number):
            found.append(measure(feature, waveform.resample(_in_turn(draw), number)))
    return found


def _in_turn(draw: Draw) -> Callable[[int], np.ndarray]:
    terms = iter(draw)
    return lambda _: next(terms)


def weighted_trials(
    feature: erpkit.Feature, waveform: erpkit.Waveform
) -> Iterator[tuple[erpkit.Signal, list[np.ndarray]]]:
    """Yield each channel or pool, with each term's trials there, times the term's weight."""
    weights = [weight for weight, _ in waveform.terms]
    by_term = [labelled_signals(feature, term.trials) for _, term in waveform.terms]
    for signals in zip(*by_term, strict=True):
        yield signals[0], [w * signal.data for w, signal in zip(weights, signals, strict=True)]


def _remeasure_means(
    feature: SignalFeature, waveform: erpkit.Waveform, draws: list[Draw]
) -> list[Rows]:
    """Do as `remeasure`, averaging only the measured channels."""
    found: list[Rows] = [{} for _ in draws]
    for signal, terms in weighted_trials(feature, waveform):
        for rows, draw in zip(found, draws, strict=True):
            mean = np.sum([x[drawn].mean(axis=0) for x, drawn in zip(terms, draw, strict=True)], 0)
            for row in feature.measure_signal(replace(signal, data=mean), waveform):
                rows[row.measure, row.channel] = row
    return found
