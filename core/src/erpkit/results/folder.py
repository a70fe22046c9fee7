"""The results folder. A run builds its files aside, and moves them in only when it is done."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import filelock

from erpkit.errors import StudyError

MANIFEST = "provenance.json"


class Folder:
    """Replaces the files that the last run listed in its provenance, and touches no others."""

    def __init__(self, path: Path, study_file: Path) -> None:
        self.path, self.private = path, path / ".erpkit"
        # Each run has its own, since a cluster's workers can outlive a run that was killed.
        self.staging = self.private / "staging" / secrets.token_hex(4)
        self._journal = self.private / "journal.json"
        copy = path / "study.toml"
        self._spared = [copy.name] * (os.path.realpath(copy) == os.path.realpath(study_file))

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
            raise StudyError(
                f"Cannot write to {self.path}: {error.strerror}. Choose another folder with --out."
            ) from error
        try:
            self._move_in()
            self._refuse_foreign(names)
            self.staging.mkdir(parents=True)
            yield self.staging
        finally:
            if not self._journal.exists():
                shutil.rmtree(self.staging.parent, ignore_errors=True)
            lock.release()

    def commit(self, provenance: dict[str, Any]) -> None:
        """Replace the earlier results with the staged files."""
        for name in self._spared:
            (self.staging / name).unlink()
        staged = [path for path in self.staging.rglob("*") if path.is_file()]
        new = [*sorted(path.relative_to(self.staging).as_posix() for path in staged), MANIFEST]
        self._refuse_foreign(new)
        text = json.dumps(provenance | {"files": new}, indent=2, ensure_ascii=False)
        (self.staging / MANIFEST).write_text(text + "\n", "utf-8", errors="backslashreplace")
        draft = self.private / "journal.tmp"
        journal = {"old": self.own_files(), "new": new, "from": self.staging.name}
        draft.write_text(json.dumps(journal), "utf-8")
        with _uninterrupted():
            draft.replace(self._journal)
            self._move_in()

    def _move_in(self) -> None:
        """Carry out the journal. After a crash in here, the next run finishes the job."""
        if self._journal.exists():
            journal = json.loads(self._journal.read_text("utf-8"))
            old, new = _inside(journal["old"]), _inside(journal["new"])
            staging = self.staging.with_name(journal["from"])
            waiting = [name for name in new if (staging / name).exists()]
            # The old files all go first, so that old and new numbers never lie side by side.
            for name in set(old) - (set(new) - set(waiting)):
                (self.path / name).unlink(missing_ok=True)
            for name in waiting:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(self.path / name)
            for parent in sorted(
                {p for name in old for p in Path(name).parents[:-1]}, reverse=True
            ):
                with suppress(OSError):
                    (self.path / parent).rmdir()
            self._journal.unlink()
        shutil.rmtree(self.staging.parent, ignore_errors=True)

    def own_files(self) -> list[str]:
        """List the files that the last run wrote, less a study file that is now the user's."""
        try:
            record = json.loads((self.path / MANIFEST).read_text("utf-8"))
            files = _inside(record["files"]) if "erpkit-core" in record["packages"] else []
        except (OSError, ValueError, LookupError, TypeError):
            return []
        return [n for n in files if (self.path / n).is_file() and n not in self._spared]

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        own = {name.lower() for name in (*self.own_files(), *self._spared)}
        for name in names:
            folders = [self.path / part for part in Path(name).parents[:-1]]
            blocked = [folder for folder in folders if not folder.is_dir()]
            for path in [] if name.lower() in own else [*blocked, self.path / name]:
                if os.path.lexists(path):
                    raise StudyError(
                        f"{path} is in the way, and no run is on record as having written it. "
                        "Move it, or choose another folder with --out."
                    )


def _inside(names: list[str]) -> list[str]:
    paths = map(PurePosixPath, names)
    return [str(path) for path in paths if not Path(path).anchor and ".." not in Path(path).parts]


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
