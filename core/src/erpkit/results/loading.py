"""Open a results folder that a run has finished."""

from __future__ import annotations

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erpkit.context import Note
from erpkit.errors import DataError, explain
from erpkit.methods.discovery import discover
from erpkit.methods.statistic import Outcome
from erpkit.results import first_release
from erpkit.results.columns import read_cells, with_guessed_types, with_recorded_types
from erpkit.results.earlier import MANIFEST, inside
from erpkit.results.hashes import content_as_written, file_hash
from erpkit.results.records import FORMAT_VERSION
from erpkit.results.results import Results
from erpkit.results.saved import Saved
from erpkit.study.recorded import recorded_study

_RESTORE = "Copy the whole folder again, or run the study again."


def load_results(folder: Path | str) -> Results:
    """Open a results folder, wherever it lies now. Nothing in it is changed.

    This needs neither the recordings nor the methods that ran. Numbers in tables have the ten
    significant digits of their files. Raise ``erpkit.DataError`` if the folder is not erpkit's, is
    damaged, or has a newer format.
    """
    discover()  # First, since it keeps pydantic from failing on a damaged package.
    folder = Path(folder).expanduser().absolute()
    record = _provenance(folder)
    try:
        return _results(_Files(folder, _hashes(folder, record), record.get("columns", {})), record)
    except DataError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, EOFError) as error:
        raise DataError(
            f"The results in {folder} are damaged, or come from a newer erpkit. {_RESTORE} If "
            f"they are newer, upgrade erpkit. The cause is {explain(error)[:500]}"
        ) from error


def _provenance(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if (folder / ".erpkit" / "journal.json").exists():
        raise DataError(
            f"A run has not finished moving its results into {folder}. Wait for it, or if it was "
            "stopped, run the study into this folder again."
        )
    if not folder.is_dir():
        raise DataError(f"There is no folder {folder}. Name the folder that holds {MANIFEST}.")
    if not path.is_file():
        below = folder / "results"
        fix = f"Did you mean {below}?" if (below / MANIFEST).is_file() else "Name a run's folder."
        raise DataError(f"{folder} has no {MANIFEST}, so it holds no finished run. {fix}")
    try:
        # An editor may have put a byte-order mark before it, or the user a remark after it.
        record, _ = json.JSONDecoder().raw_decode(path.read_text("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged ({explain(error)}). {_RESTORE}") from error
    packages = record.get("packages") if isinstance(record, dict) else None
    is_ours = isinstance(packages, dict) and "erpkit-core" in packages
    version = record.get("format_version") if is_ours else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DataError(
            f"{folder} was written by erpkit {record['packages']['erpkit-core']} in format "
            f"{version}, and this erpkit reads formats up to {FORMAT_VERSION}. Upgrade erpkit."
        )
    if not is_ours or "recordings" not in record:
        raise DataError(
            f"{path} is not the record of an erpkit study. Name a folder that `erpkit run` wrote."
        )
    return record


def _hashes(folder: Path, record: dict[str, Any]) -> dict[str, str]:
    """Return the hash of each file. Release 0.1.0 recorded none, so they are taken now."""
    names = [name for name in inside(record["files"]) if name != MANIFEST]
    if "hashes" in record:
        return {name: record["hashes"][name] for name in names}
    return {name: file_hash(folder / name) if (folder / name).is_file() else "" for name in names}


@dataclass(frozen=True)
class _Files:
    """The files of a run, with the recorded `columns` of its tables."""

    folder: Path
    hashes: dict[str, str]
    columns: dict[str, Any]

    def content(self, name: str) -> bytes:
        try:
            return content_as_written(self.folder, name, self.hashes)
        except DataError as error:
            what = "has changed since its run" if (self.folder / name).exists() else "is missing"
            raise DataError(f"{self.folder / name} {what}. {_RESTORE}") from error

    def cells(self, name: str) -> pd.DataFrame:
        content = self.content(name)
        if not content.endswith(b"\n"):
            raise DataError(f"{self.folder / name} is cut short. {_RESTORE}")
        return read_cells(content)

    def table(self, name: str, text: list[str]) -> pd.DataFrame:
        """Read a table. `text` names its columns of text, in case their types are not recorded."""
        if name in self.columns:
            return with_recorded_types(self.cells(name), self.columns[name])
        return with_guessed_types(self.cells(name), text)

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        self.content(name)
        try:
            with np.load(self.folder / name, allow_pickle=False) as arrays:
                return dict(arrays)
        except zipfile.BadZipFile as error:
            raise DataError(f"{self.folder / name} is damaged. {_RESTORE}") from error


def _results(files: _Files, record: dict[str, Any]) -> Results:
    folder = files.folder
    header = list(read_cells(files.content("waveforms.tsv").partition(b"\n")[0]))
    keys = header[: header.index("waveform")]
    compared = [key for key in keys if key not in ("subject", "session")]
    study = recorded_study(record, compared, _study_file(folder, record), _study_text(folder))
    text = [*keys, *first_release.TEXT_COLUMNS]
    features = files.table("features.tsv", text).astype({"value": float})
    if "participants" in record:
        columns = record["participants"].items()
        participants = pd.DataFrame({name: _column(**column) for name, column in columns})
    else:
        wide = files.cells("features-wide.tsv")
        participants = first_release.participants(wide, features, keys, record)
    results = Results(
        study,
        folder,
        keys,
        features,
        files.table("trials.tsv", text),
        files.table("waveforms.tsv", text),
        participants,
        notes=[Note(**note) for note in record["notes"]],
        failures=[Note(**failure) for failure in record["failures"]],
        provenance={key: item for key, item in record.items() if key not in ("files", "hashes")},
        _saved=[Saved(**item, folder=folder) for item in record["saved"]],
        _hashes=files.hashes,
    )
    listed = record.get("outcomes") or first_release.outcomes(results, list(files.hashes))
    for name, own in listed.items():
        text = first_release.text_columns(results, name)
        rows = features[features["feature"] == name].drop(columns="feature")
        results.outcomes[name] = Outcome(
            files.table(own["table"], text),
            {key: files.table(file, text) for key, file in own["more"].items()},
            rows.reset_index(drop=True) if len(rows) and name not in study.features else None,
            files.arrays(own["arrays"]) if own["arrays"] else {},
        )
    return results


def _column(values: list[Any], dtype: str) -> pd.Series:
    return pd.Series([np.nan if value is None else value for value in values], dtype=dtype)


def _study_file(folder: Path, record: dict[str, Any]) -> Path:
    """Return where the study file would be, had it moved with the results. It is not read."""
    if "study_file" in record:
        return Path(os.path.normpath(folder / record["study_file"]))
    names = [Path(name).name for name in record["inputs"] if name.endswith(".toml")]
    return folder / (names[0] if names else "study.toml")


def _study_text(folder: Path) -> str:
    path = folder / "study.toml"
    return path.read_text("utf-8", "replace") if path.is_file() else ""
