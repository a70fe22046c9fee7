"""Write a run's tables, provenance and log."""

from __future__ import annotations

import datetime
import json
import platform
import re
from pathlib import Path
from typing import Any

import pandas as pd

import erpkit
from erpkit.cache.libraries import library
from erpkit.discovery import discover
from erpkit.methods.base import plain
from erpkit.results.results import Results
from erpkit.results.saved import write_arrays
from erpkit.study.subjects import Subject
from erpkit.tables import file_name, write_table

FORMAT_VERSION = 1
FIXED_FILES = (
    "features.tsv", "features-wide.tsv", "trials.tsv", "waveforms.tsv", "study.toml",
    "provenance.json", "dataset_description.json", "erpkit.log",
)  # fmt: skip


def write_tables(results: Results, folder: Path) -> None:
    """Write the measures, trial counts and statistics."""
    write_table(results.features, folder / "features.tsv")
    write_table(wide(results), folder / "features-wide.tsv")
    write_table(results.trials, folder / "trials.tsv")
    write_table(results.waveforms, folder / "waveforms.tsv")
    tables = dict(
        sorted(results.statistics.items(), key=lambda item: item[0] not in results.outcomes)
    )
    stems = dict(zip(tables, _distinct(list(map(file_name, tables))), strict=True))
    for name, table in tables.items():
        write_table(table, folder / "statistics" / f"{stems[name]}.tsv")
    for name, outcome in results.outcomes.items():
        if outcome.arrays:
            write_arrays(outcome.arrays, folder / "statistics" / f"{stems[name]}.npz")


def _distinct(names: list[str]) -> list[str]:
    """Add a number to each name that repeats an earlier one, in any letter case."""
    taken: dict[str, str] = {}
    for name in names:
        candidate, count = name, 1
        while candidate.lower() in taken:
            count += 1
            candidate = f"{name}_{count}"
        taken[candidate.lower()] = candidate
    return list(taken.values())


def wide(results: Results) -> pd.DataFrame:
    """Return one row for each subject. What statistics leave out is missing here too."""
    table = results.usable_features()
    cell = ["feature", "measure", "waveform", "channel", *results.keys[1:]]
    table = table.assign(repeat=table.groupby(["subject", *cell]).cumcount())
    table = table.assign(cell=table.groupby([*cell, "repeat"], sort=False).ngroup())
    values = table.pivot(index="subject", columns="cell", values="value")
    cells = table.drop_duplicates("cell")[cell].itertuples(index=False)
    names = [re.sub(r"\W+", "_", "_".join(parts)).strip("_") for parts in cells]
    people = results.participants[
        results.participants["subject"].isin(results.waveforms["subject"])
    ]
    joined = people.join(values, on="subject")
    return joined.set_axis(_distinct([*people.columns, *names]), axis="columns")


def provenance(
    results: Results, subjects: list[Subject], inputs: dict[Path, str]
) -> dict[str, Any]:
    """Return every parameter after defaults, the packages' versions and the inputs' hashes."""
    study = results.study
    packages = {entry.distribution: entry.version for entry in discover().methods}
    for name in list(packages):
        packages = {other: library(other).version for other in library(name).requires} | packages

    def short(path: Path) -> str:
        beside = path.is_relative_to(study.file.parent)
        return (path.relative_to(study.file.parent) if beside else path).as_posix()

    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "python": platform.python_version(),
        "packages": dict(sorted(packages.items())),
        "study": plain(study),
        "recordings": [
            {**plain(vars(s.recording)), "path": short(s.recording.path), "reader": plain(s.reader)}
            for subject in subjects
            for s in subject.sources
        ],
        "inputs": {short(path): f"sha256:{digest}" for path, digest in inputs.items()},
        "saved": [
            {k: plain(v) for k, v in vars(item).items() if k != "folder"} for item in results._saved
        ],
    }


def write_records(results: Results, folder: Path) -> dict[str, Any]:
    """Write the study file, the log and the BIDS description. Return the final provenance."""
    study = results.study
    (folder / "study.toml").write_text(study.text, "utf-8")
    lines = [
        f"erpkit {erpkit.__version__} ran {study.file.name} at {results.provenance['created']}."
    ]
    lines += ["The data is simulated."] if study.simulated else []
    lines += [f"FAILED   {failure}" for failure in results.failures]
    lines += [f"{'WARNING' if note.warning else 'NOTE':<8} {note}" for note in results.notes]
    (folder / "erpkit.log").write_text("\n".join(lines) + "\n", "utf-8", "backslashreplace")
    description = {
        "Name": (study.title or "erpkit results")
        + (" (simulated data)" if study.simulated else ""),
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "erpkit", "Version": erpkit.__version__}],
    }
    (folder / "dataset_description.json").write_text(
        json.dumps(description, indent=2) + "\n", "utf-8"
    )
    return results.provenance | {
        "failures": [vars(failure) for failure in results.failures],
        "notes": [vars(note) for note in results.notes],
    }
