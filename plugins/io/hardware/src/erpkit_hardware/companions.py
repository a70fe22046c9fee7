"""Find and check a recording's files."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import erpkit
from erpkit_files.wording import COPY as COPY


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


def first_bytes(path: Path, count: int) -> bytes:
    """Return the start of a file, or nothing if it cannot be opened."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""


@contextmanager
def aliased(*paths: Path) -> Iterator[Path]:
    """Link the files in a temporary folder under one plain stem, and yield the first.

    Some libraries accept only endings in lower case.
    """
    with tempfile.TemporaryDirectory() as folder:
        links = [Path(folder, f"link{path.suffix.lower()}") for path in paths]
        for path, link in zip(paths, links, strict=True):
            _link(path, link)
        yield links[0]


@contextmanager
def gathered(name: str, paths: list[Path]) -> Iterator[Path]:
    """Yield a temporary folder of this name, which holds links to these files and no other."""
    with tempfile.TemporaryDirectory() as parent:
        folder = Path(parent, name)
        folder.mkdir()
        for path in paths:
            _link(path, folder / path.name)
        yield folder


def _link(path: Path, link: Path) -> None:
    try:
        link.symlink_to(path.absolute(), path.is_dir())
    except OSError:
        # Windows lets only some users make links.
        (shutil.copytree if path.is_dir() else shutil.copyfile)(path, link)
