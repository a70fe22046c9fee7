"""Hold ``distatis`` to the simulated infants of the ``mmr-tf`` recipe.

Prints each centroid's error with and without the paper's baseline, and then what pure noise gives.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

import erpkit
from erpkit_recipes.recipes import MmrTf

SEEDS = 1, 2, 3
BASELINE_MIDDLE = -0.05
WITHOUT_BASELINE = """
[features.unbaselined]
use = "mmr-tf"
channels = ["Cz"]
baseline = false
permutations = 19

[statistics.plain]
use = "distatis"
feature = "unbaselined"
regions.theta = { frequency = [2, 8], window = [0, 0.7] }
regions.gamma = { frequency = [25, 50], window = [0, 0.2] }
"""


def study(recipe: MmrTf) -> tuple[dict[str, erpkit.Outcome], pd.DataFrame]:
    """Return the statistics of a simulated study, and its responsive infants' mean bursts."""
    with tempfile.TemporaryDirectory() as folder:
        file = recipe.simulate(Path(folder))
        file.write_text(file.read_text("utf-8") + WITHOUT_BASELINE, "utf-8")
        bursts = pd.read_csv(Path(folder, "truth", "bursts.tsv"), sep="\t")
        truth = bursts.query("amplitude_uV > 0").groupby(["region", "waveform"]).mean()
        return erpkit.run(file, report=False).outcomes, truth


def recovery(noise: float) -> None:
    """Print the centroids' errors under this many µV of noise."""
    errors = []
    for seed in SEEDS:
        outcomes, truth = study(MmrTf(seed=seed, noise=noise))
        for name in "compromise", "plain":
            found = outcomes[name].table.set_index(["region", "waveform"]).loc[truth.index]
            octaves = np.log2(found["frequency_Hz"] / truth["frequency_Hz"]).abs()
            delays = (found["latency_ms"] - truth["latency_ms"]).abs()
            errors.append(pd.DataFrame({"statistic": name, "octaves": octaves, "ms": delays}))
            patches = ndimage.label(outcomes[name].arrays["masks_0"][0])[1]
            others = sum(r.startswith("region ") for r in outcomes[name].arrays["regions_0"])
            print(f"seed {seed}, {name}: theta in {patches} patches, {others} other regions")
    summary = pd.concat(errors).groupby(["statistic", "region"]).agg(["count", "median", "max"])
    print(summary.round(2))


def pure_noise() -> None:
    """Print how much of the map passes the threshold when no infant responds, and where."""
    outcomes, _ = study(MmrTf(unresponsive=99))
    for name in "compromise", "plain":
        arrays = outcomes[name].arrays
        above, slow = arrays["qle_0"] >= 0.8, arrays["frequencies_0"] < 8
        cycles = np.outer(arrays["frequencies_0"], arrays["times_0"] - BASELINE_MIDDLE)
        first_half = abs(cycles - 0.5) < 0.25
        print(f"noise, {name}: {above.mean():.1%} of the map in {ndimage.label(above)[1]} patches")
        if above[slow].any():
            print(
                f"Under 8 Hz, {first_half[slow][above[slow]].mean():.0%} of those points and "
                f"{first_half[slow].mean():.0%} of all are 0.25 to 0.75 cycles after the baseline."
            )


if __name__ == "__main__":
    for level in 5, 10:
        print(f"{level} µV of noise")
        recovery(level)
    pure_noise()
