"""Make the root package depend on the core and on every plugin folder.

This file imports no other script, since it is the only one in the sdist.
"""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface


def pins(root: Path) -> dict[str, Path]:
    """Return each member's folder, under a requirement such as ``erpkit-core==0.1.0``."""
    folders = {}
    for path in [root / "core/pyproject.toml", *root.glob("plugins/*/*/pyproject.toml")]:
        project = tomllib.loads(path.read_text("utf-8"))["project"]
        folders[f"{project['name']}=={project['version']}"] = path.parent
    return folders


class EveryMember(MetadataHookInterface):
    """List the dependencies. From an sdist, Hatchling reads them from ``PKG-INFO`` instead."""

    def update(self, metadata: dict[str, Any]) -> None:
        """Depend on each member at its version."""
        metadata["dependencies"] = sorted(pins(Path(self.root)))


class LocalMembers(BuildHookInterface):
    """Replace ``erpkit-core==VERSION`` and the like with ``erpkit-core @ file:...``."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Rewrite the dependencies, unless the build is editable or starts from an sdist."""
        root = Path(self.root)
        if version == "editable" or (root / "PKG-INFO").exists():
            return
        folders = pins(root)
        dependencies = self.metadata.core.dependencies
        for index, requirement in enumerate(dependencies):
            name = requirement.partition("==")[0]
            dependencies[index] = f"{name} @ {folders[requirement].as_uri()}"
