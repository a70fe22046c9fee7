"""Validate mmr-tf: python scripts/validate_mmr_tf.py [noise] [hard] [bursts] [real].

By default it runs `noise` and `bursts`, on simulated trials with 15% deviants. `real` needs the
test data (docs/reference/testing.md). Set OMP_NUM_THREADS=1.
The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_mmr_tf import MmrTf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated_bursts as simulated
import synthetic

DATA = Path(os.environ.get("ERPKIT_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
TIMES = np.arange(-75, 225) / 150
LEAN = MmrTf(n_frequencies=32, permutations=199)


def false_alarms(case: str, feature: MmrTf, count: int) -> float:
    """Print and return the share of `count` simulations with no mean difference and p <= 0.05."""
    deviant, rows = np.arange(200) < 30, []
    for seed in range(count):
        rng = np.random.default_rng([seed, *case.encode()])
        trials = simulated.noise(rng, 200, TIMES)
        if case != "noise":
            trials += simulated.burst(TIMES, 4, 0.2, 10)
        if case == "artefacts":
            trials += (rng.random((200, 1)) < 0.05) * 5 * simulated.noise(rng, 200, TIMES)
        if case == "noisier deviants":
            trials[deviant] += simulated.noise(rng, 30, TIMES)
        waveform = simulated.contrast(trials, deviant, TIMES)
        if case == "paired":
            # Thirty deviants, each against the mean of two standards.
            trials = np.r_[trials[:30], (trials[30:60] + trials[60:90]) / 2]
            waveform = replace(simulated.contrast(trials, deviant[:60], TIMES), paired=True)
        with erpkit.scope(seed=seed):
            arrays = feature.measure(waveform).arrays
        level = arrays["probability"]
        rows.append([arrays["p_value"][0] <= 0.05, level.mean(), np.mean(level > 0.8)])
    rate, level, high = np.mean(rows, axis=0)
    print(f"{case}: p <= 0.05 in {rate:.1%} of {count}; map mean {level:.2f}, {high:.0%} over 0.8")
    return float(rate)


def noise() -> bool:
    """Count false alarms on 1/f noise, with the default parameters."""
    return 0.02 <= false_alarms("noise", MmrTf(), 500) <= 0.08


def hard() -> bool:
    """Count false alarms with a response common to both sides, and with untidy noise."""
    rates = [false_alarms(case, LEAN, 300) for case in ("artefacts", "noisier deviants", "paired")]
    return max(rates) <= 0.08


def bursts() -> bool:
    """Plant a burst in 90 of 600 trials, and count the peaks within half an octave and 50 ms."""
    deviant, feature, shares = np.arange(600) < 90, MmrTf(permutations=99), []
    for frequency, latency, amplitude in (5, 0.25, 8), (5, 0.25, 4), (35, 0.45, 8), (35, 0.45, 4):
        rows = []
        for seed in range(25):
            trials = simulated.noise(np.random.default_rng([seed, frequency]), 600, TIMES)
            trials[deviant] += simulated.burst(TIMES, frequency, latency, amplitude)
            measured = feature.measure(simulated.contrast(trials, deviant, TIMES))
            p, hertz, ms = (row.value for row in measured.measurements)
            near = abs(np.log2(hertz / frequency)) <= 0.5 and abs(ms - latency * 1000) <= 50
            rows.append([p <= 0.05, near])
        detected, placed = np.sum(rows, axis=0)
        print(f"{frequency} Hz, {amplitude} µV: of 25, {detected} detected and {placed} placed")
        shares += [placed / 25] if amplitude == 8 else []
    return min(shares) >= 0.9


def real() -> bool:
    """Run two real oddball recordings."""
    visual = {
        "data": {"path": DATA / "visual-oddball" / "oddball-epo.fif"},
        "conditions": {"target": "target", "standard": "standard"},
        "epochs": {"window": None},
        "features": {"tf": {"use": "mmr-tf", "channels": ["Pz", "Cz"], "window": [-0.1, 0.5]}},
    }
    muse = {
        "data": {"path": DATA / "muse-{subject}" / "data_{run}.csv"},
        "conditions": {"target": 2, "standard": 1},
        "pipeline": {
            "preprocess": [{"use": "filter", "low": 1, "high": 50}],
            "reject": [{"use": "amplitude", "limit": 100}],
        },
        "epochs": {"window": [-0.5, 1.5], "baseline": [-0.1, 0]},
        "features": {"tf": {"use": "mmr-tf", "channels": ["TP9", "AF7", "AF8", "TP10"]}},
    }
    for tables in (visual, muse):
        with tempfile.TemporaryDirectory() as folder:
            results = synthetic.run(folder, contrasts={"p3": "target - standard"}, **tables)
        print(results.trials[["subject", "condition", "kept"]].to_string(index=False))
        print(results.features[["channel", "measure", "value", "note"]].to_string(index=False))
        print(*(note for note in results.notes if "mmr-tf" in note.text), sep="\n")
    return True


if __name__ == "__main__":
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (noise, hard, bursts, real)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {min(unknown)!r}. Choose among {', '.join(parts)}.")
    passed = [parts[name]() for name in sys.argv[1:] or ["noise", "bursts"]]
    sys.exit(0 if all(passed) else 1)
