"""A program that times MMR_TF, with 15% deviants, the paper's frequencies and its window."""

from __future__ import annotations

import numpy as np

import erpkit
from erpkit_benchmark.bench.speed.literal_map import literal_maps, rebuilt
from erpkit_benchmark.bench.speed.task import as_epochs, main, timed

SFREQ, START = 1000, -0.5
WINDOW, BASELINE = slice(400, 1201), slice(400, 501)
FREQUENCIES = np.geomspace(1.94, 48.4, 128)


def _deviant(trials: np.ndarray) -> np.ndarray:
    return np.arange(len(trials)) < 0.15 * len(trials)


def _map(trials: np.ndarray) -> np.ndarray:
    """Run every step from the trials to the probability map, with nothing computed beforehand."""
    from erpkit_mmr_tf.probability import centre, probability_map, rebuild, typical
    from erpkit_mmr_tf.wavelets import Morlet

    morlet = Morlet(FREQUENCIES, 6, SFREQ, trials.shape[1], WINDOW, BASELINE)
    spectra = morlet.spectra(rebuild(centre(trials), 1e-4))
    kept, rng = typical(morlet.energies(spectra), 2.5), np.random.default_rng(1)
    return probability_map(morlet, spectra[kept], _deviant(trials)[kept], 1001, rng).probability


def fast(trials: np.ndarray) -> dict[str, float]:
    """Time the map, and its PCA alone."""
    from erpkit_mmr_tf.probability import centre, rebuild

    pca = timed(lambda: rebuild(centre(trials), 1e-4), 7)[1]
    return {"time": timed(lambda: _map(trials), 7)[1], "pca": pca}


def literal(trials: np.ndarray) -> dict[str, float]:
    """Time the literal map, and its PCA alone, and compare the two maps."""
    ours, rng = _map(trials), np.random.default_rng(1)
    settings = _deviant(trials), FREQUENCIES, SFREQ, WINDOW, BASELINE, rng
    maps, seconds = timed(lambda: literal_maps(trials, *settings))
    gap = float(np.abs(ours - maps[2]).max())
    return {"time": seconds, "pca": timed(lambda: rebuilt(trials))[1], "gap": gap}


def with_test(trials: np.ndarray) -> dict[str, float]:
    """Time the whole feature, with its permutations."""
    from erpkit_mmr_tf import MmrTf

    a, b = (
        erpkit.Waveform.from_mne(as_epochs(trials[side], SFREQ, START))
        for side in (_deviant(trials), ~_deviant(trials))
    )
    contrast = erpkit.Waveform.combine("mmr", [(1, a), (-1, b)])
    return {"time": timed(lambda: MmrTf().measure(contrast), 3)[1]}


if __name__ == "__main__":
    main({"map": fast, "literal": literal, "test": with_test}, SFREQ)
