"""Recover a known response from single trials, and score the recovery."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

import erpkit
from erpkit_benchmark.bench import trials
from erpkit_benchmark.bench.controls import checked_mask
from erpkit_benchmark.bench.scenario import TIME, Case, Metric, Scenario, Scored
from erpkit_benchmark.bench.trial_suite import Background
from erpkit_benchmark.bench.trials import PEAKS, SITES, TIMES, Response

if TYPE_CHECKING:
    import pandas as pd

_AVERAGE, _TRIAL = "of the average's P3 at Pz", "of single trials' P3 at Pz"
METRICS = (
    Metric(
        "error_ratio",
        "The waveform's RMS error at Fz, Cz and Pz over that of the plain mean of the same "
        "trials. The truth is the mean of endlessly many responding trials.",
        summary="median",
        mark=1,
    ),
    Metric("error", "The waveform's RMS error.", "uV", summary="rms", leaderboard=False),
    Metric(
        "template_error",
        "The RMS error against the response without latency jitter, at which alignment aims.",
        "uV",
        summary="rms",
        leaderboard=False,
    ),
    Metric("amplitude_bias", f"The mean error in height {_AVERAGE}.", "uV", "zero", mark=0),
    Metric("amplitude_spread", f"The SD in height {_AVERAGE}.", "uV", "lower", "sd"),
    Metric("latency_bias", f"The mean error in latency {_AVERAGE}.", "ms", "zero", mark=0),
    Metric("latency_spread", f"The SD in latency {_AVERAGE}.", "ms", "lower", "sd"),
    Metric("kept", "The share of the trials that a selector kept.", better=None, leaderboard=False),
    Metric("trial_amplitude_bias", f"The mean height error {_TRIAL}.", "uV", "zero", mark=0),
    Metric("trial_amplitude_spread", f"The SD of the height error {_TRIAL}.", "uV"),
    Metric("trial_latency_bias", f"The mean latency error {_TRIAL}.", "ms", "zero", "mean", False),
    Metric("trial_latency_spread", f"The SD of the latency error {_TRIAL}.", "ms"),
    TIME,
)


@dataclass(frozen=True)
class Truth:
    """What a data set holds, in µV and ms. Waves have shape (len(SITES), n_times)."""

    wave: np.ndarray
    template: np.ndarray
    plain_error: float
    amplitude: np.ndarray
    """Each trial's P3 at Pz."""
    latency: np.ndarray


@dataclass
class Recovery(Scenario):
    """A response in noise, for selectors, estimators and single-trial features."""

    name: str
    response: Response
    n_trials: int
    background: Background
    artefacts: float = 0
    """The share of the trials that have one."""
    quick_repeats: int = 0

    suite = "miners"
    metrics = METRICS
    repeats = 42

    def __post_init__(self) -> None:
        r = self.response
        self.description = (
            f"{self.n_trials} trials of a simulated N2 and P3 in {self.background}. The P3 has "
            f"{r.size * 1e6:.3g} µV, the gain an SD of {r.gain_sd:g} and the latency one of "
            f"{r.jitter * 1e3:g} ms, {'shared by both peaks' if r.together else 'for each peak'}. "
            f"{r.absent:.0%} of the trials have no response and {self.artefacts:.0%} an artefact."
        )

    def simulate(self, rng: np.random.Generator, repeat: int) -> Case:
        """Return epochs, and their `Truth`."""
        n, sites, p3 = self.n_trials, self.background.sites, list(PEAKS).index("P3")
        waves, heights, latencies = self.response.draw(rng, n)
        data = trials.pattern(sites) * waves[:, None]
        data += trials.less_baseline(trials.artefacts(rng, n, len(sites), self.artefacts))
        data += self.background.draw(rng, n)
        scale = 1e6 * trials.pattern(SITES)
        wave, template = self.response.expected(), self.response.size * trials.template()
        plain = _rms(1e6 * data[:, : len(SITES)].mean(axis=0) - scale * wave)
        own = 1e6 * heights[:, p3], 1e3 * latencies[:, p3]
        return Case(
            trials.as_epochs(data, sites), Truth(scale * wave, scale * template, plain, *own)
        )

    def run(self, method: Any, data: mne.BaseEpochs) -> Any:
        """Return a feature's table of trials, or else the average and what else was measured."""
        if isinstance(method, erpkit.Feature):
            result = method.evaluate(erpkit.Waveform.from_mne(data, baseline=(TIMES[0], 0)))
            if "trials" not in result.tables:
                why = next((row.note for row in result.measurements if row.note), "")
                raise erpkit.DataError(why or 'It must return a table named "trials".')
            return result.tables["trials"]
        if isinstance(method, erpkit.Selector):
            # Copied first, so that a selector gains nothing by changing the trials.
            untouched = data.get_data(copy=False)[:, : len(SITES)].copy()
            mask = checked_mask(method, data)
            return untouched[mask].mean(axis=0), {"kept": mask.mean()}
        evoked = method.estimate(data)
        if not isinstance(evoked, mne.Evoked) or evoked.times.shape != TIMES.shape:
            raise erpkit.DataError("It must return an mne.Evoked on the epochs' own times.")
        return evoked.data[[evoked.ch_names.index(site) for site in SITES]], {}

    def score(self, output: Any, truth: Truth) -> Scored:
        """Score an average, or single trials."""
        if not isinstance(output, tuple):
            return _score_trials(output, truth)
        wave, values = 1e6 * output[0], dict(output[1])
        if not np.isfinite(wave).all():
            raise erpkit.DataError("Its average has missing samples.")
        values["error"] = _rms(wave - truth.wave)
        values["error_ratio"] = values["error"] / truth.plain_error
        values["template_error"] = _rms(wave - truth.template)
        for name, error in zip(("amplitude", "latency"), _p3(wave) - _p3(truth.wave), strict=True):
            values |= {f"{name}_bias": error, f"{name}_spread": error}
        return Scored(values)


def _score_trials(table: pd.DataFrame, truth: Truth) -> Scored:
    rows = table[(table["channel"] == "Pz") & (table["peak"] == "P3")]
    if rows.empty:
        raise erpkit.DataError('Its table has no peak named "P3" at Pz. Give it that one.')
    values: dict[str, float] = {}
    pairs, note = {}, ""
    for name in "amplitude", "latency":
        true, found = getattr(truth, name), np.full(len(truth.amplitude), np.nan)
        found[rows["trial"].to_numpy() - 1] = rows[name]
        errors = (found - true)[np.isfinite(true)]
        # Leaving out the hard trials would flatter a method, so a gap makes the score NaN.
        if missing := np.isnan(errors).sum():
            note = f"it gave no {name} for {missing} trials"
        values |= {f"trial_{name}_bias": errors.mean(), f"trial_{name}_spread": errors.std(ddof=1)}
        pairs[name] = true, found
    return Scored(values, pairs, note)


def _p3(wave: np.ndarray) -> np.ndarray:
    """Return the height and the latency in ms of the largest sample at Pz in the P3's window."""
    window = erpkit.window_slice(TIMES, PEAKS["P3"].window)
    part = wave[SITES.index("Pz"), window]
    return np.array([part.max(), 1e3 * TIMES[window][part.argmax()]])


def _rms(error: np.ndarray) -> float:
    return float(np.sqrt(np.mean(error**2)))
