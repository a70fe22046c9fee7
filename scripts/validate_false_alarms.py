"""Measure every group test's false alarms on null studies with the covariances of real data.

python scripts/validate_false_alarms.py [NAME ...] [--studies 1000]

It prints the rows of the table in docs/evidence/false-alarms.md. It needs the recordings
``novelty-adults`` (see docs/reference/testing.md).
Each name and design has its own seed, so a row is the same when run alone.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import validate_jackknife

import erpkit
import erpkit_group
from erpkit_group import clusters, joint_test, max_t, pointwise, samples
from erpkit_trial_model import TrialModel

DATA = Path(os.environ.get("ERPKIT_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
CHANNELS = ["F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
CZ = CHANNELS.index("Cz")
WINDOW, ALPHA, PERMUTATIONS = (0.18, 0.32), 0.05, 20
NEIGHBOURS = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]], dtype=bool)  # Fz, Cz and Pz
WARNING = re.compile(r"size.*(variance|SD|spread)")


@dataclass(frozen=True)
class Design:
    """Two groups, which a test without groups takes together."""

    first: int
    second: int
    spread: float = 1
    """The first group's SD over the second's."""

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self.first + self.second

    @property
    def balanced(self) -> bool:
        """Whether the groups are alike, so that tests without groups are run too."""
        return self.first == self.second

    def table(self, values: np.ndarray, factor: str = "channel") -> pd.DataFrame:
        """Make a long table of shape (n_subjects,) or (n_subjects, n_levels)."""
        subject, level = np.indices(values.reshape(self.n, -1).shape).reshape(2, -1)
        group = np.where(subject < self.first, "a", "b")
        columns = {"subject": subject, "group": group, factor: level, "value": values.ravel()}
        return pd.DataFrame(columns)

    def draw(self, real: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw normal subjects with mean 0 and the covariance of `real`'s rows."""
        weights = rng.normal(size=(self.n, len(real))) / np.sqrt(len(real) - 1)
        weights[: self.first] *= self.spread
        return np.tensordot(weights, real - real.mean(axis=0), 1)


DESIGNS = [Design(6, 6), Design(16, 16), Design(8, 24), Design(8, 24, spread=2)]


@dataclass(frozen=True)
class Verdict:
    """What one test said about one study."""

    label: str
    p: float
    warned: bool

    @classmethod
    def of(cls, label: str, row: Mapping[str, Any], column: str = "p") -> Verdict:
        """Read a row of a statistic's table."""
        return cls(label, row[column], bool(WARNING.search(str(row.get("note", "")))))


@dataclass(frozen=True)
class Real:
    """The real subjects. Each array's first axis is theirs."""

    conditions: np.ndarray
    """Mean amplitudes in µV at Cz, of novel and of standard."""
    amplitudes: np.ndarray
    """Mean amplitudes in µV of novel less standard, at the nine channels."""
    variants: np.ndarray
    """The same at Fz, Cz and Pz, in each of three windows."""
    waveforms: np.ndarray
    """Novel less standard in volts, at Fz, Cz and Pz, every 20 ms from 100 to 400 ms."""
    cz: np.ndarray
    """Novel less standard in µV at Cz, at the times of ``validate_jackknife``."""


@cache
def real() -> Real:
    """Read the averages, and subtract their baselines."""
    subjects = []
    for path in sorted((DATA / "novelty-adults").glob("*-ave.fif")):
        pair = mne.read_evokeds(path, ["novel", "standard"], baseline=(-0.2, 0))
        subjects.append([evoked.get_data(CHANNELS) for evoked in pair])
    if not subjects:
        sys.exit(f"There is no novelty-adults in {DATA}. See docs/reference/testing.md.")
    data, times = np.array(subjects), pair[0].times
    difference, midline = data[:, 0] - data[:, 1], slice(1, None, 3)

    def mean(waves: np.ndarray, window: tuple[float, float] = WINDOW) -> np.ndarray:
        return 1e6 * waves[..., erpkit.window_slice(times, window)].mean(axis=-1)

    windows = [WINDOW, (0.2, 0.26), (0.25, 0.35)]
    return Real(
        conditions=mean(data[:, :, CZ]),
        amplitudes=mean(difference),
        variants=np.hstack([mean(difference[:, midline], window) for window in windows]),
        waveforms=difference[:, midline, erpkit.window_slice(times, (0.1, 0.4))][..., ::10],
        cz=1e6
        * np.array([np.interp(validate_jackknife.TIMES, times, x) for x in difference[:, CZ]]),
    )


def rows_of(statistic: erpkit.Statistic, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Make one test, and return the rows of its main table."""
    found = statistic.test(table)
    return (found.table if isinstance(found, erpkit.Outcome) else found).to_dict("records")


def t_test(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Test the amplitude at Cz."""
    values = design.draw(real().amplitudes[:, CZ], rng)
    paired = design.table(design.draw(real().conditions, rng), "waveform")
    if design.balanced:
        (row,) = rows_of(erpkit_group.TTest(), design.table(values))
        yield Verdict.of("`t-test`, one sample", row)
        (row,) = rows_of(erpkit_group.TTest(within="waveform"), paired)
        yield Verdict.of("`t-test`, paired", row)
    (row,) = rows_of(erpkit_group.TTest(between="group"), design.table(values))
    yield Verdict.of("`t-test`, Welch", row)


def equivalence(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Put the true mean, or the groups' difference, at a bound of two SDs."""
    bound = 2 * real().amplitudes[:, CZ].std(ddof=1)
    values = design.draw(real().amplitudes[:, CZ], rng)
    if design.balanced:
        (row,) = rows_of(erpkit_group.TTest(equivalence=bound), design.table(values + bound))
        yield Verdict.of("`t-test`, equivalence, one sample", row, "p_equivalence")
    values[: design.first] += bound
    (row,) = rows_of(erpkit_group.TTest(equivalence=bound, between="group"), design.table(values))
    yield Verdict.of("`t-test`, equivalence, Welch", row, "p_equivalence")


def rm_anova(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Test nine channels, without groups."""
    if design.balanced:
        table = design.table(design.draw(real().amplitudes, rng))
        (row,) = rows_of(erpkit_group.RmAnova(within=["channel"]), table)
        yield Verdict.of("`rm-anova`, no groups", row, "p_gg")


def factorial(kind: str, design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Test nine channels by two groups."""
    method = {"rm-anova": erpkit_group.RmAnova, "mixed-model": erpkit_group.MixedModel}[kind]
    table = design.table(design.draw(real().amplitudes, rng))
    for row in rows_of(method(within=["channel"], between=["group"]), table):
        effect = {"channel": "within", "group": "between"}.get(row["effect"], "interaction")
        corrected = kind == "rm-anova" and effect != "between"
        yield Verdict.of(f"`{kind}`, {effect}", row, "p_gg" if corrected else "p")


def correlation(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Relate the amplitude at Cz to an independent, skewed score."""
    if not design.balanced:
        return
    table = design.table(design.draw(real().amplitudes[:, CZ], rng))
    table["score"] = rng.lognormal(sigma=0.5, size=design.n)
    for method in ("pearson", "spearman"):
        (row,) = rows_of(erpkit_group.Correlation(against="score", method=method), table)
        yield Verdict.of(f"`correlation`, {method.title()}", row)


def cluster_test(method: str, design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Test the waveforms. Any significant cluster or point is a false alarm."""
    data = design.draw(real().waveforms, rng)
    varies = np.ones(data.shape[1:], dtype=bool)
    for kind, between in kinds(design):
        parts = np.split(data, [design.first]) if between else [data]
        shared = {"permutations": PERMUTATIONS, "seed": int(rng.integers(2**32))}
        if method == "cluster":
            found = clusters.permute(parts, varies, NEIGHBOURS, threshold=0.05, **shared)
        else:
            found = pointwise.permute_points(
                parts, varies, NEIGHBOURS, enhance=method == "tfce", alpha=ALPHA, **shared
            )
        warned = bool(between and samples.unequal_groups(*parts))
        yield Verdict(f"`cluster-test`, `{method}`, {kind}", found.p.min(initial=1), warned)


def multiverse(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Test nine variants, jointly and singly."""
    values, first = design.draw(real().variants, rng).T, np.arange(design.n) < design.first
    for kind, between in kinds(design):
        if between:
            found = max_t.permute_groups(values, first, 200, rng)
        else:
            found = max_t.flip_signs(values, 200, rng)
        warned = bool(between and joint_test.unequal_groups(values, first))
        yield Verdict(f"`multiverse`, joint, {kind}", found.p_joint, warned)
        yield Verdict(f"`multiverse`, any `p_adjusted`, {kind}", found.p_adjusted.min(), warned)


def trial_model(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Add simulated trials, 10 in each condition with an SD of 5 µV, to the subjects' means."""
    means = design.table(design.draw(real().conditions, rng), "waveform")
    means["waveform"] = np.where(means["waveform"], "standard", "novel")
    table = means.loc[means.index.repeat(10)].reset_index(drop=True)
    spread = np.where(table["group"] == "a", design.spread, 1)
    table["value"] += 5 * spread * rng.normal(size=len(table))
    model = TrialModel(formula="value ~ waveform * group + (1 + waveform | subject)")
    for row in rows_of(model, table):
        effect = {"waveform": "within", "group": "between"}.get(row["effect"], "interaction")
        yield Verdict.of(f"`trial-model`, {effect}", row)


def jackknife(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Compare retrieved latencies of waves that share the real grand average."""
    waves, other = (real().cz.mean(axis=0) + design.draw(real().cz, rng) for _ in range(2))
    for name, (feature, measure) in validate_jackknife.LATENCIES.items():
        scores = partial(validate_jackknife.scores, feature=feature, measure=measure)
        if design.balanced:
            differences = scores(waves) - scores(other)
            yield Verdict(f"`jackknife`, {name}, paired", p_of(differences), warned=False)
        groups = map(scores, np.split(waves, [design.first]))
        yield Verdict(f"`jackknife`, {name}, Welch", p_of(*groups), warned=False)


def localizer(design: Design, rng: np.random.Generator) -> Iterator[Verdict]:
    """Compare means around the peak of all the data. With no wave, the window is most free."""
    waves, other = (design.draw(real().cz, rng) for _ in range(2))
    if design.balanced:
        for label, second, located in (
            ("paired", other, waves + other),
            ("misused: unequal noise", 2 * other, waves + 2 * other),
            ("misused: one of the two", other, waves),
        ):
            differences = validate_jackknife.window_means(waves - second, located)
            yield Verdict(f"`group-peak`, `localizer`, {label}", p_of(differences), warned=False)
    groups = np.split(validate_jackknife.window_means(waves, waves), [design.first])
    yield Verdict("`group-peak`, `localizer`, Welch", p_of(*groups), warned=False)


def p_of(*values: np.ndarray) -> float:
    """Return ``t-test``'s p for one sample or for two, which is NaN if they have no scores."""
    if np.isnan(np.concatenate(values)).any():
        return np.nan
    test: Any = samples.one_sample if len(values) == 1 else samples.welch
    return test(*values).get("p", np.nan)


def kinds(design: Design) -> list[tuple[str, str | None]]:
    """Return the labels and the values of ``between`` that suit a design."""
    return [("one sample", None)] * design.balanced + [("groups", "group")]


Study = Callable[[Design, np.random.Generator], Iterator[Verdict]]
STUDIES: dict[str, Study] = {
    "t-test": t_test,
    "equivalence": equivalence,
    "rm-anova": rm_anova,
    "split-plot": partial(factorial, "rm-anova"),
    "mixed-model": partial(factorial, "mixed-model"),
    "correlation": correlation,
    "cluster": partial(cluster_test, "cluster"),
    "tfce": partial(cluster_test, "tfce"),
    "max-t": partial(cluster_test, "max-t"),
    "multiverse": multiverse,
    "trial-model": trial_model,
    "jackknife": jackknife,
    "localizer": localizer,
}


def percent(flags: Any) -> str:
    """Write the share that is true."""
    return f"{100 * np.mean(flags):.1f}"


def measure(name: str, studies: int) -> Iterator[list[str]]:
    """Yield the cells of each of a name's rows."""
    found: dict[str, dict[Design, list[Verdict]]] = defaultdict(lambda: defaultdict(list))
    for number, design in enumerate(DESIGNS):
        rng = np.random.default_rng([zlib.crc32(name.encode()), number])
        for _ in range(studies):
            # The rows' notes repeat the warnings, which need not be printed.
            with erpkit.scope(notes=[]):
                for verdict in STUDIES[name](design, rng):
                    found[verdict.label][design].append(verdict)
    for label, every in found.items():
        by_design = {d: [one for one in own if not np.isnan(one.p)] for d, own in every.items()}
        if min(counts := [len(own) for own in by_design.values()]) < studies:
            print(f"{label}: rates are of the {counts} studies that gave a p.", file=sys.stderr)
        alarms = {d: np.array([one.p <= ALPHA for one in own]) for d, own in by_design.items()}
        cells = [percent(alarms[design]) if design in alarms else "" for design in DESIGNS]
        if DESIGNS[-1] in alarms:
            warned = np.array([one.warned for one in by_design[DESIGNS[-1]]])
            yield [label, *cells, percent(warned), percent(alarms[DESIGNS[-1]] & ~warned)]
        else:
            yield [label, *cells, "", ""]


def main() -> None:
    """Print the chosen rows, and on stderr what each name cost."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--studies", type=int, default=1000)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(STUDIES):
        parser.error(f"There is no {', '.join(sorted(unknown))}. Use {', '.join(STUDIES)}.")
    mne.set_log_level("error")
    for name in arguments.names or STUDIES:
        start = time.process_time()
        for cells in measure(name, arguments.studies):
            print(f"| {' | '.join(cells)} |", flush=True)
        print(f"{name}: {time.process_time() - start:.1f} s of processor time", file=sys.stderr)


if __name__ == "__main__":
    main()
