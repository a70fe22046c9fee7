"""``erpkit new-plugin``."""

from __future__ import annotations

import os
import re
from importlib import metadata, resources
from pathlib import Path
from string import Template
from typing import Annotated

import typer

import erpkit

# For each kind: the libraries that its template imports, and how a study file uses it.
KINDS = {
    "reader": (["mne", "numpy"], '[data]\npath = "sub-{subject}.$name.npz"'),
    "preprocessor": ([], '[pipeline]\npreprocess = [{ use = "$name", channels = ["Cz"] }]'),
    "reference": (["numpy"], '[compare]\nreference = ["$name", "average"]'),
    "selector": (["numpy", "pydantic"], '[compare]\nselect = ["$name", "all"]'),
    "estimator": (["numpy", "pydantic"], '[compare]\nestimator = ["$name", "mean"]'),
    "feature": (["numpy"], '[features.size]\nuse = "$name"\nwindow = [0.1, 0.3]'),
    "statistic": (["pandas"], '[statistics.signs]\nuse = "$name"'),
    "writer": ([], "# Nothing: every installed writer adds its files to every run."),
}
SUITES = {
    "reference": "references",
    "selector": "miners",
    "estimator": "miners",
    "preprocessor": "cleaning",
}
# A longer name would push the templates' imports over the line length.
LONGEST_NAME = 30


def new_plugin(
    kind: Annotated[str, typer.Argument(help=f"One of {', '.join(KINDS)}.")],
    name: Annotated[str, typer.Argument(help="What study files will call it, such as my-method.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the plugin.")],
) -> None:
    """Write an installable plugin, with a small working method and its test."""
    kind, folder = kind.lower(), Path(os.path.expanduser(folder))  # noqa: PTH111
    if kind not in KINDS:
        raise erpkit.StudyError(
            f"There is no template for the kind {kind!r}. {erpkit.suggest(kind, KINDS)}"
        )
    _check_spelling(name)
    _check_free(name)
    # A bare name would send pip to the package index, and not to this folder.
    shown = str(folder) if folder.is_absolute() else f".{os.sep}{folder}"
    shown = f'"{shown}"' if re.search(r"[^\w./\\:-]", shown) else shown
    files = render(kind, name)
    _write(files, folder)
    typer.echo(f"Wrote the {kind} {name}:")
    for file in files:
        typer.echo(f"  {folder / file}")
    typer.echo("Next, in the environment that holds erpkit:")
    for command in _next_steps(kind, name, shown):
        typer.echo(f"  {command}")


def render(kind: str, name: str) -> dict[str, str]:
    """Return the text of each file of a new plugin, by its path within the plugin."""
    libraries, usage = KINDS[kind]
    package = _package(name)
    words = name.title().replace("-", "")
    values = {
        "kind": kind,
        "name": name,
        "package": package,
        # A class cannot start with a digit, and pytest takes one that starts with Test for a test.
        "cls": kind.title() + words if re.match(r"\d|Test", words) else words + kind.title(),
        "dependencies": ", ".join(
            f'"{item}"'
            for item in [f"erpkit-core>={erpkit.__version__}", *map(_bounded, libraries)]
        ),
        "usage": Template(usage).substitute(name=name),
        "steps": "\n".join(_next_steps(kind, name, ".")),
    }
    sources = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"src/{package}/__init__.py": "init.py",
        f"src/{package}/method.py": f"{kind}/method.py",
        f"tests/test_{package}.py": f"{kind}/test.py",
    }
    templates = resources.files("erpkit_tools") / "templates"
    return {
        file: Template((templates / f"{source}.tmpl").read_text("utf-8")).substitute(values)
        for file, source in sources.items()
    }


def _bounded(library: str) -> str:
    """Return the core's own requirement of a library, such as ``numpy>=2.2.6``."""
    requirements = metadata.requires("erpkit-core") or []
    return next(item for item in requirements if item.startswith(f"{library}>="))


def _package(name: str) -> str:
    return f"erpkit_{name.replace('-', '_')}"


def _next_steps(kind: str, name: str, folder: str) -> list[str]:
    steps = [f"pip install -e {folder} pytest", f"pytest {folder}", f"erpkit check-plugin {name}"]
    return [*steps, f"erpkit bench {SUITES[kind]} --quick"] if kind in SUITES else steps


def _check_spelling(name: str) -> None:
    tidy = "-".join(re.findall("[a-z0-9]+", name.lower()))[:LONGEST_NAME].rstrip("-")
    if not tidy or tidy != name:
        raise erpkit.StudyError(
            f"{name!r} cannot name a method. Use up to {LONGEST_NAME} lower-case letters a-z and "
            f"digits, with single hyphens between words, such as {tidy or 'my-method'!r}."
        )


def _check_free(name: str) -> None:
    """Refuse a name that would clash with a method, or make pip replace another distribution."""
    methods = [(e.method.name, e.method.kind, e.distribution) for e in erpkit.installed()]
    for home, kinds in erpkit.bundled().items():
        methods += [(other, kind, home) for kind, names in kinds.items() for other in names]
    for other, kind, home in methods:
        if other.lower() == name:
            raise erpkit.StudyError(
                f"{home} has a {kind} named {name!r} already. Choose another name."
            )
    distribution = f"erpkit-{name}"
    if distribution in erpkit.bundled() or any(metadata.distributions(name=distribution)):
        raise erpkit.StudyError(
            f"There is a distribution {distribution} already, and installing this plugin would "
            "replace it. Choose another name."
        )


def _write(files: dict[str, str], folder: Path) -> None:
    """Write the files, or none of them if anything is in the way."""
    for file in files:
        path = folder / file
        blocked = [parent for parent in path.parents if not parent.is_dir()]
        if taken := next(filter(os.path.lexists, [path, *blocked]), None):
            raise erpkit.StudyError(
                f"{taken} exists already, so nothing was written. Name a new folder."
            )
    for file, text in files.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        with (folder / file).open("x", encoding="utf-8", newline="\n") as stream:
            stream.write(text)
