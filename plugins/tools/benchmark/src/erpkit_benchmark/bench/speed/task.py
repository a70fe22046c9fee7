"""What the programs that time one method share. Their arguments are TASK TRIALS SAMPLES SEED."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from erpkit_recipes.simulation import pink

Task = Callable[[np.ndarray], dict[str, float]]


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """Return the result, and the median processor time in seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, float(np.median(seconds))


def as_epochs(trials: np.ndarray, sfreq: float, start: float = 0) -> mne.EpochsArray:
    """Wrap one channel's trials, of shape (n_trials, n_times), in µV."""
    return mne.EpochsArray(
        trials[:, None] * 1e-6, mne.create_info(["Fz"], sfreq, "eeg"), tmin=start
    )


def main(tasks: dict[str, Task], sfreq: float) -> None:
    """Run the named task on simulated 1/f noise of 10 µV, and print what it found as JSON."""
    mne.set_log_level("error")
    count, samples, seed = map(int, sys.argv[2:])
    trials = 10 * pink(np.random.default_rng(seed), count, samples, sfreq).astype(float)
    try:
        print(json.dumps(tasks[sys.argv[1]](trials)))
    except ModuleNotFoundError as error:
        sys.exit(f"This part needs {error.name}: pip install {str(error.name).replace('_', '-')}")
