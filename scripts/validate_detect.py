"""Validate detect: python scripts/validate_detect.py [simulated] [precise] [hubs] [hard] [real].

By default it runs all five. `real` needs the test data (docs/reference/testing.md).
Set OMP_NUM_THREADS=1.
The exit status is 1 if false alarms pass 7% outside `hard`, or the real P300 is missed.
"""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_detection import Detect, permutation
from erpkit_gabriel import GabrielHubs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated_people as people
import synthetic

DATA = Path(os.environ.get("ERPKIT_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
PERMUTATIONS = 199
TESTS = [
    Detect(test=test, window=people.WINDOW, permutations=PERMUTATIONS)
    for test in ("max-t", "fdr", "cluster")
]
NULLS, RESPONDERS, AMPLITUDE = 1000, 300, 6.0
DIGITS = {"10": 6, "11": 1, "12": 7, "21": 1}


def verdicts(sets: list[np.ndarray], rng: np.random.Generator) -> list[bool]:
    """Run the three tests on arrays, and then an uncorrected t-test at each sample."""
    sizes = [len(trials) for trials in sets]
    draws = permutation.arrangements(sizes, PERMUTATIONS, rng)
    t = next(permutation.t_values(sets, draws[:1]))
    found = [test.p_values(sets, draws).min() <= 0.05 for test in TESTS]
    return [*found, np.abs(t).max() > permutation.critical_t(sizes, 0.05)]


def person(rng: np.random.Generator, amplitude: float, design: str, **settings: float) -> list:
    """Simulate one person and test them."""
    if design == "single":
        sets = [people.noise(rng, 30) + amplitude * people.RESPONSE]
        return verdicts([sets[0][:, people.TESTED]], rng)
    trials, deviant = people.oddball(rng, amplitude=amplitude, **settings)
    if design == "random":
        deviant = rng.permutation(deviant)
        trials = people.noise(rng, len(trials)) + amplitude * np.outer(deviant, people.RESPONSE)
    sets = [trials[deviant], trials[~deviant]]
    if design == "paired":
        sets = [trials[deviant] - trials[np.flatnonzero(deviant) - 1]]
    if design == "hubs":
        waveform = people.contrast(*sets, selector=GabrielHubs())
        with erpkit.scope(seed=int(rng.integers(2**31))):
            found = [test.evaluate(waveform).measurements[1].value for test in TESTS]
        kept = [
            x[side.selected, people.TESTED] for x, side in zip(sets, waveform.sides, strict=True)
        ]
        return [*found, min(map(len, kept)) > 1 and verdicts(kept, rng)[0]]
    return verdicts([x[:, people.TESTED] for x in sets], rng)


def row(label: str, design: str = "labels", power: bool = True, **settings: float) -> bool:
    """Print false alarms and power, and tell whether the three tests stay within 7%."""
    rng = np.random.default_rng(list(label.split(";")[0].encode()))
    alarms = np.mean([person(rng, 0, design, **settings) for _ in range(NULLS)], axis=0)
    cells = [f"{rate:.1%}" for rate in alarms]
    if power:
        hits = [person(rng, AMPLITUDE, design, **settings) for _ in range(RESPONDERS)]
        cells = [f"{a} / {b:.0%}" for a, b in zip(cells, np.mean(hits, axis=0), strict=True)]
    print("|", " | ".join([label, *cells]), "|", flush=True)
    return bool(alarms[:3].max() <= 0.07)


def simulated() -> bool:
    """Measure each design that the tests accept."""
    return all([
        row("100 deviants, 100 standards; in random order", "random", share=0.5),
        row("30 deviants, 170 standards"),
        row("30 and 170, blinks in 5% of trials", blinks=0.05),
        row("30 pairs", "paired"),
        row("30 trials of one condition", "single"),
    ])  # fmt: skip


def precise() -> bool:
    """Measure the usual oddball's false alarms in more people, for a standard error of 0.4%."""
    rng = np.random.default_rng(0)
    alarms = np.mean([person(rng, 0, "labels") for _ in range(3 * NULLS)], axis=0)
    print(f"30 deviants, 170 standards, {3 * NULLS} more people:", alarms.round(4))
    return bool(alarms[:3].max() <= 0.07)


def hubs() -> bool:
    """Measure the whole feature with `gabriel-hubs` as the selector."""
    print("In the next row, the last column is max-t on the hubs alone, which detect avoids.")
    return row("30 and 170, with gabriel-hubs", "hubs")


def hard() -> bool:
    """Measure what the tests do not promise."""
    row("100 deviants, 100 standards; strictly alternating", share=0.5)
    row("30 and 170, deviants' noise 1.5 times as large", power=False, louder=1.5)
    row("30 and 170, deviants' noise half as large", power=False, louder=0.5)
    return True


def real() -> bool:
    """Find an adult's P300, lose it by shuffling labels, and guess four children's digits."""
    epochs = mne.read_epochs(DATA / "visual-oddball" / "oddball-epo.fif", verbose="error")
    sides = [erpkit.Waveform.from_mne(epochs[name]) for name in ("target", "standard")]
    waveform = erpkit.Waveform.combine("p300", [(1, sides[0]), (-1, sides[1])])
    window, found = (0.25, 0.5), []
    for test in TESTS:
        values = Detect(test=test.test, channels=["Pz"], window=window).apply(waveform)["value"]
        print(f"visual oddball, {test.test}: p = {values[0]:.3g}, onset {values[2]:.0f} ms")
        found.append(values[1] == 1)
    trials = epochs.get_data("Pz")[:, 0, erpkit.window_slice(epochs.times, window)] * 1e6
    rng = np.random.default_rng(0)
    shuffled = [verdicts(np.split(rng.permutation(trials), 2), rng) for _ in range(NULLS)]
    print("with shuffled labels:", (rates := np.mean(shuffled, axis=0)))
    for limit in 150, 100:
        guess_number(limit)
    return all(found) and bool(rates[:3].max() <= 0.07)


def guess_number(limit: float) -> None:
    """Print each child's largest P300, and the test of each digit against the other eight."""
    digits, channels = range(1, 10), ["Fz", "Cz", "Pz"]
    at = {"channels": ["Pz"], "window": [0.3, 0.6]}
    print(f"guess the number, with rejection at {limit} µV")
    with tempfile.TemporaryDirectory() as folder:
        table = synthetic.run(
            folder,
            data={"path": DATA / "guess-number" / "*_{subject}.vhdr"},
            conditions={f"d{n}": n for n in digits}
            | {f"not{n}": [m for m in digits if m != n] for n in digits},
            contrasts={f"digit{n}": f"d{n} - not{n}" for n in digits},
            epochs={"window": [-0.2, 0.8]},
            pipeline={
                "preprocess": [{"use": "filter", "low": 0.1, "high": 30}],
                "reject": [{"use": "amplitude", "limit": limit, "channels": channels}],
            },
            features={
                "size": {"use": "mean-amplitude", **at},
                "test": {"use": "detect", "permutations": 20_000, **at},
            },
        ).features
    table["digit"] = table["waveform"].str[-1].astype(int)
    for child, rows in table.groupby("subject"):
        size, p = (
            rows[rows["measure"] == m].set_index("digit") for m in ("mean_amplitude", "p_value")
        )
        own = DIGITS[child]
        print(
            f"child {child} thought of {own} ({size['n_trials'][own]} trials, "
            f"{size['value'][own]:.1f} µV, rank {size['value'].rank(ascending=False)[own]:.0f}, "
            f"p = {p['value'][own]:.3f}); largest P300: {size['value'].idxmax()}; "
            f"p up to 0.06: {p['value'][p['value'] <= 0.06].round(3).to_dict()}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, precise, hubs, hard, real)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    print("| false alarms / power | max-t | fdr | cluster | uncorrected |")
    passed = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(passed))
