"""False alarms at 0.05 after ``jackknife`` and ``group-peak``, in simulated null studies.

Every waveform is one channel at 250 Hz: a wave at 400 ms whose height and latency vary between
subjects, plus smooth noise. Usage: ``python scripts/validate_jackknife.py [STUDIES]``.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
from scipy import ndimage, stats

import erpkit
from erpkit_measures import FractionalAreaLatency, FractionalPeakLatency, Peak
from erpkit_measures.leave_one_out import retrieved, subaverages, varies
from erpkit_measures.peak import locate_peak

TIMES = np.arange(-25, 201) / 250
SEARCH = erpkit.window_slice(TIMES, (0.1, 0.7))
BLANK = erpkit.Waveform.from_mne(
    mne.EvokedArray(np.zeros((1, len(TIMES))), mne.create_info(["Pz"], 250, "eeg"), TIMES[0])
)
LATENCIES = {
    "50% area latency": (FractionalAreaLatency(**FractionalAreaLatency.example), None),
    "onset latency": (FractionalPeakLatency(polarity="positive"), "onset_latency"),
    "peak latency": (Peak(polarity="positive"), "peak_latency"),
}
DESIGNS = {"12 subjects": (12,), "32 subjects": (32,), "groups of 8 and 24": (8, 24)}


def waves(
    rng: np.random.Generator, n: int, height: float = 5, second: float = 1, shift: float = 0
) -> np.ndarray:
    """Return two conditions, shape (2, n, n_times), in µV.

    `second` scales the second's noise, and `shift` delays its wave, in seconds.
    """
    latency, size = rng.normal(0.4, 0.02, (n, 1)), height * rng.uniform(0.6, 1.4, (n, 1))
    noise = ndimage.gaussian_filter1d(rng.normal(size=(2, n, len(TIMES))), 3, mode="wrap")
    noise *= 2 / noise.std() * np.array([1, second])[:, None, None]
    latency = latency + np.array([0, shift])[:, None, None]
    return size * np.exp(-0.5 * ((TIMES - latency) / 0.07) ** 2) + noise


def signal(data: np.ndarray) -> erpkit.Signal:
    """Wrap one waveform."""
    return erpkit.Signal("Pz", data, TIMES, SEARCH, "uV")


def latencies(data: np.ndarray, feature: Any, measure: str | None) -> np.ndarray:
    """Measure each row."""
    found = (feature.measure_signal(signal(row), BLANK) for row in data)
    return np.array([next(r.value for r in own if measure in (None, r.measure)) for own in found])


def scores(data: np.ndarray, feature: Any, measure: str | None) -> np.ndarray:
    """Return the retrieved scores, which are NaN where the statistic gives a reason instead."""
    values = latencies(subaverages(data), feature, measure)
    return retrieved(values) if varies(values) else values * np.nan


def window_means(data: np.ndarray, localizer: np.ndarray) -> np.ndarray:
    """Return each subject's mean in the 100 ms around the localizer's grand mean's peak."""
    peak = TIMES[locate_peak(signal(localizer.mean(axis=0)), "positive")[0]]
    return data[:, erpkit.window_slice(TIMES, (peak - 0.05, peak + 0.05))].mean(axis=1)


def _row(test: str, design: str, pairs: list[Any], paired: bool) -> dict[str, Any]:
    a, b = (np.array(side) for side in zip(*pairs, strict=True))
    p = (
        stats.ttest_rel(a, b, axis=1) if paired else stats.ttest_ind(a, b, axis=1, equal_var=False)
    ).pvalue
    return {
        "test": test,
        "design": design,
        "false_alarms": float(np.mean(p < 0.05)),
        "no_number": float(np.mean(np.isnan(p))),
    }


def _localized(rng: np.random.Generator, studies: int) -> Iterator[dict[str, Any]]:
    """Test window means where there is only noise, which leaves the window most free."""
    for design, sizes in DESIGNS.items():
        n = sum(sizes)
        if len(sizes) == 2:
            data = (waves(rng, n, 0)[0] for _ in range(studies))
            pairs = [np.split(window_means(a, a), sizes[:1]) for a in data]
            yield _row("group-peak, localizer of all subjects", design, pairs, False)
            continue
        for label, second, weights in (
            ("each waveform's own window", 1, np.eye(2)),
            ("localizer the mean of both", 1, np.ones((2, 2))),
            ("localizer the mean of both, one with a quarter of the trials", 2, np.ones((2, 2))),
            ("localizer one of the two", 1, np.array([[1, 0], [1, 0]])),
        ):
            data = (waves(rng, n, 0, second) for _ in range(studies))
            pairs = [list(map(window_means, both, np.tensordot(weights, both, 1))) for both in data]
            yield _row(f"group-peak, {label}", design, pairs, True)


def rows(studies: int = 1000) -> list[dict[str, Any]]:
    """Return each test's and design's share of false alarms, and of studies with no number."""
    rng = np.random.default_rng(0)
    found = list(_localized(rng, studies))
    for name, (feature, measure) in LATENCIES.items():
        for design, sizes in DESIGNS.items():
            paired, pairs = len(sizes) == 1, []
            for _ in range(studies):
                both = waves(rng, sum(sizes))
                samples = both if paired else np.split(both[0], sizes[:1])
                pairs.append([scores(sample, feature, measure) for sample in samples])
            found.append(_row(f"jackknife, {name}", design, pairs, paired))
    return found


def power(name: str, n: int, studies: int = 300) -> tuple[float, float]:
    """Return how often the jackknife, and single subjects' latencies, find a 20 ms delay."""
    rng, found = np.random.default_rng(0), np.zeros(2)
    for _ in range(studies):
        both = waves(rng, n, shift=0.02)
        for index, method in enumerate((scores, latencies)):
            pair = (method(data, *LATENCIES[name]) for data in both)
            test = stats.ttest_rel(*pair, nan_policy="omit")
            found[index] += test.pvalue < 0.05 and test.statistic < 0
    return found[0] / studies, found[1] / studies


if __name__ == "__main__":
    for row in rows(*map(int, sys.argv[1:])):
        print("{test} | {design} | {false_alarms:.1%} | no number: {no_number:.1%}".format(**row))
    for n in (12, 32):
        print("power | {} | {:.0%} | single: {:.0%}".format(n, *power("50% area latency", n)))
