"""Time MMR_TF against the literal method, on 600 simulated trials of 2,000 samples.

python scripts/bench_mmr_tf.py

Set OMP_NUM_THREADS=1. The literal method needs 1.5 GB. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from erpkit_mmr_tf import MmrTf
from erpkit_mmr_tf.probability import centre, probability_map, rebuild, typical
from erpkit_mmr_tf.wavelets import Morlet

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from literal_mmr_tf import burst, contrast, literal_maps, noise

SFREQ, TIMES = 1000, np.arange(-500, 1500) / 1000
WINDOW, BASELINE = slice(400, 1201), slice(400, 501)
FREQUENCIES = np.geomspace(1.94, 48.4, 128)


def fast_map(trials: np.ndarray, deviant: np.ndarray) -> np.ndarray:
    """Run every step from the trials to the probability map, with nothing computed beforehand."""
    morlet = Morlet(FREQUENCIES, 6, SFREQ, len(TIMES), WINDOW, BASELINE)
    spectra = morlet.spectra(rebuild(centre(trials), 1e-4))
    kept, rng = typical(morlet.energies(spectra), 2.5), np.random.default_rng(1)
    return probability_map(morlet, spectra[kept], deviant[kept], 1001, rng).probability


def literal_map(trials: np.ndarray, deviant: np.ndarray) -> np.ndarray:
    """Run the same steps on the transform of every trial."""
    rng = np.random.default_rng(1)
    return literal_maps(trials, deviant, FREQUENCIES, SFREQ, WINDOW, BASELINE, rng)[2]


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float, float]:
    """Return the result, the median CPU time in s, and the process's peak memory so far in MB."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, float(np.median(seconds)), peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> bool:
    """Print the measurements, and tell whether they meet the targets."""
    trials, deviant = noise(np.random.default_rng(0), 600, TIMES), np.arange(600) < 90
    trials[deviant] += burst(TIMES, 5, 0.25, 5)
    fast, ours, memory = timed(lambda: fast_map(trials, deviant), 5)
    print(f"map: {ours:.2f} s, {memory:.0f} MB")
    _, whole, most = timed(lambda: MmrTf().measure(contrast(trials, deviant, TIMES)), 3)
    print(f"map and 999 permutations: {whole:.2f} s, {most:.0f} MB")
    literal, theirs, peak = timed(lambda: literal_map(trials, deviant))
    gap = np.abs(fast - literal).max()
    print(f"literal map: {theirs:.1f} s, {peak:.0f} MB")
    print(f"{theirs / ours:.0f} times as fast; largest difference {gap:.1e}")
    pca = timed(lambda: rebuild(centre(trials), 1e-4), 5)[1]
    print(f"of the map's time, the PCA takes {pca:.2f} s")
    return theirs / ours >= 100 and memory < 500 and gap < 1e-8 and whole < 10


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
