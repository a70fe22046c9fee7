"""Make a wheel that is built from a checkout depend on the members in that checkout."""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class LocalMembers(BuildHookInterface):
    """Replace ``erpkit-core==VERSION`` and the like with ``erpkit-core @ file:...``."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Rewrite the dependencies, unless the build is editable or starts from an sdist."""
        root = Path(self.root)
        if version == "editable" or (root / "PKG-INFO").exists():
            return
        folders = {
            tomllib.loads(path.read_text("utf-8"))["project"]["name"]: path.parent
            for path in [root / "core/pyproject.toml", *root.glob("plugins/*/*/pyproject.toml")]
        }
        dependencies = self.metadata.core.dependencies
        for index, requirement in enumerate(dependencies):
            if (name := requirement.partition("==")[0]) in folders:
                dependencies[index] = f"{name} @ {folders[name].as_uri()}"
