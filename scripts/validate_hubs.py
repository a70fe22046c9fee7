"""Score hub selection: python scripts/validate_hubs.py [truth] [bootstrap] [real].

By default it runs them all. `real` needs the test data (docs/reference/testing.md).
"""

from __future__ import annotations

import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import erpkit
from erpkit_gabriel import GabrielHubs, Random

DATA = Path(os.environ.get("ERPKIT_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
SFREQ = 512
# Poles at 0.9, and in pairs at 10 Hz and 40 Hz: slow drift, alpha and a little fast activity.
_PAIRS = np.array([0.9, 0.5]) * np.exp(2j * np.pi * np.array([10, 40]) / SFREQ)
AR5 = np.poly([0.9, *_PAIRS, *_PAIRS.conj()]).real


def as_epochs(trials: np.ndarray) -> mne.EpochsArray:
    """Wrap trials of shape (n_trials, n_times), in µV."""
    return mne.EpochsArray(trials[:, None] * 1e-6, mne.create_info(["Fz"], SFREQ, "eeg"))


def simulate(
    rng: np.random.Generator,
    snr: float = 1,
    scenario: str = "fixed",
    shape: tuple[int, int] = (128, 205),
) -> tuple[np.ndarray, np.ndarray]:
    """Return simulated trials, and the mean of their responses without noise."""
    count, times = shape[0], np.arange(shape[1]) / SFREQ
    gains, shifts = np.ones((count, 2, 1)), np.zeros((count, 2, 1))
    if scenario in ("together", "independent"):
        size, variance = (count, 1 if scenario == "together" else 2, 1), np.log(1 + 1.2**2)
        gains = gains * rng.lognormal(-variance / 2, np.sqrt(variance), size)
        shifts = shifts + rng.normal(0, 0.02, size)
    heights, centres, widths = np.array([[-5, 4], [0.15, 0.27], [0.025, 0.04]])[..., None]
    clean = (gains * heights * np.exp(-0.5 * ((times - centres - shifts) / widths) ** 2)).sum(1)
    noise = lfilter([1], AR5, rng.normal(size=(count, shape[1] + 100)))[:, 100:]
    noise *= np.sqrt(np.mean(clean**2) / snr / np.mean(noise**2))
    if scenario == "artefacts":
        noise[: count // 10] *= 5
    return clean + noise, clean.mean(axis=0)


def masks(trials: np.ndarray, seed: int) -> list[np.ndarray]:
    """Return the masks of all trials, of the hubs, and of as many random trials."""
    epochs = as_epochs(trials)
    hubs = GabrielHubs().select(epochs)
    with erpkit.scope(seed=seed):
        return [np.ones_like(hubs), hubs, Random(fraction=float(hubs.mean())).select(epochs)]


def rms(values: np.ndarray) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def truth() -> None:
    """Score the three averages against simulated truth, over 42 sets of 128 trials a row."""
    rng = np.random.default_rng(1)
    print("scenario, SNR, kept, RMS error in µV (all, hubs, random), hubs - random ± 95%")
    cases = [*itertools.product(("together", "independent"), (0.5, 1, 2))]
    for scenario, snr in [*cases, ("fixed", 0.5), ("fixed", 2), ("artefacts", 0.5)]:
        rows = []
        for seed in range(42):
            trials, target = simulate(rng, snr, scenario)
            chosen = masks(trials, seed)
            rows.append([chosen[1].mean(), *(rms(trials[m].mean(0) - target) for m in chosen)])
        share, plain, hubs, random = np.transpose(rows)
        margin = 2.02 * np.std(hubs - random, ddof=1) / np.sqrt(len(rows))
        print(
            f"| {scenario} | {snr} | {share.mean():.0%} | {plain.mean():.2f} | {hubs.mean():.2f} | "
            f"{random.mean():.2f} | {np.mean(hubs - random):+.2f} ± {margin:.2f} |"
        )


def bootstrap() -> None:
    """Compare the bootstrapped error of the hubs' mean amplitude with its true spread."""
    rng, hubs = np.random.default_rng(2), GabrielHubs()

    def amplitude(trials: np.ndarray, resample: int | None = None) -> tuple[float, float]:
        with erpkit.scope(resample=resample):
            mask = hubs.select(as_epochs(trials))
        return trials[mask, 16:24].mean(), mask.mean()

    sets = [simulate(rng, 0.5, shape=(80, 205))[0][:, ::4] for _ in range(600)]
    values, shares = np.transpose([amplitude(trials) for trials in sets])
    print(f"true SD {values.std(ddof=1):.3f} µV, {shares.mean():.0%} kept")
    for label, separate in (("copies separated", True), ("copies coincide", False)):
        found = np.array([
            [amplitude(rng.choice(trials, 80), n if separate else None) for n in range(20)]
            for trials in sets[:30]
        ])  # fmt: skip
        error = np.sqrt(found[..., 0].var(axis=1, ddof=1).mean())
        print(f"{label}: bootstrapped {error:.3f} µV, {found[..., 1].mean():.0%} kept")


def _cut(raw: mne.io.BaseRaw, events: np.ndarray, channel: str) -> np.ndarray:
    raw = raw.pick([channel]).load_data().filter(0.5, 30)
    decim = max(int(raw.info["sfreq"] // 125), 1)
    epochs = mne.Epochs(raw, events, tmin=-0.1, tmax=0.7, decim=decim, preload=True)
    return epochs.get_data(units="uV")[:, 0]


def recordings() -> Iterator[tuple[str, np.ndarray]]:
    """Yield one channel's trials, in µV, from each real recording."""
    epochs = mne.read_epochs(DATA / "visual-oddball" / "oddball-epo.fif")
    for label in ("target", "standard"):
        yield f"visual oddball, {label}, Pz", epochs[label].get_data("Pz", units="uV")[:, 0]
    raw = mne.io.read_raw_eeglab(DATA / "eeglab-tutorial" / "eeglab_data.set")
    events = mne.events_from_annotations(raw, {"square": 1})[0]
    yield "EEGLAB tutorial, square, Pz", _cut(raw, events, "Pz")
    runs = []
    for path in sorted((DATA / "muse-auditory").glob("*.csv")):
        table = pd.read_csv(path)
        onsets = np.flatnonzero(table["Marker0"] == 2)
        raw = mne.io.RawArray([table["TP10"] * 1e-6], mne.create_info(["TP10"], 256, "eeg"))
        runs.append(_cut(raw, np.column_stack([onsets, 0 * onsets, 0 * onsets + 2]), "TP10"))
    yield "Muse auditory oddball, target, TP10", np.concatenate(runs)
    for path in sorted((DATA / "guess-number").glob("*.vhdr")):
        raw = mne.io.read_raw_brainvision(path)
        events = mne.events_from_annotations(raw, {f"Stimulus/S  {n}": n for n in range(1, 10)})[0]
        yield f"guess the number, child {path.stem[-2:]}, all digits, Pz", _cut(raw, events, "Pz")


def real() -> None:
    """Select within each random half, and measure how far the halves' averages differ."""
    rng = np.random.default_rng(3)
    print("data, trials, kept, RMS difference between halves in µV (all, hubs, random)")
    for label, trials in recordings():
        trials, rows = trials[np.ptp(trials, axis=1) <= 200], []
        for split in range(100):
            halves = np.array_split(rng.permutation(trials), 2)
            chosen = [masks(half, 2 * split + side) for side, half in enumerate(halves)]
            gaps = [
                halves[0][a].mean(0) - halves[1][b].mean(0) for a, b in zip(*chosen, strict=True)
            ]
            rows.append([chosen[0][1].mean(), *map(rms, gaps)])
        share, *errors = np.mean(rows, axis=0)
        print(f"| {label} | {len(trials)} | {share:.0%} |", *(f"{e:.2f} |" for e in errors))


if __name__ == "__main__":
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (truth, bootstrap, real)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {min(unknown)!r}. Choose among {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
