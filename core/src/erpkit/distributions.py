"""Read what installed distributions say of themselves, though any of them may be damaged."""

from __future__ import annotations

import re
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path


@dataclass(frozen=True)
class Description:
    """A distribution's name, its version, and the names of those that it cannot do without."""

    name: str
    version: str
    requires: tuple[str, ...] = ()


def record_folder(distribution: metadata.Distribution) -> Path:
    """Return the folder that describes a distribution, such as ``mne-1.13.2.dist-info``."""
    # importlib.metadata has no public name for it.
    return Path(str(getattr(distribution, "_path", "")))


def describe(distribution: metadata.Distribution) -> Description:
    """Read a distribution's metadata. Where that is lost, its folder's name stands in."""
    name, _, version = record_folder(distribution).stem.partition("-")
    try:
        fields = distribution.metadata
        name = (fields.get_all("Name") or [name])[0]
        version = (fields.get_all("Version") or [version])[0]
        requirements = distribution.requires or []
    except Exception:  # What a missing or undecodable file raises depends on Python's version.
        requirements = []
    required = [line for line in requirements if "extra" not in line.partition(";")[2]]
    return Description(_name(name), version or "unknown", tuple(map(_name, required)))


def _name(requirement: str) -> str:
    """Return the name that starts a requirement, spelt as the package index spells it."""
    name = re.split(r"[^\w.-]", requirement)[0]
    return re.sub(r"[_.-]+", "-", name).lower()
