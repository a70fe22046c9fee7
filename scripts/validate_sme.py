"""Compare the SME with the true spread of a measure over repeated simulated recordings.

python scripts/validate_sme.py [--truth 600] [--repeats 30]
"""

from __future__ import annotations

import argparse

import mne
import numpy as np

import erpkit
from erpkit_measures import MeanAmplitude, Peak, Quality

SFREQ = 125
TIMES = np.arange(75) / SFREQ
INFO = mne.create_info(["Pz"], SFREQ, "eeg")
MEAN = MeanAmplitude(window=(0.25, 0.35))
PEAK = Peak(polarity="positive", window=(0.15, 0.45))


def simulate(rng: np.random.Generator, n_trials: int, noise: float) -> mne.EpochsArray:
    """Return a 10 µV wave at 300 ± 20 ms, in `noise` µV of 1/f noise that ends near 15 Hz."""
    frequencies = np.fft.rfftfreq(256, 1 / SFREQ)
    gain = np.exp(-((frequencies / 15) ** 2)) / np.sqrt(np.maximum(frequencies, 1))
    spectra = np.fft.rfft(rng.normal(size=(n_trials, 256))) * gain
    background = np.fft.irfft(spectra)[:, : len(TIMES)] / np.linalg.norm(np.fft.irfft(gain))
    waves = 10 * np.exp(-0.5 * ((TIMES - rng.normal(0.3, 0.02, (n_trials, 1))) / 0.05) ** 2)
    return mne.EpochsArray((waves + noise * background)[:, None] * 1e-6, INFO, verbose="error")


def compare(
    feature: erpkit.Feature, selector: str, n_trials: int, noise: float, truth: int, repeats: int
) -> dict[str, tuple[float, float, float]]:
    """Return each measure's true SD, the SME's root mean square, and the error of their ratio."""
    rng = np.random.default_rng(n_trials)
    chooser = erpkit.find_method(selector, "selector")()
    quality = Quality(of=feature, analytic=False, resamples=40)

    def run(method: erpkit.Feature, count: int) -> np.ndarray:
        values = []
        for seed in range(count):
            waveform = erpkit.Waveform.from_mne(simulate(rng, n_trials, noise), selector=chooser)
            with erpkit.scope(seed=seed):
                values.append([row.value for row in method.evaluate(waveform).measurements])
        return np.array(values)

    variances = np.square((values := run(feature, truth)) - values.mean(axis=0))
    squares = run(quality, repeats)[:, ::3] ** 2
    error = np.sqrt(sum(x.var(axis=0) / len(x) / x.mean(axis=0) ** 2 for x in (variances, squares)))
    found = zip(variances.mean(axis=0) ** 0.5, squares.mean(axis=0) ** 0.5, error / 2, strict=True)
    return dict(zip(feature.measure_names(), found, strict=True))


def main() -> None:
    """Print the comparison as a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truth", type=int, default=600, help="recordings for the true SD")
    parser.add_argument("--repeats", type=int, default=30, help="recordings for the SME")
    parser.add_argument("--selectors", nargs="+", default=["all", "gabriel-hubs"])
    options = parser.parse_args()
    print("| selector | trials | noise (µV) | measure | true SD | SME | ratio |")
    print("|---|---|---|---|---|---|---|")
    for selector in options.selectors:
        for n_trials, noise in (100, 10), (40, 15):
            for feature in (MEAN, PEAK) if selector == "all" else (PEAK,):
                found = compare(feature, selector, n_trials, noise, options.truth, options.repeats)
                for measure, (true, sme, error) in found.items():
                    print(
                        f"| `{selector}` | {n_trials} | {noise} | `{measure}` | {true:.2f} | "
                        f"{sme:.2f} | {sme / true:.2f} ± {error * sme / true:.2f} |",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
