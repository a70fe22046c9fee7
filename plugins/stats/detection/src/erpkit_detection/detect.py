"""The feature ``detect``, which tests one person for a response."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import erpkit
from erpkit_detection import permutation
from erpkit_detection.citations import YAU

UNITS = {"p_value": "", "detected": "", "onset_latency": "ms"}


class Detect(erpkit.Feature):
    """Test one person's single trials for a response, corrected over time."""

    name = "detect"
    measures = tuple(UNITS)
    citations = (YAU,)
    example = {"channels": ["Pz"], "window": [0.1, 0.6]}

    test: Literal["max-t", "fdr", "cluster"] = "max-t"
    """How to correct over time: by the largest t, the false discovery rate or cluster mass."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """A response is detected if p is at most this."""
    permutations: int = Field(default=1000, ge=1, le=100_000)
    """How many times the labels are permuted or the signs flipped."""
    cluster_alpha: float = Field(default=0.05, gt=0, lt=1)
    """For "cluster": a sample joins a cluster if its t passes this two-sided level."""

    polarity: Literal["either", "positive", "negative"] = "either"
    """Count only the samples at which the mean has this sign. The test stays two-sided."""

    @model_validator(mode="after")
    def _alpha_is_reachable(self) -> Self:
        if 1 / (1 + self.permutations) > self.alpha:
            raise ValueError(
                f"With {self.permutations} permutations p can never reach alpha = {self.alpha:g}. "
                f"Set permutations to {math.ceil(1 / self.alpha)} or, better, many times that."
            )
        return self

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Test each channel, and save its mean, interval and p at each sample."""
        weight, terms = _design(waveform)
        epochs = [term.trials for term in terms]
        sizes = [len(trials) for trials in epochs]
        if min(sizes) < 2 or permutation.smallest_p(sizes) > self.alpha:
            raise erpkit.NotMeasurable(
                f"too few trials ({' and '.join(map(str, sizes))}) for a permutation test to "
                f"reach alpha = {self.alpha:g}"
            )
        # Every channel gets the same draws, so its p does not depend on which others are tested.
        draws = permutation.arrangements(sizes, self.permutations, self.rng())
        caveat = ""
        if len(terms) == 1 and not terms[0].paired and waveform.baseline is None:
            caveat = "no baseline was subtracted here, so a constant offset counts as a response"
        rows: list[erpkit.Measurement] = []
        curves: list[dict[str, Any]] = []
        for signals in zip(*map(self.signals, epochs), strict=True):
            first, sets = signals[0], [signal.data * weight for signal in signals]
            tested = [trials[:, first.window] for trials in sets]
            if reason := _unfit(tested):
                rows += [
                    erpkit.Measurement(measure, first.channel, np.nan, unit, reason)
                    for measure, unit in UNITS.items()
                ]
                continue
            p = np.full(len(first.times), np.nan)
            p[first.window] = self.p_values(tested, draws)
            mean = sets[0].mean(axis=0) - (sets[1].mean(axis=0) if len(sets) == 2 else 0)
            if self.polarity != "either":
                p[np.isfinite(p) & (mean <= 0 if self.polarity == "positive" else mean >= 0)] = 1
            rows += self._verdict(first, p, caveat)
            curves.append({
                "channels": first.channel,
                "units": first.unit,
                "mean": mean.astype(np.float32),
                "margin": permutation.margin(sets).astype(np.float32),
                "p": p,
                "significant": p <= self.alpha,
            })  # fmt: skip
        if not curves:
            return erpkit.Measured(rows)
        arrays = {key: np.array([curve[key] for curve in curves]) for key in curves[0]}
        return erpkit.Measured(rows, {**arrays, "times": waveform.times})

    def p_values(self, sets: Sequence[np.ndarray], draws: np.ndarray) -> np.ndarray:
        """Return each sample's corrected p, for one or two arrays of (n_trials, n_times)."""
        if self.test == "max-t":
            return permutation.max_t(sets, draws)
        if self.test == "fdr":
            return erpkit.adjust_p(permutation.uncorrected(sets, draws), "fdr")
        threshold = permutation.critical_t([len(trials) for trials in sets], self.cluster_alpha)
        return permutation.cluster(sets, draws, threshold)

    def _verdict(
        self, signal: erpkit.Signal, p: np.ndarray, caveat: str
    ) -> list[erpkit.Measurement]:
        significant = np.flatnonzero(p <= self.alpha)
        onset, remark = np.nan, "no response was detected"
        if len(significant):
            onset, remark = signal.times[significant[0]] * 1000, ""
            if significant[0] == signal.window.start:
                remark = "this is the window's first sample, so the response may start earlier"
        return [
            erpkit.Measurement("p_value", signal.channel, float(np.nanmin(p)), "", caveat),
            erpkit.Measurement("detected", signal.channel, float(len(significant) > 0), "", caveat),
            erpkit.Measurement("onset_latency", signal.channel, onset, "ms", remark),
        ]

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw a small panel for each person."""
        from erpkit_detection.panels import panel_figures

        return panel_figures(results, name, self)

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: noise has a p-value, and false alarms with their onsets."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        where = "at each channel"
        if self.channels or self.pool:
            where = (
                "at " + "the mean of " * self.pool + ", ".join(self.channels or ["all channels"])
            )
        when = "over the whole epoch"
        if self.window:
            when = f"from {self.window[0] * 1000:g} to {self.window[1] * 1000:g} ms"
        how = {
            "max-t": "by the largest absolute t",
            "fdr": "by Benjamini and Hochberg's false discovery rate",
            "cluster": f"by cluster mass (clusters formed at p < {self.cluster_alpha:g})",
        }[self.test]
        return (
            f"Each participant's single trials were tested for a response {where} {when} with a "
            f"two-sided permutation test at alpha = {self.alpha:g} ({self.permutations} "
            "permutations of the labels with Welch's t for an unpaired contrast, and otherwise of "
            f"the signs with a one-sample t), corrected over time {how} and not over channels."
        ) + f" Only {self.polarity} deflections counted." * (self.polarity != "either")


def _design(waveform: erpkit.Waveform) -> tuple[float, list[erpkit.Waveform]]:
    """Return w and [a] for ``w * a``, or w and [a, b] for ``w * (a - b)``."""
    terms = sorted(((w, term) for w, term in waveform.terms if w), key=lambda pair: -pair[0])
    if not all(term.has_trials for _, term in terms):
        raise erpkit.NotMeasurable("the test needs single trials, and the data holds only averages")
    if len(terms) != 1 and not (len(terms) == 2 and math.isclose(terms[0][0], -terms[1][0])):
        raise erpkit.NotMeasurable(
            f'{waveform.name} is not of the form "a - b", so its trials have no labels to '
            "exchange; to pool conditions, list their events in one condition"
        )
    if waveform.reuses_trials:
        raise erpkit.NotMeasurable(
            f"a recorded trial enters {waveform.name} more than once, and the test needs "
            "independent trials; use conditions that do not overlap, without mean_of"
        )
    return terms[0][0], [term for _, term in terms]


def _unfit(sets: list[np.ndarray]) -> str:
    """Say why these trials cannot be tested, or return ``""``."""
    if not all(np.isfinite(trials).all() for trials in sets):
        return "a sample in the window is missing"
    if any(np.ptp(trials, axis=0).max() <= permutation.FLAT for trials in sets):
        return "the trials do not vary in the window"
    return ""
