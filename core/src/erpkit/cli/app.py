"""The ``erpkit`` command: its subcommands, and how errors reach the user."""

import atexit
import codecs
import functools
import gc
import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import erpkit
from erpkit.cli import plugins, run
from erpkit.errors import ErpkitError, explain
from erpkit.methods.discovery import collect, discover

_DEBUG = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]
_PLAIN = {"−": "-", "–": "-", "µ": "u", "μ": "u", "≤": "<=", "≥": ">=", "×": "x", "±": "+/-"}
# The help lists these first, in the order in which a user meets them.
_FIRST = (
    "run",
    "inspect",
    "init",
    "schema",
    "plugins",
    "check_plugin",
    "new_plugin",
    "simulate",
    "demo",
)


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command ``--debug``, and without it, end on an error with a message and status 2."""
    signature = inspect.signature(command, eval_str=True)
    has_own = "debug" in signature.parameters

    @functools.wraps(command)
    def guarded(*, debug: bool = False, **arguments: Any) -> None:
        try:
            command(**arguments, **({"debug": debug} if has_own else {}))
        except (typer.Exit, typer.Abort, BrokenPipeError):
            raise
        except Exception as error:
            if debug or "--debug" in sys.argv:
                raise
            hint = "" if isinstance(error, ErpkitError | OSError) else " (--debug shows where)"
            typer.echo(f"Error: {explain(error)}{hint}", err=True)
            raise typer.Exit(2) from error

    option = inspect.Parameter(
        "debug", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_DEBUG
    )
    parameters = [p for p in signature.parameters.values() if p.name != "debug"] + [option]
    guarded.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    guarded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return guarded


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"erpkit {erpkit.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
    debug: _DEBUG = False,
) -> None:
    """Event-related EEG and MEG studies from one study file."""


def _place(command: Callable[..., None]) -> tuple[int, bool]:
    """Order the commands. Of two with one name the later wins, so a third party's comes last."""
    name = getattr(command, "__name__", "")
    package = str(getattr(command, "__module__", "")).partition(".")[0]
    if name not in _FIRST:
        return len(_FIRST), True
    return _FIRST.index(name), package not in ("erpkit", "erpkit_tools")


def build_app() -> typer.Typer:
    """Return the application, with the subcommands of every installed plugin."""
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    commands: list[Callable[..., None]] = [run.run, plugins.plugins, *collect("erpkit_commands")]
    for command in sorted(commands, key=_place):
        try:
            # Typer reads every command's parameters at each start, so one bad one stops them all.
            trial = typer.Typer(add_completion=False)
            trial.command()(_guarded(command))
            typer.main.get_command(trial)
            app.command()(_guarded(command))
        except Exception as error:
            name = f"{getattr(command, '__module__', '')}.{getattr(command, '__name__', command)}"
            typer.echo(f"Warning: The command {name} was skipped: {explain(error)}", err=True)
    return app


def _plain_signs(error: UnicodeError) -> tuple[str, int]:
    """Spell a sign that the output's encoding lacks. Windows-1252 would lose a number's minus."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    signs = error.object[error.start : error.end]
    return "".join(_PLAIN.get(sign, "?") for sign in signs), error.end


def main() -> None:
    """Run the command line."""
    codecs.register_error("erpkit-plain", _plain_signs)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="erpkit-plain")
    # The libraries' objects last as long as the process, so the collector need not search them.
    gc.disable()
    for problem in discover().problems:
        typer.echo(f"Warning: {problem}", err=True)
    gc.freeze()
    # A run makes many small objects and few cycles, so it is searched seldom.
    gc.set_threshold(50_000)
    gc.enable()
    atexit.register(gc.freeze)
    build_app()(prog_name="erpkit")
