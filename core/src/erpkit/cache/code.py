"""Fingerprint the code behind a method: its packages' source, and its libraries' versions."""

from __future__ import annotations

import functools
import hashlib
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
            digest.update(
                name.encode(errors="replace") + hashlib.sha256(path.read_bytes()).digest()
            )
            is_settled &= path.stat().st_mtime < vars(erpkit)["_IMPORTED"]
    return Code(digest.hexdigest(), is_settled)


def _package(cls: type) -> str:
    """Name the outermost package of a class that is no mere namespace."""
    parts = cls.__module__.split(".")
    names = (".".join(parts[:length]) for length in range(1, len(parts) + 1))
    return next((n for n in names if getattr(sys.modules.get(n), "__file__", None)), cls.__module__)


def _files(package: str) -> dict[str, Path]:
    """Return a package's files, or a lone module's one. A notebook's classes have none."""
    file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    paths = sorted(file.parent.rglob("*")) if file.stem == "__init__" else [file]
    return {
        path.relative_to(file.parent).as_posix(): path
        for path in paths
        if "__pycache__" not in path.parts and path.is_file()
    }
