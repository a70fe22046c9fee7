"""A folder of entries, each written atomically and checked when it is read.

An entry is a line of JSON with its key, value and arrays' sizes, then the arrays' bytes, and then
the XXH3 hash of all that. No fault of the cache is an error: the value is computed instead.
"""

from __future__ import annotations

import json
import math
import os
import secrets
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from erpkit.cache.codec import UnsupportedError, decode, encode
from erpkit.context import warn
from erpkit.errors import StudyError

GIGABYTES = 5
TRIALS = "trials"
"""The shelf of the large entries, which may fill most of the cache and are the first to go."""
_TRIALS_SHARE = 0.8


def size_limit() -> float:
    """Return the most bytes that the cache may hold."""
    text = os.environ.get("ERPKIT_CACHE_GB") or str(GIGABYTES)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise StudyError(f"ERPKIT_CACHE_GB is {text!r}. Set it to a number of gigabytes, such as 20.")


@dataclass(frozen=True)
class Store:
    """Values by key. A key is ``shelf/digest``. With no `folder`, nothing is ever found or kept."""

    folder: Path | None = None
    limit: float = GIGABYTES * 1e9
    read_only: bool = False
    opened: float = field(default_factory=time.time)

    def has(self, key: str) -> bool:
        """Tell whether there is an entry, without checking it."""
        return self.folder is not None and (self.folder / key).is_file()

    def get(self, key: str) -> Any:
        """Return the value, or None if it is absent or damaged."""
        if self.folder is None:
            return None
        try:
            with (self.folder / key).open("rb") as file:
                line = file.readline(2**30)
                own, sizes, value = json.loads(line)
                if own != key or len(line) + sum(sizes) + 8 != os.fstat(file.fileno()).st_size:
                    return None
                buffers = [np.fromfile(file, np.uint8, size) for size in sizes]
                if file.read() != _checksum([line, *buffers]):
                    return None
        except (OSError, ValueError, TypeError, RecursionError):
            return None
        self.touch(key)
        return decode(value, iter(buffers))

    def touch(self, key: str) -> None:
        """Mark an entry as being in use, so that it is among the last to go."""
        if self.folder is not None and not self.read_only:
            with suppress(OSError):
                os.utime(self.folder / key)

    def put(self, key: str, value: Any, most_bytes: float = math.inf) -> None:
        """Keep a value, if it can be kept exactly, is small enough to pay, and there is room."""
        if self.folder is None or self.read_only:
            return
        path, arrays = self.folder / key, []  # type: ignore[var-annotated]
        draft = path.with_name(f"{secrets.token_hex(8)}.tmp")
        try:
            with suppress(UnsupportedError, OSError):
                encoded = encode(value, arrays)
                sizes = [array.nbytes for array in arrays]
                if sum(sizes) > most_bytes:
                    return
                parts = [json.dumps([key, sizes, encoded]).encode() + b"\n"]
                parts += [array.reshape(-1).view(np.uint8) for array in arrays]
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.parent.name != TRIALS or self._make_room(path.parent, sum(sizes)):
                    with draft.open("wb") as file:
                        file.writelines([*parts, _checksum(parts)])
                    draft.replace(path)
                else:
                    warn(f"The cache had no room for the trials. {self._advice}")
        finally:
            with suppress(OSError):
                draft.unlink()

    @property
    def _advice(self) -> str:
        return (
            "The results are whole, but a later run may repeat work. To keep more, free some disk "
            f"space or set ERPKIT_CACHE_GB above {self.limit / 1e9:g}."
        )

    def _make_room(self, shelf: Path, size: int) -> bool:
        """Remove only what this run has not used. Otherwise each subject would evict the next."""
        entries = _entries(shelf)
        old = [entry for entry in entries if entry[0] < self.opened - 2]
        room = _TRIALS_SHARE * self.limit - size - sum(e[1] for e in entries if e not in old)
        if room < 0 or shutil.disk_usage(shelf).free < 2 * size + 1e9:
            return False
        _shrink(old, room)
        return True

    def trim(self) -> None:
        """Remove what a killed run left unfinished, and the least useful entries over the limit."""
        if self.folder is not None and not self.read_only:
            entries = [entry for shelf in self.folder.glob("*") for entry in _entries(shelf)]
            _shrink([entry for entry in entries if entry[2].suffix == ".tmp"], -1)
            entries.sort(key=lambda e: (e[0] >= self.opened - 2, e[2].parent.name != TRIALS))
            finished = [entry for entry in entries if not entry[2].suffix]
            _shrink(finished, self.limit)
            if sum(size for used, size, _ in finished if used >= self.opened - 2) > self.limit:
                warn(f"The cache had no room for all of this run's work. {self._advice}")


def _checksum(parts: list[Any]) -> bytes:
    total = xxhash.xxh3_64()
    for part in parts:
        total.update(part)
    return total.digest()


def _entries(shelf: Path) -> list[tuple[float, int, Path]]:
    """List the time of last use, size and path of each entry, the oldest first."""
    found = []
    for path in shelf.glob("*"):
        with suppress(OSError):
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    return sorted(found)


def _shrink(entries: list[tuple[float, int, Path]], room: float) -> None:
    """Remove entries from the front until the rest fit."""
    total = sum(size for _, size, _ in entries)
    for _, size, path in entries:
        if total > room:
            total -= size
            with suppress(OSError):
                path.unlink()
