"""Measure the estimators and single-trial on simulated trials, for their pages in the manual."""

from __future__ import annotations

import time

import mne
import numpy as np
import pandas as pd

import erpkit
from erpkit_averaging import InverseVariance, Median, Robust, Woody
from erpkit_baselines import Mlr, Mlrd, Pca, SingleTrial, Svd

SFREQ, N_TRIALS, N_REPEATS = 250, 100, 100
TIMES = np.arange(-50, 201) / SFREQ
PEAKS = Mlr.example["peaks"]
ESTIMATORS = [
    Robust(),
    Median(),
    InverseVariance(),
    Woody(),
    Pca(),
    Svd(),
    Mlr(peaks=PEAKS),
    Mlrd(peaks=PEAKS),
]
RNG = np.random.default_rng(0)


def wave(latency: float | np.ndarray, width: float) -> np.ndarray:
    """Return a Gaussian of height 1."""
    return np.exp(-(((TIMES - latency) / width) ** 2) / 2)


def erp(lag: float | np.ndarray = 0) -> np.ndarray:
    """Return a peak of -5 µV at 180 ms and one of 8 µV at 350 ms, both late by `lag`."""
    return 8 * wave(0.35 + lag, 0.05) - 5 * wave(0.18 + lag, 0.025)


def noise(sd: float) -> np.ndarray:
    """Return trials of 1/f noise from 0.5 to 30 Hz, in µV."""
    freqs = np.fft.rfftfreq(1000, 1 / SFREQ)
    gain = ((freqs >= 0.5) & (freqs <= 30)) / np.sqrt(np.maximum(freqs, 0.5))
    x = np.fft.irfft(np.fft.rfft(RNG.normal(size=(N_TRIALS, 1000))) * gain)[:, : len(TIMES)]
    return x * sd / x.std()


def epochs_of(trials: np.ndarray) -> mne.EpochsArray:
    """Return trials in µV as epochs at Pz, less their baseline."""
    info = mne.create_info(["Pz"], SFREQ, "eeg")
    return mne.EpochsArray(trials[:, None] * 1e-6, info, tmin=TIMES[0], baseline=(None, 0))


def errors() -> pd.DataFrame:
    """Return each estimator's RMS error as a ratio to the plain mean's."""
    rows = []
    for _ in range(N_REPEATS):
        spoilt = erp() + noise(10)
        n = round(0.15 * N_TRIALS)
        spoilt[:n] += RNG.uniform(50, 150, (n, 1)) * wave(RNG.uniform(0, 0.8, (n, 1)), 0.06)
        lags = RNG.normal(0, 0.025, (N_TRIALS, 1))
        for case, trials, truth in [
            ("clean", erp() + noise(10), erp()),
            ("artefacts", spoilt, erp()),
            ("jitter, 2 µV noise", erp(lags) + noise(2), erp()),
            ("no response", noise(10), 0 * TIMES),
        ]:
            epochs = epochs_of(trials)
            averages = {"mean": epochs.average()} | {m.name: m.estimate(epochs) for m in ESTIMATORS}
            for name, evoked in averages.items():
                rows.append((case, name, np.mean((evoked.data[0] * 1e6 - truth) ** 2)))
    table = pd.DataFrame(rows, columns=["case", "estimator", "error"])
    rms = np.sqrt(table.pivot_table("error", "estimator", "case"))
    return rms / rms.loc["mean"]


def single_trials() -> pd.DataFrame:
    """Compare the positive peak's measures with the truth: 8 ± 2 µV, at 350 ± 20 ms."""
    rows = []
    for sd in (2, 10) * N_REPEATS:
        sizes, lags = RNG.normal(1, 0.25, N_TRIALS), RNG.normal(0, 0.02, N_TRIALS)
        epochs = epochs_of(sizes[:, None] * erp(lags[:, None]) + noise(sd))
        for method in "mlr", "mlrd":
            feature = SingleTrial(peaks=PEAKS, method=method)
            table = feature.measure(erpkit.Waveform.from_mne(epochs)).tables["trials"]
            row = {"noise": sd, "method": method}
            for column, truth in ("amplitude", sizes), ("latency", lags):
                found = table.loc[table["peak"] == "P3", column]
                row[f"{column} r"] = np.corrcoef(found, truth)[0, 1]
                row[f"{column} mean"], row[f"{column} SD"] = found.mean(), found.std()
            rows.append(row)
    return pd.DataFrame(rows).groupby(["noise", "method"]).mean()


def speed() -> None:
    """Print the CPU time of robust beside NumPy's median."""
    data = RNG.normal(0, 1e-13, (200, 160, 126))
    epochs = mne.EpochsArray(data, mne.create_info(160, SFREQ, "mag"))
    calls = {"robust": lambda: Robust().estimate(epochs), "np.median": lambda: np.median(data, 0)}
    for name, call in calls.items():
        start = time.process_time()
        for _ in range(5):
            call()
        print(f"{name}: {(time.process_time() - start) / 5:.2f} s for {data.shape}")


if __name__ == "__main__":
    mne.set_log_level("error")
    print(errors().round(2).to_string(), single_trials().round(2).to_string(), sep="\n\n")
    speed()
