"""Find the recordings of a BIDS data set, and the sidecars that apply to each."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

import erpkit

# Only a 4D/BTi recording, which is a folder, has no extension.
_DATA_NAME = re.compile(
    r"sub-.+_(eeg(\.(vhdr|edf|bdf|set|fif|cnt|cdt|mff))|meg(\.(fif|ds|con|sqd|pdf))?)",
    re.IGNORECASE,
)
_SHORT = {"acquisition": "acq", "processing": "proc", "description": "desc"}


def absolute(path: Path) -> Path:
    """Return a full path without following links, since git-annex's lead out of the data set."""
    return Path(os.path.normpath(path.absolute()))


def root_of(path: Path) -> Path | None:
    """Return the root of the data set that holds this data file, or None if it is not one."""
    folder = absolute(path).parent
    if not _DATA_NAME.fullmatch(path.name) or folder.name not in ("eeg", "meg"):
        return None
    subject = folder.parent.parent if folder.parent.name.startswith("ses-") else folder.parent
    return subject.parent if subject.name.startswith("sub-") else None


def is_root(path: Path) -> bool:
    """Tell whether a folder is the top of a data set."""
    return os.path.lexists(path / "dataset_description.json") or bool(_data_folders(path))


def _data_folders(root: Path) -> list[Path]:
    patterns = ("sub-*/[em]eg", "sub-*/ses-*/[em]eg")
    return sorted(found for pattern in patterns for found in root.glob(pattern) if found.is_dir())


def entities(path: Path) -> dict[str, str]:
    """Return the entities in a file's name, such as ``{"subject": "01", "acq": "high"}``."""
    from mne_bids import get_entities_from_fname

    found = get_entities_from_fname(path.name, on_error="ignore", verbose="error")
    return {_SHORT.get(key, key): value for key, value in found.items() if value}


def data_files(root: Path) -> list[Path]:
    """List the file to open for each recording of a person, links with no content included."""
    paths = [path for folder in _data_folders(root) for path in sorted(folder.iterdir())]
    return [path for path in paths if root_of(path) and _starts_a_recording(path)]


def _starts_a_recording(path: Path) -> bool:
    named = entities(path)
    if path.parent.name == "meg" and (
        named.get("task") == "noise" or named.get("acq") in ("calibration", "crosstalk")
    ):
        return False
    return named.get("subject") != "emptyroom" and named.get("split", "1").lstrip("0") in ("", "1")


def companions(path: Path) -> list[Path]:
    """List a data file with the others that hold its signal: markers, samples and split parts."""

    def stem(file: Path) -> str:
        return re.sub(r"_split-\d+|(?<=eg)-\d+$", "", file.name.partition(".")[0])

    beside = {path, *(file for file in path.parent.iterdir() if stem(file) == stem(path))}
    inside = (file for folder in beside for file in folder.rglob("*"))
    return sorted(file for file in (*beside, *inside) if not file.is_dir())


def sidecars(path: Path, ending: str, space: str | None = None) -> list[Path]:
    """List the sidecars that a data file inherits, such as ``"events.tsv"``, the nearest last.

    A sidecar applies if it lies in the file's folder or above, and the file has every entity in
    its name. Its ``space`` entity is exempt: `space` picks one, ``""`` none, and None any.
    """
    return [file for _, file in _ranked(path, ending, space)]


def nearest(path: Path, ending: str, space: str | None = None) -> Path | None:
    """Return the one table that applies. Tables replace each other, and are never merged."""
    ranked = _ranked(path, ending, space)
    if len(ranked) > 1 and ranked[-1][0] == ranked[-2][0]:
        raise erpkit.DataError(
            f"{ranked[-2][1].name} and {ranked[-1][1].name} both apply to this recording. "
            "Remove or rename one of them."
        )
    return with_content(ranked[-1][1]) if ranked else None


def _ranked(path: Path, ending: str, space: str | None) -> list[tuple[tuple[int, int], Path]]:
    path = absolute(path)
    root, own = root_of(path), _comparable(path)
    ranked = []
    for height, folder in enumerate(path.parents):
        for file in folder.iterdir():
            if file.name.startswith(".") or file.name.rpartition("_")[2].lower() != ending:
                continue
            named = _comparable(file)
            parts = file.name.split("_")[:-1]
            # A name such as old_events.tsv has no entities, and must not apply to every file.
            if not all("-" in part for part in parts):
                continue
            if space in (named.pop("space", ""), None) and named.items() <= own.items():
                ranked.append(((-height, len(named)), file))
        if root in (folder, None):
            break
    return sorted(ranked)


def _comparable(path: Path) -> dict[str, str]:
    """Return entities in which run-1 and run-01 agree."""
    return {k: v.lstrip("0") if k in ("run", "split") else v for k, v in entities(path).items()}


def metadata(path: Path, ending: str, space: str | None = None) -> dict[str, Any]:
    """Merge the JSON sidecars that a data file inherits. The nearest one wins each key."""
    merged: dict[str, Any] = {}
    for file in sidecars(path, ending, space):
        text = erpkit.read_text(with_content(file))
        try:
            merged |= json.loads(text.strip() or "{}")
        except (ValueError, TypeError) as error:
            raise erpkit.DataError(f"{file} is not a JSON object ({error}). Correct it.") from error
    return merged


def with_content(file: Path) -> Path:
    """Return a file's path, unless it is a link that leads nowhere."""
    if file.is_symlink() and not file.exists():
        raise erpkit.DataError(
            f"{file.name} is a link with no content. If it is in git-annex or DataLad, fetch it "
            "with `datalad get` or `git annex get`."
        )
    return file
