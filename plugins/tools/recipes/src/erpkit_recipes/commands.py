"""``erpkit simulate`` and ``erpkit demo``."""

import os
import shlex
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import erpkit

_Recipe = Annotated[str, typer.Argument(help="A recipe. `erpkit plugins` lists them.")]
_Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, as in subjects=6. `erpkit plugins RECIPE` lists them.",
    ),
]


def simulate(
    recipe: _Recipe,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    settings: _Settings = None,
) -> None:
    """Write a simulated BIDS study, its study file and its ground truth."""
    study = _simulated(recipe, folder, settings or [])
    # The command prompt of Windows knows only double quotes.
    quoted = f'"{study}"' if os.name == "nt" else shlex.quote(str(study))
    typer.echo(f"To analyse it: erpkit run {quoted}")


def demo(
    recipe: _Recipe = "references",
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("erpkit-demo"),
    settings: _Settings = None,
    debug: bool = False,
) -> None:
    """Simulate a study, run it, and print where the report is."""
    erpkit.run_command(_simulated(recipe, out, settings or []), out / "results", debug=debug)


def _simulated(name: str, folder: Path, settings: list[str]) -> Path:
    from erpkit_recipes.folder import simulate_into

    # With Numba, MNE compiles its forward model for longer than a whole simulation takes.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    study = simulate_into(folder, _recipe(name, settings))
    typer.echo(f"Wrote a simulated study and its ground truth to {folder.absolute()}")
    return study


def _recipe(name: str, settings: list[str]) -> erpkit.Recipe:
    from pydantic import ValidationError

    try:
        return erpkit.find_method(name, "recipe").model_validate(dict(map(_setting, settings)))
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(["--set", *map(str, first["loc"][:1])])
        reason = first["msg"].removeprefix("Value error, ")
        raise erpkit.StudyError(f"{where}: {reason}") from error


def _setting(text: str) -> tuple[str, Any]:
    """Read ``NAME=VALUE``. The value is TOML, or else plain text."""
    name, equals, value = map(str.strip, text.partition("="))
    if not equals:
        raise erpkit.StudyError(f"--set takes NAME=VALUE, as in subjects=6, and got {text!r}.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value
