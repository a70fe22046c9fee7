"""Time multiverses: against the plain script, with many subjects, and with two jobs."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import erpkit
from erpkit_benchmark.bench.speed import plain_multiverse as peer
from erpkit_benchmark.bench.speed import recordings
from erpkit_benchmark.bench.speed.process import Usage, measure
from erpkit_benchmark.bench.speed.rows import agreement, ratio_row, usage_rows
from erpkit_benchmark.bench.speed.studies import SCRIPT, TOLERANCE, run
from erpkit_benchmark.bench.suite import Row

_STUDY = """\
simulated = true

[data]
path = "sub-{subject}_raw.fif"

[conditions]
deviant = "deviant"
standard = "standard"

[contrasts]
mmn = "deviant - standard"

[epochs]
window = [-0.2, 0.6]
baseline = { choice = "baseline" }

[pipeline]
preprocess = [{ use = "filter", low = { choice = "highpass" }, high = { choice = "lowpass" } }]
electrodes = "64"
reject = [{ use = "amplitude", limit = { choice = "limit" } }]

[features.mmn]
use = "mean-amplitude"
channels = [{ choice = "site" }]
window = { choice = "window" }

[compare]
"""
_STATISTIC = '\n[statistics.robust]\nuse = "multiverse"\nfeature = "mmn"\n'

Choices = Mapping[str, Sequence[object] | Mapping[str, Sequence[float]]]
CHOICES: Choices = {
    "highpass": peer.HIGH_PASSES,
    "lowpass": peer.LOW_PASSES,
    "baseline": peer.BASELINES,
    "reference": peer.REFERENCES,
    "limit": peer.LIMITS,
    "window": peer.WINDOWS,
    "site": peer.SITES,
}
"""1,296 variants."""
MORE_CHOICES: Choices = {
    **CHOICES,
    "window": peer.WINDOWS | {"wide": (0.125, 0.275), "narrow": (0.175, 0.225)},
    "site": (*peer.SITES, "Cz"),
}
"""3,240 variants."""


def study(folder: Path, choices: Choices, statistic: bool = False) -> Path:
    """Write one study file that compares every combination of `choices`."""
    text = _STUDY
    for name, levels in choices.items():
        if isinstance(levels, Mapping):
            pairs = ", ".join(f"{label} = {list(edges)}" for label, edges in levels.items())
            text += f"{name} = {{ {pairs} }}\n"
        else:
            text += f"{name} = {json.dumps(levels)}\n"
    file = folder / "study.toml"
    file.write_text(text + _STATISTIC * statistic, "utf-8")
    return file


def against_script(data: Path, rounds: int, progress: Callable[[str], None]) -> Iterator[Row]:
    """Alternate the script with erpkit, and weigh what erpkit leaves on the disk."""
    script, ours, gaps = [], [], []
    for number in range(1, rounds + 1):
        progress(f"multiverse, round {number} of {rounds}")
        script.append(measure("-P", peer.__file__, data, data / "script"))
        ours.append(run(study(data, CHOICES)))
        gaps.append(largest_difference(data / "results", data / "script"))
    yield agreement("multiverse", "erpkit", max(gaps), TOLERANCE, "µV, over every variant")
    over, under = ([usage.time for usage in usages] for usages in (script, ours))
    yield ratio_row("multiverse", "erpkit", "times as fast", over, under, SCRIPT)
    left = sum(file.stat().st_size for file in (data / "results").rglob("*") if file.is_file())
    given = sum(file.stat().st_size for file in data.glob("sub-*"))
    note = f"{left / 1e6:.0f} MB against {given / 1e6:.0f} MB"
    yield Row("multiverse", "erpkit", "disk ratio", left / given, n=1, note=note)
    yield from usage_rows("multiverse", SCRIPT, script)
    yield from usage_rows("multiverse", "erpkit", ours)


def _table(file: Path) -> pd.DataFrame:
    """Read a table, indexed by subject and by the choices that it has."""
    table = pd.read_csv(file, sep="\t")
    return table.set_index([key for key in peer.KEYS if key in table]).sort_index()


def largest_difference(results: Path, script: Path) -> float:
    """Compare every variant's value, in µV. Both conditions' trial counts must match."""
    ours, theirs = _table(results / "features.tsv"), _table(script / "features.tsv")
    if not ours.index.equals(theirs.index):
        raise erpkit.DataError("erpkit and the script did not measure the same variants.")
    trials = _table(results / "trials.tsv")
    for condition in "deviant", "standard":
        kept = theirs[[condition]].join(trials.loc[trials["condition"] == condition, "kept"])
        if (kept[condition] != kept["kept"]).any():
            raise erpkit.DataError(f"erpkit and the script kept different trials of {condition}.")
    return float((ours["value"] - theirs["value"]).abs().max(skipna=False))


@dataclass(frozen=True)
class Reported:
    """A run with the ``multiverse`` statistic and the report."""

    subjects: int
    usage: Usage
    values: pd.Series

    @property
    def name(self) -> str:
        """The label of its rows."""
        return f"erpkit, {self.subjects} subjects by {len(self.values) // self.subjects} variants"


def reported(data: Path, subjects: int, choices: Choices, jobs: int = 1) -> Reported:
    """Run the first `subjects` of `data` from an empty cache, and delete the results."""
    folder = recordings.repeat(data, data.with_name("reported"), subjects)
    try:
        usage = measure("-m", "erpkit", "run", study(folder, choices, True), "--jobs", jobs)
        for name in "report.html", "statistics/robust-joint.tsv":
            if not (folder / "results" / name).exists():
                raise erpkit.DataError(f"The run did not write {name}.")
        return Reported(subjects, usage, _table(folder / "results" / "features.tsv")["value"])
    finally:
        shutil.rmtree(folder)


def growth(few: Reported, many: Reported) -> Iterator[Row]:
    """Yield the cost of many subjects against that of few."""
    before, after = few.usage, many.usage
    yield ratio_row("large", many.name, "time ratio", [after.time], [before.time], few.name)
    yield ratio_row("large", many.name, "memory ratio", [after.memory], [before.memory], few.name)
    for one in few, many:
        yield from usage_rows("large", one.name, [one.usage])


def two_jobs(one: Reported, two: Reported) -> Iterator[Row]:
    """Yield the time of two jobs against that of one. Their values must be the very same."""
    if not one.values.equals(two.values):
        raise erpkit.DataError("Two jobs and one job gave different values.")
    names = f"{one.name}, one job", f"{two.name}, two jobs"
    yield ratio_row("jobs", names[1], "times as fast", [one.usage.time], [two.usage.time], names[0])
    for name, usage in zip(names, (one.usage, two.usage), strict=True):
        yield Row("jobs", name, "time", usage.time, n=1)
