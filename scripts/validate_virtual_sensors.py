"""Measure how well virtual-sensors recovers simulated dipoles.

Usage: python scripts/validate_virtual_sensors.py TEST_DATA_FOLDER
"""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import erpkit
from erpkit_virtual_sensors import VirtualSensors

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated_meg as meg

PEOPLE, TRIALS, BACKGROUND = 10, 100, 100


def main(data: Path) -> None:
    """Print a row for each kind of sensor, with and without background brain activity."""
    helmets, rng = meg.helmets(data), np.random.default_rng(0)
    print("sensors, background nAm, median mm, largest mm, within 5 mm, lowest r, CPU s a fit")
    for name, sensors in ("kit", "axial"), ("vectorview", "grad"), ("vectorview", "mag"):
        info = helmets[name]
        shell = rng.normal(size=(BACKGROUND, 3))
        shell *= 0.06 / np.linalg.norm(shell, axis=1, keepdims=True)
        others = meg.forward(info, meg.centre_of(info) + shell).reshape(info["nchan"], -1)
        truths = meg.TRUTH + rng.normal(0, 0.005, (PEOPLE, 2, 3))
        fields = [meg.patterns(info, truth) for truth in truths]
        for background in 0, 2, 5:
            errors, correlations, seconds = [], [], []
            for seed, (truth, field) in enumerate(zip(truths, fields, strict=True)):
                epochs = meg.trials(info, field, TRIALS, seed, noise=1)
                activity = rng.normal(size=(TRIALS, others.shape[1], len(meg.TIMES)))
                epochs.get_data(copy=False)[:] += 1e-9 * background * others @ activity
                start = time.process_time()
                kept: list[Any] = []
                with erpkit.scope(kept=kept, notes=[]):
                    waves = VirtualSensors(sensors=sensors).apply(epochs).get_data().mean(axis=0)
                seconds.append(time.process_time() - start)
                errors += list(np.linalg.norm(kept[0][2]["positions"] - truth, axis=1))
                correlations += list(np.diag(np.corrcoef(waves, meg.WAVES), 2))
            mm = 1000 * np.array(errors)
            print(
                f"{sensors}, {background}, {np.median(mm):.1f}, {mm.max():.1f}, "
                f"{np.sum(mm < 5)}/{len(mm)}, {min(correlations):.3f}, {np.median(seconds):.2f}"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
