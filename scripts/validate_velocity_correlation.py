"""How often the velocity correlation's p is under 0.05 for two waveforms of simulated noise."""

from __future__ import annotations

import mne
import numpy as np
from scipy.signal import butter, sosfiltfilt

from erpkit_center_of_mass import CenterOfMass, VelocityCorrelation
from erpkit_recipes.simulation import Head, background

STUDIES, SUBJECTS, SFREQ = 300, 12, 250


def main() -> None:
    """Correlate independent noise, low-passed at 6 Hz, over the paper's stage S2."""
    rng, head = np.random.default_rng(1), Head.wearing("biosemi32", mastoids=False, eyes=False)
    field, info, length = head.scattered_field(rng), head.info(SFREQ), 2 * SFREQ
    low_pass = butter(4, 6, fs=SFREQ, output="sos")
    statistic = VelocityCorrelation(waveforms=["a", "b"], windows=((0.35, 0.48), (0.35, 0.48)))
    times, p = np.arange(length) / SFREQ - 1, []
    for _ in range(STUDIES):
        noise = sosfiltfilt(low_pass, background(rng, field, 2 * SUBJECTS * length, SFREQ, 1e-6))
        whole = CenterOfMass().trajectory(mne.EvokedArray(noise - noise.mean(axis=0), info))
        group = {
            str(subject): {
                "a": {"times": times, "velocity": a},
                "b": {"times": times, "velocity": b},
            }
            for subject, (a, b) in enumerate(whole["velocity"].reshape(SUBJECTS, 2, length))
        }
        p.append(statistic.correlate(group).table["p"].iloc[0])
    print(f"p < 0.05 in {np.mean(np.less(p, 0.05)):.0%} of {STUDIES} simulated studies")


if __name__ == "__main__":
    main()
