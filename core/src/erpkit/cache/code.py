"""Fingerprint the code behind a method: its packages' source, and its libraries' versions."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import erpkit
from erpkit.discovery import discover


@dataclass(frozen=True)
class Code:
    """`is_settled` is false if the files may differ from what this process imported."""

    digest: str
    is_settled: bool


@functools.cache
def libraries(distribution: str) -> dict[str, str]:
    """Return the version of each distribution that this one requires."""
    versions = {}
    for found in metadata.distributions(name=distribution):
        for requirement in found.requires or []:
            if "extra" not in requirement.partition(";")[2]:
                name = re.split(r"[^\w.-]", requirement)[0]
                versions[name] = _version(name)
    return versions


@functools.cache
def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "not installed"


@functools.cache
def code_of(method: type) -> Code:
    """Fingerprint the packages of a class, of its bases, and of the plugins that they require."""
    installed = discover().methods
    packages = {_package(base) for base in method.__mro__ if issubclass(base, erpkit.Settings)}
    versions = {e.distribution: e.version for e in installed if _package(e.method) in packages}
    for distribution in list(versions):
        versions |= libraries(distribution)
    required = {name.replace("_", "-").lower() for name in versions}
    packages |= {_package(entry.method) for entry in installed if entry.distribution in required}
    digest, is_settled = hashlib.sha256(repr(sorted(versions.items())).encode()), True
    for package in sorted(packages):
        files = _files(package)
        is_settled &= bool(files)
        for name, path in files.items():
            status = os.stat(path)  # noqa: PTH116
            digest.update(ascii((name, _hash(path, status.st_mtime_ns, status.st_size))).encode())
            is_settled &= status.st_mtime < vars(erpkit)["_IMPORTED"]
    return Code(digest.hexdigest(), is_settled)


def _package(cls: type) -> str:
    """Name the outermost package of a class that is no mere namespace."""
    parts = cls.__module__.split(".")
    names = (".".join(parts[:length]) for length in range(1, len(parts) + 1))
    return next((n for n in names if getattr(sys.modules.get(n), "__file__", None)), cls.__module__)


@functools.cache
def _hash(path: str, *version: int) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _files(package: str) -> dict[str, str]:
    """Return a package's files by name, or a lone module's one. A notebook's classes have none."""
    file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    if file.stem != "__init__" or not file.is_file():
        return {file.name: str(file)} if file.is_file() else {}
    root, paths = str(file.parent), []
    # Every class asks for this, and pathlib is slow.
    for folder, inner, names in os.walk(root):
        inner[:] = [name for name in inner if name != "__pycache__"]
        paths += [f"{folder}{os.sep}{name}" for name in names if not name.startswith(".")]
    return {path[len(root) :].replace(os.sep, "/"): path for path in sorted(paths)}
