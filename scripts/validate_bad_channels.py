"""Plant six kinds of fault, and count what bad-channels finds. It also runs simulated infants.

Usage: python scripts/validate_bad_channels.py [PATH/eeglab_data.set]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_autoclean import BadChannels

FAULTS = "noise", "dead", "drift", "bursts", "hum", "pops"
SEEDS = range(100, 108)
INFANT_STUDY = """
simulated = true
data.path = "sub-{subject}_raw.fif"
conditions.tone = "tone"
epochs = { window = [-0.1, 0.5], min_trials = 20 }
pipeline.preprocess = [STEPS]
pipeline.reference = "average"
pipeline.reject = [{ use = "amplitude", limit = 200 }]
"""


def simulated(montage: str, seconds: int, size: float, rng: np.random.Generator) -> mne.io.RawArray:
    """Return 1/f EEG of `size` µV from 200 broad patches, with blinks and 2 µV of sensor noise."""
    cap = mne.channels.make_standard_montage(montage)
    info = mne.create_info(cap.ch_names, 128, "eeg").set_montage(cap)
    places = erpkit.positions(info, cap.ch_names)
    centre, radius = erpkit.fit_sphere(places)
    places = (places - centre) / radius
    patches = rng.normal(size=(200, 3))
    patches /= np.linalg.norm(patches, axis=1, keepdims=True)
    times = np.arange(seconds * 128) / 128
    spectra = np.fft.rfft(rng.normal(size=(200, len(times))))
    sources = np.fft.irfft(spectra / np.sqrt(np.fft.rfftfreq(len(times), 1 / 128) + 0.5))
    eeg = np.exp(4 * (places @ patches.T - 1)) @ sources
    eeg = size * eeg / eeg.std() + rng.normal(0, 2, eeg.shape)
    onsets = rng.uniform(0, seconds, seconds // 6)
    blinks = np.exp(-(((times - onsets[:, None]) / 0.08) ** 2)).sum(axis=0)
    eeg += 200 * np.outer(np.exp(-2.5 * np.linalg.norm(places - [0, 0.95, -0.3], axis=1)), blinks)
    return mne.io.RawArray(eeg * 1e-6, info)


def plant(raw: mne.io.BaseRaw, channel: str, fault: str, rng: np.random.Generator) -> None:
    """Give one channel a fault, in place. Sizes are in µV."""
    t, z = raw.times, rng.standard_normal(raw.n_times)
    added = {
        "noise": 50 * z,
        "loose": 150 * z,
        "dead": 0.5 * z,
        "drift": 200 * np.sin(2 * np.pi * 0.3 * t),
        "bursts": 100 * z * (t % 20 < 2),
        "hum": 50 * np.sin(2 * np.pi * 60 * t),
        "pops": 300 * np.exp(-((t + rng.uniform(0, 10)) % 10) / 0.3),
    }[fault]
    raw.apply_function(lambda signal: signal * (fault != "dead") + added * 1e-6, picks=[channel])


def score(title: str, recordings: list[mne.io.BaseRaw]) -> None:
    """Print the hits and false alarms, with all six faults in each recording."""
    hits: Counter[str] = Counter()
    untouched: list[object] = []
    false, good = [], 0
    for seed, clean in zip(SEEDS, recordings, strict=True):
        rng, raw = np.random.default_rng([seed, 1]), clean.copy()
        eeg = raw.copy().pick("eeg").ch_names
        planted = dict(zip(rng.choice(eeg, 6, replace=False).tolist(), FAULTS, strict=True))
        for channel, fault in planted.items():
            plant(raw, channel, fault, rng)
        found = BadChannels().find(raw)
        hits.update(fault for channel, fault in planted.items() if channel in found)
        false += [channel for channel in found if channel not in planted]
        untouched += BadChannels().find(clean).items()
        good += len(eeg) - len(planted)
    print(f"{title}: {hits.total()} of {len(FAULTS) * len(SEEDS)} found, {dict(hits)}")
    print(f"  {len(false)} false alarms in {good} good channels: {false}")
    print(f"  untouched: {untouched}")


def infants(folder: Path) -> None:
    """Print the trials that eight infants keep, each with two to six loose electrodes."""
    for infant in range(8):
        rng = np.random.default_rng(200 + infant)
        raw = simulated("GSN-HydroCel-128", 42, 30, rng)
        for channel in rng.choice(raw.ch_names, rng.integers(2, 7), replace=False).tolist():
            plant(raw, channel, "loose", rng)
        raw.set_annotations(mne.Annotations(np.arange(1, 41), 0, "tone"))
        raw.save(folder / f"sub-{infant}_raw.fif")
    band = '{ use = "filter", low = 1, high = 30 }'
    for steps in band, f'"bad-channels", {band}, "interpolate"':
        (folder / "study.toml").write_text(INFANT_STUDY.replace("STEPS", steps), "utf-8")
        results = erpkit.run(folder / "study.toml", report=False)
        print(f"infants with {steps}: of 40 trials, they keep {results.trials['kept'].tolist()}")


def main() -> None:
    """Print the figures of docs/methods/bad-channels.md."""
    mne.set_log_level("error")
    for path in sys.argv[1:]:
        real = mne.io.read_raw_eeglab(path, preload=True)
        real.set_channel_types({"EOG1": "eog", "EOG2": "eog"})
        score("EEGLAB's tutorial", [real] * len(SEEDS))
    heads = [simulated("biosemi64", 60, 15, np.random.default_rng(seed)) for seed in SEEDS]
    score("64 simulated channels", heads)
    with tempfile.TemporaryDirectory() as folder:
        infants(Path(folder))


if __name__ == "__main__":
    main()
