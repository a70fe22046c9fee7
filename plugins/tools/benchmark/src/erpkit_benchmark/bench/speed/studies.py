"""Time whole ``erpkit run`` commands: against the plain script, and as a study grows."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import erpkit
from erpkit_benchmark.bench.speed import plain, recordings
from erpkit_benchmark.bench.speed.process import Usage, measure
from erpkit_benchmark.bench.speed.rows import agreement, ratio_row, usage_rows
from erpkit_benchmark.bench.suite import Row

# In µV.
TOLERANCE = 1e-4
SCRIPT, _NINE, _ONE = "MNE script", "erpkit", "erpkit, one variant"
_RERUN = "erpkit, new window"


def run(study: Path, cold: bool = True) -> Usage:
    """Time a study with one job and no report, by default from an empty cache."""
    if cold:
        shutil.rmtree(study.parent / "results", ignore_errors=True)
    return measure("-m", "erpkit", "run", study, "--jobs", 1, "--no-report")


def against_script(data: Path, rounds: int, progress: Callable[[str], None]) -> Iterator[Row]:
    """Alternate the script with erpkit: nine variants, a new window from the cache, one variant."""
    used: dict[str, list[Usage]] = {name: [] for name in (SCRIPT, _NINE, _RERUN, _ONE)}
    gaps = []
    for number in range(1, rounds + 1):
        progress(f"study, round {number} of {rounds}")
        used[SCRIPT].append(measure("-P", plain.__file__, data, data / "script"))
        used[_NINE].append(run(recordings.study(data, 9)))
        gaps.append(largest_difference(data / "results", data / "script"))
        used[_RERUN].append(run(recordings.study(data, 9, (0.12, 0.22)), cold=False))
        used[_ONE].append(run(recordings.study(data, 1)))
    yield agreement("study", _NINE, max(gaps), TOLERANCE, "µV, over every average and measure")
    times = {name: [usage.time for usage in usages] for name, usages in used.items()}
    for name in _NINE, _RERUN:
        yield ratio_row("study", name, "times as fast", times[SCRIPT], times[name], SCRIPT)
    yield ratio_row("study", _NINE, "time ratio", times[_NINE], times[_ONE], _ONE)
    for name, usages in used.items():
        yield from usage_rows("study", name, usages)


def _table(file: Path, keys: Sequence[str], subject: str | None) -> pd.DataFrame:
    table = pd.read_csv(file, sep="\t", dtype=dict.fromkeys(keys, str))
    return (table[table["subject"] == subject] if subject else table).set_index(list(keys))


def paired_averages(
    results: Path, script: Path, keys: Sequence[str], subject: str | None = None
) -> Iterator[tuple[mne.Evoked, mne.Evoked]]:
    """Yield each of erpkit's averages with the script's, for one `subject` or for all."""
    files = _table(results / "waveforms.tsv", keys, subject)["file"].drop_duplicates()
    if sorted(files.index) != sorted(_table(script / "features.tsv", keys, subject).index):
        raise erpkit.DataError("erpkit and the script did not measure the same variants.")
    for key, file in files.items():
        peers = mne.read_evokeds(script / f"sub-{'_'.join(key)}_ave.fif", verbose="error")
        ours = [
            average.pick("eeg") for average in mne.read_evokeds(results / file, verbose="error")
        ]
        yield from zip(ours, peers, strict=True)


def largest_difference(
    results: Path,
    script: Path,
    keys: Sequence[str] = ("subject", "reference", "electrodes"),
    subject: str | None = None,
) -> float:
    """Compare every sample of every average, and the measures, in µV. Trial counts must match."""
    ours, theirs = (_table(folder / "features.tsv", keys, subject) for folder in (results, script))
    gaps = [(ours["value"] - theirs["value"]).abs().max(skipna=False)]
    for a, b in paired_averages(results, script, keys, subject):
        if a.comment != "mmn" and a.nave != b.nave:
            raise erpkit.DataError(f"erpkit and the script kept different trials of {a.comment}.")
        gaps.append(1e6 * np.abs(a.data - b.get_data(a.ch_names)).max())
    return float(np.max(gaps))


def many_subjects(data: Path, times: int, progress: Callable[[str], None]) -> Iterator[Row]:
    """Run the study, and then one with `times` as many subjects."""
    few, used = len(list(data.glob("sub-*_raw.fif"))), {}
    for count in few, few * times:
        progress(f"subjects, {count}")
        folder = recordings.repeat(data, data.with_name(f"subjects-{count}"), count)
        used[f"erpkit, {count} subjects"] = run(recordings.study(folder, 9))
        shutil.rmtree(folder)
    (small, before), (large, after) = used.items()
    yield ratio_row("subjects", large, "time ratio", [after.time], [before.time], small)
    yield ratio_row("subjects", large, "memory ratio", [after.memory], [before.memory], small)
    for name, usage in used.items():
        yield from usage_rows("subjects", name, [usage])


def many_variants(data: Path, variants: int, progress: Callable[[str], None]) -> Iterator[Row]:
    """Run one subject through the nine variants times many rejection limits."""
    progress(f"variants, {variants} or more")
    folder = recordings.repeat(data, data.with_name("variants"), 1)
    usage = run(recordings.study(folder, variants))
    count = len(pd.read_csv(folder / "results" / "features.tsv", sep="\t"))
    shutil.rmtree(folder)
    yield from usage_rows("variants", f"erpkit, {count} variants of one subject", [usage])
