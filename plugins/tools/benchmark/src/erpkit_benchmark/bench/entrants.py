"""Find the methods that compete."""

from __future__ import annotations

import tomllib
from typing import Any

from pydantic import ValidationError

import erpkit
from erpkit_benchmark.bench.suite import Entrant, Suite


def find_entrants(suite: Suite) -> tuple[list[Entrant], str]:
    """Return the entrants, and the label of the baseline, which is empty if there is none."""
    options = suite.options
    if not suite.kinds:
        if options.methods or options.added or options.baseline:
            raise erpkit.StudyError("This suite compares no methods. Leave out their names.")
        return [], ""
    installed = [
        cls for kind in suite.kinds for cls in erpkit.installed_methods(kind) if suite.admits(cls)
    ]
    names = [cls.name for cls in installed]
    found: dict[str, Entrant] = {}
    for cls in [] if options.methods else sorted(installed, key=lambda cls: cls.name):
        # Two plugins may share a name, and neither may take the other's place.
        label = cls.name if names.count(cls.name) == 1 else f"{cls.name} ({cls.__module__})"
        label += f" {cls.kind}" * (label in found)
        try:
            found[label] = Entrant(label, cls.model_validate(suite.example(cls)))
        except Exception as error:
            found[label] = Entrant(label, None, f"its example parameters fail: {reason(error)}")
    usual = suite.baseline if names.count(suite.baseline) == 1 else ""
    # A baseline that is not installed may be one that the suite adds itself.
    own = options.baseline == suite.baseline == "none" and not usual
    first = _named(text, suite) if (text := options.baseline or usual) and not own else None
    for entrant in (_named(text, suite) for text in (*options.methods, *options.added)):
        found[entrant.label] = entrant
    if first:
        found = {first.label: first} | found
    entrants = suite.entrants(list(found.values()))
    baseline = first.label if first else suite.baseline
    return entrants, baseline if any(entrant.label == baseline for entrant in entrants) else ""


def _named(text: str, suite: Suite) -> Entrant:
    """Read ``NAME`` or ``NAME:KEY=VALUE,KEY=VALUE``, whose values are TOML."""
    name, _, given = map(str.strip, text.partition(":"))
    cls = erpkit.find_method(name, *suite.kinds)
    try:
        parameters: dict[str, Any] = tomllib.loads(f"given = {{{given}}}")["given"]
    except tomllib.TOMLDecodeError as error:
        raise erpkit.StudyError(
            f"Cannot read the parameters in {text!r}. Write them as in a study file, with text "
            """in quotes: 'NAME:size=0.5,channels=["Cz"]'."""
        ) from error
    try:
        method = cls.model_validate(suite.example(cls) | parameters)
    except (ValidationError, erpkit.ErpkitError) as error:
        raise erpkit.StudyError(f"{text}: {reason(error)}") from error
    return Entrant(f"{cls.name}:{given}" if given else cls.name, method)


def reason(error: BaseException) -> str:
    """Return why something failed, on one line."""
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        text = ": ".join([*map(str, first["loc"][:1]), first["msg"].removeprefix("Value error, ")])
    elif isinstance(error, erpkit.ErpkitError):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:500]
