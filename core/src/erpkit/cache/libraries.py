"""The installed distributions that erpkit and its plugins require."""

from __future__ import annotations

import functools
import importlib.util
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata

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
    fields, origin = found.metadata, json.loads(found.read_text("direct_url.json") or "{}")
    requires = [
        re.sub(r"[_.-]+", "-", re.split(r"[^\w.-]", line)[0]).lower()
        for line in fields.get_all("Requires-Dist") or []
        if "extra" not in line.partition(";")[2]
    ]
    commit = origin.get("vcs_info", {}).get("commit_id", "")
    packages = []
    if origin.get("dir_info", {}).get("editable"):
        names = (found.read_text("top_level.txt") or name.replace("-", "_")).split()
        packages = [n for n in names if n.isidentifier() and importlib.util.find_spec(n)]
    version = (fields.get_all("Version") or ["unknown"])[0]
    return Library(f"{version} {commit}".strip(), tuple(requires), tuple(packages))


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
