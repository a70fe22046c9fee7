"""Keep the names of release 0.1.0 for what is in ``erpkit_tools``, which loads only on use."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path

    from erpkit.methods.base import Method

# A package takes its modules along.
MODULES = {
    "erpkit.checks": "erpkit_tools.checks",
    "erpkit.cli.check": "erpkit_tools.commands.check",
    "erpkit.cli.init": "erpkit_tools.commands.init",
    "erpkit.cli.inspection": "erpkit_tools.commands.inspection",
    "erpkit.cli.new_plugin": "erpkit_tools.commands.new_plugin",
    "erpkit.cli.schema": "erpkit_tools.commands.schema",
    "erpkit.study.schema": "erpkit_tools.schema",
    "erpkit.survey": "erpkit_tools.survey",
}


def check_method(method: type[Method] | Method, *, file: Path | str | None = None) -> list[Any]:
    """Check a method on simulated data, and raise ``AssertionError`` with all there is to fix.

    A class is given its ``example`` parameters. `file` is a recording for a reader to read.
    Return each check's ``check``, ``status`` (passed or skipped) and ``detail``.
    """
    return importlib.import_module("erpkit_tools.checks.contract").check_method(method, file=file)


class MovedModules:
    """A finder and loader for ``sys.meta_path`` that answers an old name with the new module."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claim the names in `MODULES`, and leave all others to Python."""
        for old, new in MODULES.items():
            if name == old or name.startswith(f"{old}."):
                loader: Any = self
                return ModuleSpec(name, loader, loader_state=new + name.removeprefix(old))
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in place of the empty one."""
        spec: Any = module.__spec__
        sys.modules[spec.name] = importlib.import_module(spec.loader_state)
