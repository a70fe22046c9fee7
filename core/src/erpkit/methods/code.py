"""Fingerprint the code behind a method: its packages' source, and its libraries' versions."""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import math
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from secrets import token_hex

import erpkit
from erpkit.cache.libraries import needed
from erpkit.methods.discovery import discover


@dataclass(frozen=True)
class Code:
    """`run` is empty unless the code in memory may differ from the files that `digest` covers.

    Then it is a random text that lasts for one run, so that nothing is reused by the next.
    """

    digest: str
    run: str


def look_again() -> None:
    """Forget the fingerprints, since a session can edit and reload code between its runs."""
    code_of.cache_clear()
    _source.cache_clear()


@functools.cache
def code_of(method: type) -> Code:
    """Fingerprint the packages of a class and of its bases, and all that those require."""
    installed = discover().methods
    packages = {_package(base) for base in method.__mro__ if issubclass(base, erpkit.Settings)}
    own = {e.distribution: e.version for e in installed if _package(e.method) in packages}
    required = needed(own)
    versions = own | {name: library.version for name, library in required.items()}
    packages |= {_package(entry.method) for entry in installed if entry.distribution in required}
    packages |= {package for library in required.values() for package in library.editable}
    sources = [_source(package) for package in sorted(packages)]
    text = ascii([sorted(versions.items()), [hashes for hashes, _ in sources]])
    is_settled = all(changed < vars(erpkit)["_IMPORTED"] for _, changed in sources)
    return Code(hashlib.sha256(text.encode()).hexdigest(), "" if is_settled else token_hex(16))


def _package(cls: type) -> str:
    """Name the outermost package of a class that is no mere namespace."""
    parts = cls.__module__.split(".")
    names = (".".join(parts[:length]) for length in range(1, len(parts) + 1))
    return next((n for n in names if getattr(sys.modules.get(n), "__file__", None)), cls.__module__)


@functools.cache
def _hash(path: str, *version: int) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@functools.cache
def _source(package: str) -> tuple[dict[str, str], float]:
    """Return the hash of each of a package's files, and when the last of them was modified."""
    hashes, times = {}, []
    for name, path in _files(package).items():
        status = os.stat(path)  # noqa: PTH116
        hashes[name] = _hash(path, status.st_mtime_ns, status.st_size)
        times.append(status.st_mtime)
    return hashes, max(times, default=math.inf)


def _files(package: str) -> dict[str, str]:
    """Return a package's files by name, or a lone module's one. A notebook's classes have none."""
    if package in sys.modules:
        file = Path(getattr(sys.modules[package], "__file__", None) or "")
    else:
        file = Path(getattr(importlib.util.find_spec(package), "origin", None) or "")
    if file.stem != "__init__" or not file.is_file():
        return {file.name: str(file)} if file.is_file() else {}
    root, paths = str(file.parent), []
    # Every run asks for this, and pathlib is slow.
    for folder, inner, names in os.walk(root):
        inner[:] = [name for name in inner if name != "__pycache__"]
        paths += [f"{folder}{os.sep}{name}" for name in names if not name.startswith(".")]
    return {path[len(root) :].replace(os.sep, "/"): path for path in sorted(paths)}
