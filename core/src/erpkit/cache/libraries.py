"""The installed distributions that erpkit and its plugins require."""

from __future__ import annotations

import functools
import importlib.util
import json
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from erpkit.distributions import describe

CORE = "erpkit-core"


@dataclass(frozen=True)
class Library:
    """`version` includes the commit, if it was installed from one.

    `editable` names its packages if they are installed editable, and so change under one version.
    """

    version: str
    requires: tuple[str, ...] = ()
    editable: tuple[str, ...] = ()


@functools.cache
def library(name: str) -> Library:
    """Describe an installed distribution. Its optional requirements do not count."""
    try:
        found = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return Library("not installed")
    description, origin = describe(found), _origin(found)
    commit = origin.get("vcs_info", {}).get("commit_id", "")
    packages = []
    if origin.get("dir_info", {}).get("editable"):
        names = (found.read_text("top_level.txt") or name.replace("-", "_")).split()
        packages = [n for n in names if n.isidentifier() and importlib.util.find_spec(n)]
    return Library(f"{description.version} {commit}".strip(), description.requires, tuple(packages))


def _origin(distribution: metadata.Distribution) -> dict[str, Any]:
    """Return the installer's record of where a distribution came from, if that can be read."""
    try:
        origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    except (OSError, ValueError):
        return {}
    return origin if isinstance(origin, dict) else {}


def needed(distributions: Iterable[str]) -> dict[str, Library]:
    """Return what these distributions require, directly or through others.

    The search ends at the core's own libraries, since the core names all that they compute with.
    """
    found: dict[str, Library] = {}
    pending = [name for own in distributions for name in library(own).requires]
    while pending:
        if (name := pending.pop()) not in found:
            found[name] = library(name)
            pending += [] if name in library(CORE).requires else found[name].requires
    return found
