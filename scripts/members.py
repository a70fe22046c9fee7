"""The distributions in this checkout. Every list of bundled plugins is derived from these."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Member:
    """A folder with a distribution. ``requires`` names its dependencies, with its extras'."""

    name: str
    folder: Path
    packages: list[str]
    requires: set[str]


def plugins() -> list[Member]:
    """Return the bundled plugins, by name."""
    found = [_member(path.parent) for path in ROOT.glob("plugins/*/*/pyproject.toml")]
    return sorted(found, key=lambda member: member.name)


def core() -> Member:
    """Return the core's distribution."""
    return _member(ROOT / "core")


def _member(folder: Path) -> Member:
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra in project.get("optional-dependencies", {}).values():
        requirements += extra
    return Member(
        name=project["name"],
        folder=folder,
        packages=sorted(path.parent.name for path in folder.glob("src/*/__init__.py")),
        requires={re.split(r"[^\w.-]", requirement)[0] for requirement in requirements},
    )
