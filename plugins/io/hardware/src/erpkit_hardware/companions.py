"""Find the files that belong beside a recording."""

from __future__ import annotations

from pathlib import Path

import erpkit

COPY = "Copy it again from its source."


def beside(path: Path, name: str) -> Path | None:
    """Return the file of this name, in any letter case, in the folder of `path`."""
    folded = name.casefold()
    found = sorted(item for item in path.parent.iterdir() if item.name.casefold() == folded)
    return next((item for item in found if item.name == name), found[0] if found else None)


def require(path: Path, role: str) -> None:
    """Raise ``erpkit.DataError`` unless the file has content. `role` is as in "marker file"."""
    if path.is_symlink() and not path.exists():
        raise erpkit.DataError(
            f"The {role} {path.name} is a link with no content. If it is in git-annex or DataLad, "
            "fetch it with `datalad get` or `git annex get`."
        )
    if not path.is_file():
        raise erpkit.DataError(f"The {role} {path.name} is missing from {path.parent}. {COPY}")
    if not path.stat().st_size:
        raise erpkit.DataError(f"The {role} {path.name} is empty. {COPY}")
