"""A study's clean trials, with their response cancelled, as the noise of a benchmark."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_benchmark.bench.trials import NOISE, SFREQ, TIMES, less_baseline

FEWEST = 20
HOW = (
    "The real response was cancelled in two steps. Each condition's mean was subtracted from its "
    "clean trials, subject by subject. Each data set then drew trials of one subject without "
    "replacement and gave each a random sign, so that the noise has an expected mean of zero. The "
    "real response's variation from trial to trial stays in the noise, and one-sided artefacts "
    "become two-sided. Intervals hold for these recordings, not for other people's."
)
_LOWPASS, _SHORTEST = 55, 0.4
_CHECK_SETS, _CHECK_TRIALS = 200, 128


class CleanTrials(erpkit.Feature):
    """Save a condition's clean trials at the benchmark's sites and times."""

    name = "clean-trials"
    sites: list[str]
    """The 10-20 sites that are wanted."""

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Return the trials as arrays, with remarks on what had to be changed."""
        try:
            epochs = waveform.trials
        except erpkit.StudyError:  # The data holds only averages, which `own_noise` explains.
            return erpkit.Measured([])
        names, remarks = stand_ins(epochs.info, self.sites)
        data = epochs.get_data(copy=False)[:, [epochs.ch_names.index(name) for name in names]]
        data = data[np.isfinite(data).all(axis=(1, 2))]
        start, end = epochs.times[[0, -1]]
        if min(end, TIMES[-1]) - max(start, TIMES[0]) < _SHORTEST or len(data) < 2:
            return erpkit.Measured([])
        if start > TIMES[0] + 0.02 or end < TIMES[-1] - 0.02:
            remarks.append(
                f"The epochs run from {start:.3g} to {end:.3g} s, and were mirrored at their ends "
                "to fill -0.2 to 0.8 s."
            )
        arrays = {
            "trials": on_grid(data, epochs.times),
            "volts": erpkit.unit_of(epochs.info, names[0])[0] == "uV",
            "remarks": np.array(remarks, dtype=str),
        }
        return erpkit.Measured([], arrays)


@dataclass(frozen=True)
class OwnNoise:
    """Each subject's residual trials, of shape (n_trials, n_sites, n_times), in volts."""

    pools: list[np.ndarray]
    about: list[str]
    """How it was made."""
    remarks: list[str]
    """What was changed or left out, which the user must look at."""
    provenance: dict[str, Any]

    @property
    def typical(self) -> int:
        """The number of trials that at least half of the subjects have."""
        return sorted(map(len, self.pools))[len(self.pools) // 2]

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Return n different trials of one subject who has that many, each with a random sign."""
        enough = [pool for pool in self.pools if len(pool) >= n]
        pool = enough[rng.integers(len(enough))]
        rows = np.sort(rng.permutation(len(pool))[:n])
        return pool[rows] * rng.choice([-1, 1], (n, 1, 1))


def own_noise(file: Path, sites: Sequence[str]) -> OwnNoise:
    """Run a study up to its clean trials, and cancel the response in them."""
    study = erpkit.load_study(file)
    variant, remarks = study.variants()[0], []
    if study.compared:
        remarks.append(f"The trials are those of the study's first variant: {variant.name}.")
    conditions = [name for name, rules in study.conditions.items() if rules.mean_of == 1]
    if not conditions:
        raise erpkit.StudyError(f"{file}: every condition has mean_of. Add one of single trials.")
    plain = {kind: getattr(type(variant.pipeline)(), kind) for kind in ("select", "estimator")}
    changes = {
        "features": {"clean": CleanTrials(sites=list(sites), waveforms=conditions)},
        "statistics": {},
        "pipeline": study.pipeline.model_copy(update=plain),
        # Compared stages stay so, as a subject's overrides may name them by their label.
        "compare": study.compare.model_copy(
            update={
                stage: {label: plain.get(stage, getattr(variant.pipeline, stage))}
                for stage, label in variant.labels.items()
            }
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        results = _run(study.model_copy(update=changes), Path(folder) / "results", remarks)
        people: dict[tuple[str, str], list[dict[str, np.ndarray]]] = {}
        for saved in results.saved("clean"):
            people.setdefault((saved.subject, saved.session), []).append(saved.arrays)
    remarks += [f"Left out: {failure}" for failure in results.failures]
    pools, before = [], []
    for (subject, _), parts in people.items():
        pool = residuals([part["trials"] for part in parts])
        if len(pool) < FEWEST or not pool.any():
            remarks.append(f"Left out: subject {subject}, who has under {FEWEST} usable trials.")
            continue
        remarks += [str(remark) for part in parts for remark in part["remarks"]]
        scale = 1.0
        if not parts[0]["volts"]:
            scale = NOISE / pool.std()
            remarks.append(f"The data is not EEG, so it was scaled to {NOISE * 1e6:g} µV RMS.")
        pools.append(scale * pool)
        before += [scale * less_baseline(part["trials"]).mean(axis=0) for part in parts]
    if not pools:
        raise erpkit.DataError(
            f"{file}: no subject has {FEWEST} clean single trials that cover {_SHORTEST} s of "
            "-0.2 to 0.8 s. Use a study of continuous recordings or epochs, loosen its reject, or "
            "leave out --study."
        )
    noise = OwnNoise(pools, [HOW], list(dict.fromkeys(remarks)), results.provenance)
    noise.about.append(
        f"The noise is {sum(map(len, pools))} trials from {len(pools)} of the study's subjects "
        f"and sessions, at {', '.join(sites)} and {SFREQ} Hz, with a median RMS of "
        f"{np.median([pool.std() for pool in pools]) * 1e6:.1f} µV. {_check(noise, before)}"
    )
    return noise


def _check(noise: OwnNoise, before: list[np.ndarray]) -> str:
    """Measure what is left of the conditions' averages, and what chance alone would leave."""
    rng, n = np.random.default_rng(0), min(noise.typical, _CHECK_TRIALS)
    means = np.array([noise.draw(rng, n).mean(axis=0) for _ in range(_CHECK_SETS)])
    real, left, one = (1e6 * np.sqrt(np.mean(np.square(x))) for x in (before, means.mean(0), means))
    return (
        f"The conditions' real averages had an RMS of {real:.2f} µV. The average of {_CHECK_SETS} "
        f"sets of {n} noise trials has {left:.2f} µV, where chance alone gives about "
        f"{one / np.sqrt(_CHECK_SETS):.2f} µV."
    )


def _run(study: erpkit.Study, out: Path, remarks: list[str]) -> erpkit.Results:
    """Run with epochs that cover the benchmark's, or with the study's own if the data is cut."""
    if (own := study.epochs.window) and (own[0] > TIMES[0] or own[1] < TIMES[-1]):
        window = min(own[0], float(TIMES[0])), max(own[1], float(TIMES[-1]))
        wider = study.epochs.model_copy(update={"window": window})
        try:
            results = erpkit.run(study.model_copy(update={"epochs": wider}), out, report=False)
        except erpkit.ErpkitError:
            pass  # Any cause but the window comes up again below.
        else:
            remarks.append(f"Epochs were cut and judged from {window[0]:g} to {window[1]:g} s.")
            return results
    return erpkit.run(study, out, report=False)


def residuals(conditions: Sequence[np.ndarray]) -> np.ndarray:
    """Return each trial less its condition's mean. One that is in several conditions comes once."""
    unique: dict[bytes, np.ndarray] = {}
    for trials in conditions:
        # Subtracting a mean of n trials takes 1 / n of their variance.
        left = (trials - trials.mean(axis=0)) * np.sqrt(len(trials) / (len(trials) - 1))
        for trial, residual in zip(trials, less_baseline(left), strict=True):
            unique.setdefault(trial.tobytes(), residual)
    return np.array(list(unique.values()))


def on_grid(data: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Resample the last axis to the benchmark's times, mirroring it where those lie outside."""
    from scipy.interpolate import CubicSpline
    from scipy.signal import butter, sosfiltfilt

    span = times[-1] - times[0]
    if (sfreq := (len(times) - 1) / span) > 1.05 * SFREQ:
        data = sosfiltfilt(butter(8, _LOWPASS, fs=sfreq, output="sos"), data)
    mirrored = times[-1] - abs((TIMES - times[0]) % (2 * span) - span)
    return CubicSpline(times, data, axis=-1)(mirrored)


def stand_ins(info: mne.Info, sites: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return a good channel for each site, and a remark for each that is not the site itself."""
    by_type = erpkit.channels_by_type(info, erpkit.good_channels(info))
    if not by_type:
        raise erpkit.DataError("There is no good channel.")
    good = by_type.get("eeg") or next(iter(by_type.values()))
    present = {erpkit.channel_key(name): name for name in good}
    places = {
        erpkit.channel_key(name): place
        for name, place in erpkit.montage_positions("standard_1005").items()
    }
    names = {site: present.get(erpkit.channel_key(site), "") for site in sites}
    remarks = []
    for site in [site for site in sites if not names[site]]:
        free = [name for name in good if name not in names.values()] or good
        known = np.array([places.get(erpkit.channel_key(name), [np.inf] * 3) for name in free])
        distances = np.linalg.norm(known - places.get(erpkit.channel_key(site), 0), axis=1)
        names[site] = free[distances.argmin()]
        remarks.append(f"{names[site]} stands in for {site} where that is missing or bad.")
    return list(names.values()), remarks
