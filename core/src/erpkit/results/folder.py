"""The results folder. A run builds its files aside, and moves them in only when it is done."""

from __future__ import annotations

import errno
import json
import os
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import filelock

from erpkit.context import warn
from erpkit.errors import ErpkitError, StudyError
from erpkit.results.bids import IGNORE
from erpkit.results.earlier import KEPT, MANIFEST, OWN_HASH, Earlier, Keep, inside
from erpkit.results.hashes import file_hash, hash_of

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Seconds between tries. Virus scanners and OneDrive hold a new file open for a moment.
_PAUSES = (0.05, 0.15, 0.4)


class WriteError(ErpkitError, OSError):
    """The system refused to write. It keeps the ``errno``, and has a message for the user."""

    def __str__(self) -> str:
        return str(self.strerror)


class LockedError(WriteError, PermissionError):
    """An earlier result cannot be replaced, as on Windows while a program has it open."""


class Folder:
    """Replaces the files that the last run listed in its provenance, and touches no others."""

    def __init__(self, path: Path, study_file: Path) -> None:
        self.path, self.private = path, path / ".erpkit"
        # Each run has its own, since a cluster's workers can outlive a run that was killed.
        self.staging = self.private / "staging" / secrets.token_hex(4)
        self._journal = self.private / "journal.json"
        copy = path / "study.toml"
        self._spared = [copy.name] * _is_same_file(copy, study_file)

    @contextmanager
    def opened(self, names: Collection[str]) -> Iterator[Path]:
        """Wait for any other run into the folder, and yield the place to write to."""
        if not self.private.exists():
            self._refuse_foreign(names)  # Before anything is made in someone else's folder.
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self.private / "lock")
            lock.acquire()
        except OSError as error:
            fix = "Free some space, or choose" if error.errno in _NO_ROOM else "Choose"
            raise StudyError(
                f"Cannot write to {self.path}: {error.strerror}. {fix} another folder with --out."
            ) from error
        try:
            with _uninterrupted():
                kept = self._move_in()
            if kept.message:
                warn(kept.message)
            self._refuse_foreign(names)
            self.staging.mkdir(parents=True)
            yield self.staging
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            raise WriteError(error.errno, self._no_room(error)) from error
        finally:
            if not self._journal.exists():
                shutil.rmtree(self.staging.parent, ignore_errors=True)
            lock.release()

    def _no_room(self, error: OSError) -> str:
        place = Path(str(error.filename or self.path))
        if not place.is_relative_to(self.path):
            return f"Cannot write {place}: {error.strerror}. Free some space on its disk."
        fix = f"Free some space, delete the cache {self.private / 'cache'}, or choose another"
        if error.errno == errno.EFBIG:
            fix = "Raise the limit on a file's size (ulimit -f), or choose another disk's"
        state = "Any earlier results are whole."
        if self._journal.exists():
            state = "The next run into this folder finishes moving the results in."
        return f"Cannot write to {self.path}: {error.strerror}. {fix} folder with --out. {state}"

    def to_keep(self, provenance: dict[str, Any]) -> Keep:
        """Return the earlier files that hold work which this run would destroy."""
        return self._earlier().to_keep(provenance)

    def commit(self, provenance: dict[str, Any], keep: Keep) -> dict[str, str]:
        """Replace the earlier results with the staged files, and return their hashes."""
        old = self._earlier().files
        for name in self._spared:
            (self.staging / name).unlink()
        if IGNORE not in old and os.path.lexists(self.path / IGNORE):
            (self.staging / IGNORE).unlink()  # The user has written their own.
        staged = [path for path in self.staging.rglob("*") if path.is_file()]
        names = sorted(path.relative_to(self.staging).as_posix() for path in staged)
        new = [*names, MANIFEST]
        self._refuse_foreign([*new, keep.folder] if keep.files else new)
        hashes = {name: file_hash(self.staging / name) for name in names}
        record = provenance | {"files": new, "hashes": hashes | {MANIFEST: OWN_HASH}}
        text = json.dumps(record, indent=2, ensure_ascii=False) + "\n"
        content = text.encode("utf-8", "backslashreplace")
        content = content.replace(OWN_HASH.encode(), hash_of(content).encode())
        (self.staging / MANIFEST).write_bytes(content)
        draft = self.private / "journal.tmp"
        journal = {"old": old, "new": new, "from": self.staging.name, "keep": asdict(keep)}
        draft.write_text(json.dumps(journal), "utf-8")
        with _uninterrupted():
            draft.replace(self._journal)
            self._move_in()
        return hashes

    def _move_in(self) -> Keep:
        """Carry out the journal. After a crash in here, the next run finishes the job."""
        keep = Keep()
        if self._journal.exists():
            journal = json.loads(self._journal.read_text("utf-8"))
            old, new = inside(journal["old"]), inside(journal["new"])
            keep = Keep(**journal.get("keep", {}))
            staging = self.staging.with_name(journal["from"])
            waiting = [name for name in new if (staging / name).exists()]
            # The old files all go first, so that old and new numbers never lie side by side.
            if waiting == new:
                places = {name: self.staging.with_name("replaced") / name for name in old}
                for name in keep.files if inside([keep.folder]) else []:
                    places[name] = self.path / keep.folder / name
                self._move_out({name: places[name] for name in old})
            for name in waiting:
                try:
                    _move(staging / name, self.path / name)
                except PermissionError as error:
                    raise LockedError(
                        error.errno,
                        f"Cannot write {self.path / name}: {error.strerror}. Pause any program "
                        "that scans or syncs the folder, and run again. The results are "
                        "incomplete until that run has moved the rest in.",
                    ) from error
            self._remove_empty_folders(self.path / name for name in old)
            self._journal.unlink()
        shutil.rmtree(self.staging.parent, ignore_errors=True)
        return keep

    def _move_out(self, places: dict[str, Path]) -> None:
        """Move each earlier file to its place, or if one will not go, put them all back."""
        try:
            for name, place in places.items():
                if os.path.lexists(self.path / name):
                    _move(self.path / name, place)
        except OSError as error:
            for other, place in places.items():
                if os.path.lexists(place) and not os.path.lexists(self.path / other):
                    _move(place, self.path / other)
            self._journal.unlink()
            self._remove_empty_folders(places.values())
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            raise LockedError(
                error.errno,
                f"Cannot replace {self.path / name}: {error.strerror}. Close it in the program "
                "that has it open, or make it and its folder writable, and run again. The earlier "
                "results are whole.",
            ) from error

    def _remove_empty_folders(self, files: Iterable[Path]) -> None:
        folders = {folder for file in files for folder in file.relative_to(self.path).parents[:-1]}
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                (self.path / folder).rmdir()

    def _earlier(self) -> Earlier:
        return Earlier.of(self.path, self._spared)

    def own_files(self) -> list[str]:
        """List the last run's files and the waveforms kept from others. They are never input."""
        kept = [path.relative_to(self.path) for path in self.path.glob(f"{KEPT}/*/**/*_ave.fif")]
        return [*self._earlier().files, *(path.as_posix() for path in kept)]

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        own = {name.lower() for name in (*self._earlier().files, *self._spared)}
        for name in names:
            folders = [self.path / part for part in Path(name).parents[:-1]]
            blocked = [folder for folder in folders if not folder.is_dir()]
            for path in [] if name.lower() in own else [*blocked, self.path / name]:
                if os.path.lexists(path):
                    raise StudyError(
                        f"{path} is in the way, and no run is on record as having written it. "
                        "Move it, or choose another folder with --out."
                    )


def _move(file: Path, place: Path) -> None:
    place.parent.mkdir(parents=True, exist_ok=True)
    for pause in _PAUSES:
        with suppress(PermissionError):
            file.replace(place)
            return
        time.sleep(pause)
    file.replace(place)


def _is_same_file(one: Path, other: Path) -> bool:
    """Ask the file system, since on macOS ``Study.toml`` is ``study.toml``."""
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the moment that the files take to move."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
