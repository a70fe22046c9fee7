"""The suite ``detection``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np

import erpkit
from erpkit_benchmark.bench import trials
from erpkit_benchmark.bench.controls import Uncorrected
from erpkit_benchmark.bench.scenario import TIME, Case, Metric, Scenario
from erpkit_benchmark.bench.suite import Contest, Entrant
from erpkit_benchmark.bench.trial_suite import Background, TrialSuite
from erpkit_benchmark.bench.trials import Response

ALPHA = 0.05
FALSE_ALARMS = Metric(
    "false_alarms",
    f"The share of people with no response in whom p is at most {ALPHA}. It should not be more.",
    better=None,
    summary="rate",
    mark=ALPHA,
)
POWER = Metric(
    "power",
    f"The share of people with a response in whom p is at most {ALPHA}. A method with clearly "
    "too many false alarms is not ranked.",
    better="higher",
    summary="rate",
)
_SIZES = {"no response": 0, "weak": 4e-6, "strong": 8e-6}
_COUNTS = 30, 60, 120
# The chance that a valid test loses its rank.
_UNLUCKY = 0.001
_COMMON = Response(5e-6, gain_sd=0.4)


@dataclass
class Oddball(Scenario):
    """One person's deviants and standards, which differ by a known response or by none."""

    name: str
    size: float
    n_trials: int
    background: Background
    quick_repeats: int = 0

    suite = "detection"

    def __post_init__(self) -> None:
        self.metrics = POWER if self.size else FALSE_ALARMS, TIME
        # A rate near 0.05 needs more repeats than one near 0.5 to be told from its double.
        self.repeats = 60 if self.size else 200
        self.description = (
            f"{self.n_trials} deviants and as many standards in {self.background}. Both have a "
            f"simulated response, and deviants a further one with a P3 of {self.size * 1e6:g} µV."
        )

    def simulate(self, rng: np.random.Generator, repeat: int) -> Case:
        """Return the epochs of the deviants and of the standards."""
        n, sites = self.n_trials, self.background.sites
        waves, deviant = _COMMON.draw(rng, 2 * n)[0], rng.permutation(2 * n) < n
        waves[deviant] += Response(self.size, gain_sd=0.4).draw(rng, n)[0]
        data = trials.pattern(sites) * waves[:, None] + self.background.draw(rng, 2 * n)
        return Case([trials.as_epochs(data[side], sites) for side in (deviant, ~deviant)], None)

    def run(self, method: erpkit.Feature, data: list[mne.BaseEpochs]) -> float:
        """Return the p of the contrast. Several channels' are joined by Bonferroni's rule."""
        parts = [
            (weight, erpkit.Waveform.from_mne(epochs, name=name, baseline=(trials.TIMES[0], 0)))
            for weight, name, epochs in zip((1.0, -1.0), ("deviant", "standard"), data, strict=True)
        ]
        rows = method.evaluate(erpkit.Waveform.combine("difference", parts)).measurements
        if not (rows := [row for row in rows if row.measure == "p_value"]):
            raise erpkit.DataError("It gives no measure named p_value.")
        if wrong := [row for row in rows if not 0 <= row.value <= 1]:
            raise erpkit.NotMeasurable(wrong[0].note or f"its p_value is {wrong[0].value:g}")
        return len(rows) * min(row.value for row in rows)

    def score(self, output: float, truth: None) -> dict[str, float]:
        """Count a detection."""
        return {self.metrics[0].name: float(output <= ALPHA)}


class Detection(TrialSuite):
    """How often each test finds a response in one person, when there is one and when not."""

    kinds = ("feature",)
    baseline = "detect"
    modes = {"detect": ("test", ("cluster", "fdr"))}

    def admits(self, method: type[erpkit.Method]) -> bool:
        """Admit the features that give a ``p_value``."""
        assert issubclass(method, erpkit.Feature)
        try:
            return "p_value" in method.model_validate(self.example(method)).measure_names()
        except Exception:  # If it is admitted, its row gives the reason.
            return "p_value" in method.measures

    def entrants(self, found: list[Entrant]) -> list[Entrant]:
        """Add uncorrected tests, to show what correction is for."""
        control = Uncorrected(channels=["Pz"], window=(0.1, 0.6))
        entrants = super().entrants(found)
        return entrants and [*entrants, Entrant("uncorrected t", control, ranked=False)]

    def disqualified(self, contest: Contest) -> dict[str, str]:
        """Bar the methods with too many false alarms, since those buy power."""
        from scipy.stats import binom

        labels, barred = [entrant.label for entrant in contest.entrants if entrant.ranked], {}
        if not any(FALSE_ALARMS in scenario.metrics for scenario in contest.scenarios):
            return dict.fromkeys(labels, "no scenario counted its false alarms.")
        for label in labels:
            results = [r for s in contest.scenarios for r in contest.scored[s.name, label]]
            alarms = [r.values[FALSE_ALARMS.name] for r in results if FALSE_ALARMS.name in r.values]
            if binom.sf(sum(alarms) - 1, len(alarms), ALPHA) < _UNLUCKY:
                barred[label] = (
                    f"it found a response in {sum(alarms):.0f} of {len(alarms)} people who had "
                    f"none, which is clearly more than {ALPHA:.0%}."
                )
        return barred

    def scenarios(self) -> Iterator[Oddball]:
        """Yield each size of response with each number of trials."""
        noise, counts = self.background(), list(_COUNTS)
        if noise.recorded and (most := noise.recorded.typical // 2) < max(counts):
            counts = sorted({min(count, most) for count in counts})
            erpkit.warn(f"Subjects have trials for at most {most} deviants and as many standards.")
        for label, size in _SIZES.items():
            for n in counts:
                quick = (10 if size else 20) * (n == counts[len(counts) // 2])
                yield Oddball(f"{label}, {n} trials", size, n, noise, quick)
