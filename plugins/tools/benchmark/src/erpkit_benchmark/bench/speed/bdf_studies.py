"""Time studies of raw BDF files: against the plain script, with ICA, and an hour's recording."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import erpkit
from erpkit_benchmark.bench.speed import bdf_files, plain_bdf, recordings, studies
from erpkit_benchmark.bench.speed.process import measure
from erpkit_benchmark.bench.speed.rows import agreement, ratio_row, usage_rows
from erpkit_benchmark.bench.speed.studies import SCRIPT, run
from erpkit_benchmark.bench.suite import Row

# The timed script has MNE's own kernel, and its ICA learns from other samples. So its averages
# differ a little, and a trial at the limit may fall on the other side. Each is a share.
MOST_DIFFERENCE = 0.1
MOST_TRIALS = 0.02
_KEYS = ("subject", "reference")
_RERUN = "erpkit, new limit"


def against_script(
    data: Path, components: int, rounds: int, progress: Callable[[str], None]
) -> Iterator[Row]:
    """Alternate the script with erpkit. After an ICA, run again with another rejection limit."""
    scenario = "bdf-ica" if components else "bdf"
    script, ours, again, gaps = [], [], [], []
    for number in range(1, rounds + 1):
        progress(f"{scenario}, round {number} of {rounds}")
        script.append(measure("-P", plain_bdf.__file__, data, data / "script", components))
        ours.append(run(bdf_files.study(data, components)))
        gaps.append(relative_difference(data / "results", data / "script"))
        if components:
            again.append(run(bdf_files.study(data, components, limit=80), cold=False))
    if not components:
        progress("bdf, the script with erpkit's kernel")
        note = "µV, in the first subject, when the script has erpkit's kernel"
        yield agreement(scenario, "erpkit", _same_kernel(data), studies.TOLERANCE, note)
    note = "against the script as it was timed"
    yield agreement(scenario, "erpkit", max(gaps), MOST_DIFFERENCE, note, "relative difference")
    peer, first, second = ([usage.time for usage in usages] for usages in (script, ours, again))
    yield ratio_row(scenario, "erpkit", "times as fast", peer, first, SCRIPT)
    yield from usage_rows(scenario, SCRIPT, script)
    yield from usage_rows(scenario, "erpkit", ours)
    if again:
        yield ratio_row(scenario, _RERUN, "time ratio", second, first, "erpkit")
        yield from usage_rows(scenario, _RERUN, again)


def _same_kernel(data: Path) -> float:
    """Compare the first subject exactly. The longer kernel slows the script, so this is untimed."""
    first = recordings.repeat(data, data / "first", 1)
    measure("-P", plain_bdf.__file__, first, first / "script", 0, "same-kernel")
    gap = studies.largest_difference(data / "results", first / "script", _KEYS, subject="01")
    shutil.rmtree(first)
    return gap


def relative_difference(results: Path, script: Path) -> float:
    """Return the root mean square of the averages' differences, over that of the script's."""
    differences, sizes = [], []
    for ours, theirs in studies.paired_averages(results, script, _KEYS):
        if ours.comment != "mmn" and abs(ours.nave - theirs.nave) > 1 + MOST_TRIALS * theirs.nave:
            raise erpkit.DataError(
                f"erpkit and the script kept different trials: {ours.nave} and {theirs.nave}."
            )
        differences.append(ours.data - theirs.get_data(ours.ch_names))
        sizes.append(theirs.data)
    return float(np.linalg.norm(differences) / np.linalg.norm(sizes))


def hour(
    folder: Path, seconds: int, tiles: int, seed: int, progress: Callable[[str], None]
) -> Iterator[Row]:
    """Run one long recording of 128 electrodes. It has no peer."""
    progress("hour")
    folder.mkdir()
    bdf_files.simulate_dense(folder, seconds, tiles, seed)
    usage = run(bdf_files.dense_study(folder))
    if pd.read_csv(folder / "results" / "features.tsv", sep="\t")["value"].isna().any():
        raise erpkit.DataError("erpkit could not measure the long recording.")
    yield from usage_rows("hour", f"erpkit, 128 channels for {seconds * tiles} s", [usage])
