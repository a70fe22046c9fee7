"""Hash input files, and remember the hashes of those that have not changed since."""

from __future__ import annotations

import functools
import hashlib
import time
from pathlib import Path

from erpkit.cache.store import Store
from erpkit.errors import DataError

# A file system's clock can be this coarse, so a newer file could change again without a trace.
_SETTLING_NS = 2_000_000_000


def status_of(path: Path) -> tuple[int, ...]:
    """Return what changes whenever a file does."""
    status = path.stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


@functools.lru_cache(maxsize=4096)
def _sha256(path: Path, status: tuple[int, ...]) -> str:
    """Hash a file once for both the checks before a run and the run, while `status` holds."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Inputs:
    """The files that some work has asked for, each with its SHA-256."""

    def __init__(self, store: Store) -> None:
        self.digests: dict[Path, str] = {}
        self._store = store
        self._seen: dict[Path, tuple[int, ...]] = {}

    def digest(self, path: Path) -> str:
        """Return a file's SHA-256, reading it only if its status is new."""
        if path not in self.digests:
            status = self._seen[path] = status_of(path)
            key = f"files/{hashlib.sha256(ascii((path, status)).encode()).hexdigest()}"
            is_settled = max(status[:2]) < time.time_ns() - _SETTLING_NS
            if (digest := self._store.get(key)) is None:
                digest = (_sha256 if is_settled else _sha256.__wrapped__)(path, status)
                if is_settled and status_of(path) == status:
                    self._store.put(key, digest)
            self.digests[path] = digest
        return self.digests[path]

    def check_unchanged(self) -> None:
        """Refuse to go on if a file is no longer the one that was hashed."""
        for path, status in self._seen.items():
            if not path.exists() or status_of(path)[::2] != status[::2]:
                raise DataError(f"{path.name} changed while the study ran. Run it again.")
