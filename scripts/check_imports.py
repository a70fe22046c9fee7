"""Check the imports between packages, with contracts made from the plugin folders.

The layers inside the core are in ``pyproject.toml``. Unlike those, these contracts also cover
imports for type checking alone.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import members
from tasks import program


def forbidden(name: str, sources: list[str], targets: list[str]) -> str:
    """Return a contract that no source imports a target itself."""
    return f"""
[[tool.importlinter.contracts]]
name = "{name}"
type = "forbidden"
source_modules = {json.dumps(sources)}
forbidden_modules = {json.dumps(targets)}
allow_indirect_imports = true
"""


def configuration() -> str:
    """Return import-linter's settings for this checkout."""
    core, plugins = members.core(), members.plugins()
    packages = [package for member in [core, *plugins] for package in member.packages]
    outside = [package for package in packages if package != "erpkit"]
    parts = [
        f"[tool.importlinter]\nroot_packages = {json.dumps(packages)}\n",
        forbidden("The core imports no plugin, and not erpkit_tools", ["erpkit"], outside),
        forbidden("Plugins and erpkit_tools use only public names", outside, ["erpkit.*"]),
    ]
    for member in [core, *plugins]:
        allowed = list(member.packages)
        for plugin in plugins:
            if plugin.name in member.requires:
                allowed += plugin.packages
        others = [package for package in outside if package not in allowed]
        name = f"{member.name} imports only the plugins that it depends on"
        parts.append(forbidden(name, member.packages, others))
    return "".join(parts)


def main() -> int:
    """Run import-linter on the checkout's source, and return its exit status."""
    sources = [str(member.folder / "src") for member in [members.core(), *members.plugins()]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sources)}
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder) / "contracts.toml"
        settings.write_text(configuration(), "utf-8")
        linter = program(Path(sys.prefix), "lint-imports")
        command = [str(linter), str(settings), "--no-cache", "--no-logo"]
        return subprocess.run(command, env=environment, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
