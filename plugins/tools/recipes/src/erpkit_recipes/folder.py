"""Put a simulation's files in a folder, replacing only the unchanged files of an earlier one."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

import erpkit

_PRIVATE = ".erpkit-simulation"
_USUAL = "study.toml", "bids", "truth"


def simulate_into(folder: Path, recipe: erpkit.Recipe) -> Path:
    """Simulate aside, move the files into `folder` when all are done, and return the study file."""
    with staged(folder, _PRIVATE, _USUAL) as staging:
        study = recipe.simulate(staging).relative_to(staging)
    return folder / study


@contextmanager
def staged(folder: Path, keeper: str, usual: Collection[str]) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the earlier ones in `folder` if the block ends.

    The subfolder `keeper` holds the record. The `usual` names are checked before any work.
    """
    private = folder / keeper
    record, staging = private / "files.json", private / "staging"
    if not private.exists():
        _refuse_foreign(folder, usual, [])  # Before anything is made in someone else's folder.
    try:
        private.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(private / "lock").acquire()
    except OSError as error:
        raise erpkit.StudyError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from error
    with held:
        _refuse_foreign(folder, usual, _own_files(folder, record))
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            _move_in(staging, folder, record)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _move_in(staging: Path, folder: Path, record: Path) -> None:
    files = sorted(path for path in staging.rglob("*") if path.is_file())
    new = {path.relative_to(staging).as_posix(): _digest(path) for path in files}
    old = _own_files(folder, record)
    _refuse_foreign(folder, new, old)
    # In this order, the record covers every file that is there wherever the work is cut off.
    for name in old:
        (folder / name).unlink(missing_ok=True)
    for parent in sorted({p for name in old for p in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()
    (staging / ".record").write_text(json.dumps(new, indent=0), "utf-8")
    (staging / ".record").replace(record)
    # The study file comes last, so that half a data set cannot be run.
    for name in sorted(new, key=lambda name: name.endswith(".toml")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(folder / name)


def _own_files(folder: Path, record: Path) -> list[str]:
    """List the files on record, some of which may be gone. A changed one is an error."""
    try:
        digests = dict(json.loads(record.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return []
    own = [name for name in digests if not Path(name).anchor and ".." not in Path(name).parts]
    for name in own:
        if not os.path.lexists(path := folder / name):
            continue
        if path.is_symlink() or not path.is_file() or _digest(path) != digests[name]:
            run = " To analyse it as it is, use `erpkit run`." * (path.suffix == ".toml")
            raise erpkit.StudyError(
                f"{path} has been changed since it was simulated, so nothing was replaced.{run} "
                "To simulate afresh, move that file or choose another folder."
            )
    return own


def _refuse_foreign(folder: Path, names: Collection[str], own: Collection[str]) -> None:
    known = {*map(Path, own), *(parent for name in own for parent in Path(name).parents)}
    for name in map(Path, names):
        # Simulated files are never added to a top-level folder that is someone else's.
        for part in {Path(name.parts[0]), name} - known:
            if os.path.lexists(folder / part):
                raise erpkit.StudyError(
                    f"{folder / part} is in the way, and no simulation is on record as having "
                    "written it. Move it, or choose another folder."
                )


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
