"""Write the records of a run: its provenance, study file, log and BIDS description."""

from __future__ import annotations

import datetime
import os
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

import erpkit
from erpkit.cache.libraries import library
from erpkit.methods.base import plain
from erpkit.methods.discovery import discover
from erpkit.methods.noise import UnderNoise
from erpkit.results.bids import write_description
from erpkit.results.columns import describe_columns
from erpkit.results.files import statistic_files
from erpkit.results.results import Results
from erpkit.study.recorded import methods_record, record_of
from erpkit.study.subjects import Subject

FORMAT_VERSION = 1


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

    # What the run has recorded already, such as the tables of single trials, stays.
    return results.provenance | {
        "format_version": FORMAT_VERSION,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "python": platform.python_version(),
        "packages": dict(sorted(packages.items())),
        **record_of(study),
        "recordings": [
            {**plain(vars(s.recording)), "path": short(s.recording.path), "reader": plain(s.reader)}
            for subject in subjects
            for s in subject.sources
        ],
        "inputs": {short(path): f"sha256:{digest}" for path, digest in inputs.items()},
        "saved": [
            {k: plain(v) for k, v in vars(item).items() if k not in ("folder", "_hashes")}
            for item in results._saved
        ],
        "statistics": statistic_files(results),
        "outcomes": _outcomes(results),
        "columns": _columns(results),
        "participants": _participants(results),
        "methods": methods_record(study),
        "under_noise": _declarations(results),
    }


def _outcomes(results: Results) -> dict[str, Any]:
    """Return the files of each statistic: its ``table``, its ``more`` and its ``arrays``."""
    files = statistic_files(results)
    file_of = {id(table): files[label] for label, table in results.statistics.items()}
    return {
        name: {
            "table": files[name],
            "more": {key: file_of[id(table)] for key, table in outcome.more.items()},
            "arrays": files[name].removesuffix(".tsv") + ".npz" if outcome.arrays else "",
        }
        for name, outcome in results.outcomes.items()
    }


def _columns(results: Results) -> dict[str, Any]:
    files = statistic_files(results)
    tables = {f"{name}.tsv": getattr(results, name) for name in ("features", "trials", "waveforms")}
    tables |= {files[label]: table for label, table in results.statistics.items()}
    return {file: describe_columns(table) for file, table in tables.items()}


def _participants(results: Results) -> dict[str, Any]:
    """Return each column whole, since the wide table lacks the subjects who failed."""
    return {
        str(name): {
            "dtype": str(column.dtype),
            "values": plain(column.astype(object).where(column.notna(), None).tolist()),
        }
        for name, column in results.participants.items()
    }


def _declarations(results: Results) -> dict[str, Any]:
    """Return what each measure's method declares about noise."""
    found: dict[str, Any] = {}
    for feature, measure in results.features[["feature", "measure"]].drop_duplicates().to_numpy():
        # A declaration that fails is reported by the statistic or the report that asks for it.
        with suppress(Exception):
            noise = UnderNoise.declared(results, feature, measure)
            declared = {"biased": bool(noise.biased), "value": float(noise.value)}
            found.setdefault(feature, {})[measure] = declared
    return found


def study_path(file: Path, folder: Path) -> str:
    """Return the way from the results folder to the study file, which holds when both move."""
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # Windows has no way from one drive to another.
        return file.absolute().as_posix()


def write_records(results: Results, folder: Path) -> dict[str, Any]:
    """Write the study file, the log and the BIDS description. Return the final provenance."""
    study = results.study
    (folder / "study.toml").write_text(study.text, "utf-8", newline="\n")
    lines = [
        f"erpkit {erpkit.__version__} ran {study.file.name} at {results.provenance['created']}."
    ]
    lines += ["The data is simulated."] if study.simulated else []
    lines += [f"FAILED   {failure}" for failure in results.failures]
    lines += [f"{'WARNING' if note.warning else 'NOTE':<8} {note}" for note in results.notes]
    (folder / "erpkit.log").write_text("\n".join(lines) + "\n", "utf-8", "backslashreplace")
    write_description(study, folder)
    return results.provenance | {
        "failures": [vars(failure) for failure in results.failures],
        "notes": [vars(note) for note in results.notes],
    }
