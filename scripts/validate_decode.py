"""Measure decode with shuffled labels: its level, and the false alarms of its group t-test.

Each simulated subject has 10 targets with a real effect and 40 standards, 3 correlated channels and
2 samples, and then has the labels shuffled. Decoding is the slow part, so groups are drawn from one
pool of independent subjects, without replacement within a group. Groups thus overlap, and the
rate's error is that of the pool, which a bootstrap of the pool estimates.
"""

import mne
import numpy as np
from scipy import stats

import erpkit
from erpkit_decoding import Decode

POOL, GROUP, TARGETS, TRIALS = 400, 12, 10, 50
INFO = mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")


def shuffled_subject(rng: np.random.Generator) -> tuple[float, float]:
    """Return one subject's auc and peak_auc."""
    trials = rng.normal(size=(TRIALS, 3, 2)) + rng.normal(size=(TRIALS, 1, 2))
    trials[:TARGETS, 2] += 2
    sides = np.split(rng.permutation(trials) * 1e-6, [TARGETS])
    a, b = (erpkit.Waveform.from_mne(mne.EpochsArray(x, INFO, verbose="error")) for x in sides)
    decode = Decode(random_state=int(rng.integers(2**32)))
    rows = decode.measure(erpkit.Waveform.combine("shuffled", [(1, a), (-1, b)])).measurements
    return rows[0].value, rows[1].value


def false_alarms(pool: np.ndarray, n_groups: int, rng: np.random.Generator) -> float:
    """Return the share of groups whose two-sided t-test against 0.5 has p below 0.05."""
    groups = np.array([rng.choice(pool, GROUP, replace=False) for _ in range(n_groups)])
    return np.mean(stats.ttest_1samp(groups, 0.5, axis=1).pvalue < 0.05)


def main() -> None:
    """Print the figures of docs/methods/decode.md."""
    rng = np.random.default_rng(0)
    auc, peak = np.transpose([shuffled_subject(rng) for _ in range(POOL)])
    for name, pool in ("auc", auc), ("peak_auc", peak):
        rate = false_alarms(pool, 20_000, rng)
        error = np.std([false_alarms(rng.choice(pool, POOL), 2000, rng) for _ in range(20)])
        print(
            f"{name}: mean {pool.mean():.4f} (SE {stats.sem(pool):.4f}), "
            f"false alarms {rate:.1%} (SE {error:.1%})"
        )


if __name__ == "__main__":
    main()
