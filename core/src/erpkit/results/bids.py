"""Keep a results folder from failing the BIDS validator. Its files do not follow BIDS."""

from __future__ import annotations

import fnmatch
import json
from pathlib import Path

import erpkit
from erpkit.study.model import Study

IGNORE = ".bidsignore"
# The folders of a data set whose content the validator does not check.
_UNCHECKED = ("derivatives", "code", "sourcedata")


def write_description(study: Study, folder: Path) -> None:
    """Say what made the folder, and that BIDS tools should pass over all else in it."""
    description = {
        "Name": (study.title or "erpkit results")
        + (" (simulated data)" if study.simulated else ""),
        "Description": "Derived data in erpkit's own layout. Only this file follows BIDS.",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "erpkit", "Version": erpkit.__version__}],
    }
    (folder / IGNORE).write_text("/*\n!/dataset_description.json\n", "utf-8", newline="\n")
    (folder / "dataset_description.json").write_text(
        json.dumps(description, indent=2) + "\n", "utf-8"
    )


def advice(folder: Path, study_file: Path) -> str:
    """Return how a data set that holds the results folder can stay valid, or ``""`` if it is."""
    folder = folder.resolve()
    try:
        roots = [root for root in folder.parents if (root / "dataset_description.json").is_file()]
        if not roots:
            return ""
        root, ignore = roots[0], roots[0] / IGNORE
        lines = ignore.read_text("utf-8", "replace").splitlines() if ignore.is_file() else []
    except OSError:
        return ""
    study_file = study_file.parent.resolve() / study_file.name
    paths = [p.relative_to(root).parts for p in (folder, study_file) if p.is_relative_to(root)]
    unknown = [p for p in paths if p[0] not in _UNCHECKED and not _is_ignored(p, lines)]
    if paths[0] not in unknown:
        return ""
    wanted = list(dict.fromkeys(map(_line, unknown)))
    return (
        "The results lie inside a BIDS data set, and are not BIDS files. For the data set to pass "
        f"the validator, add the line{'s' * (len(wanted) > 1)} {' and '.join(wanted)} to {ignore}."
    )


def _line(parts: tuple[str, ...]) -> str:
    """Return the line that ignores a path, from the first part that is no subject's folder."""
    depth = next(
        (i for i, part in enumerate(parts) if part[:4] not in ("sub-", "ses-")), len(parts)
    )
    if parts[depth : depth + 1] in (("eeg",), ("meg",)):
        depth += 1
    path = "/".join(parts[: depth + 1])
    return "/" + "".join(f"[{sign}]" if sign in "[*?" else sign for sign in path)


def _is_ignored(parts: tuple[str, ...], lines: list[str]) -> bool:
    """Tell whether a folder is hidden, or a line of ``.bidsignore`` names it or one above it."""
    above = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
    names = [*parts, *above, *(f"/{path}" for path in above)]
    # A line that ends with a slash leaves the validator's error on the folder itself.
    patterns = [line.strip().removeprefix("**/") for line in lines]
    hidden = any(part.startswith(".") for part in parts)
    return hidden or any(fnmatch.fnmatchcase(name, line) for name in names for line in patterns)
