"""Set up ``.venv`` and run the checks, on any system: ``python scripts/tasks.py test``.

This is the one list of checks: the Makefile and CI call it. It needs only the standard library.
The variable ``VENV`` names another folder for the environment.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECTS = [ROOT / "core/pyproject.toml", *sorted(ROOT.glob("plugins/*/*/pyproject.toml"))]
MEMBERS = [project.parent.relative_to(ROOT).as_posix() for project in PROJECTS]

CHECKS = {
    "lint": [
        "ruff check .",
        "ruff format --check .",
        f"mypy {' '.join(f'{member}/src' for member in MEMBERS)} scripts",
        "lint-imports",
        "python scripts/check_imports.py",
        "python scripts/update_docs.py --check",
        "mkdocs build --strict",
    ],
    "pytest": ["pytest --numprocesses auto --maxprocesses 4 --dist loadfile"],
    "installs": ["python scripts/check_installs.py"],
    "lowest": ["python scripts/check_lowest.py"],
}
TASKS = {
    "install": [],
    "demo": ["erpkit demo choices --out demo"],
    "docs": ["python scripts/update_docs.py"],
    "test": [command for commands in CHECKS.values() for command in commands],
    **CHECKS,
}


def program(environment: Path, name: str) -> Path:
    """Return the path of a program in a virtual environment."""
    if sys.platform == "win32":
        return environment / "Scripts" / f"{name}.exe"
    return environment / "bin" / name


def run(*command: str | Path, settings: dict[str, str] | None = None) -> None:
    """Show and run a command in the checkout, and stop if it fails."""
    print(*command, flush=True)
    variables = os.environ | (settings or {})
    # Commands start several times as fast with their bytecode cached.
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    if status := subprocess.run(command, cwd=ROOT, env=variables, check=False).returncode:
        raise SystemExit(status)


def is_stale(stamp: Path, sources: list[Path]) -> bool:
    """Tell whether a step has not run since its sources changed."""
    return not stamp.exists() or any(s.stat().st_mtime > stamp.stat().st_mtime for s in sources)


def set_up(environment: Path, with_tools: bool) -> None:
    """Install what is missing or out of date, in the versions of ``constraints.txt``."""
    python = program(environment, "python")
    pip = python, "-m", "pip", "install", "--quiet", "--no-compile", "-c", "constraints.txt"
    installed, tools = environment / ".installed", environment / ".dev"
    if is_stale(installed, [ROOT / "constraints.txt", *PROJECTS]):
        # Windows cannot replace a Python that is running.
        if not program(environment, "pip").exists():
            run(sys.executable, "-m", "venv", environment)
        run(*pip, "pip>=25.1", "hatchling", "editables")
        run(*pip, "--no-build-isolation", *(f"--editable=./{member}" for member in MEMBERS))
        installed.touch()
    if with_tools and is_stale(tools, [installed, ROOT / "pyproject.toml"]):
        run(*pip, "--group", "dev")
        tools.touch()


def main() -> None:
    """Run the tasks that the command line names."""
    parser = argparse.ArgumentParser(description="Set up .venv, and run tasks in it.")
    parser.add_argument("tasks", nargs="+", choices=TASKS)
    environment = ROOT / (os.environ.get("VENV") or ".venv")
    for task in parser.parse_args().tasks:
        is_check = task == "test" or task in CHECKS
        set_up(environment, with_tools=is_check)
        # The tests' own files are UTF-8. test_portability.py runs erpkit without that default.
        settings = {"OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"} if is_check else {}
        for name, *arguments in map(str.split, TASKS[task]):
            run(program(environment, name), *arguments, settings=settings)


if __name__ == "__main__":
    main()
