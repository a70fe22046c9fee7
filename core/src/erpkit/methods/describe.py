"""Describe a method's parameters, for the command line and the manual."""

import ast
import functools
import inspect
import itertools
import json
import textwrap
from typing import Any

from erpkit.methods.base import plain
from erpkit.methods.parameters import Settings, literals


def parameters(settings: type[Settings]) -> list[dict[str, str]]:
    """Return the ``name``, ``default`` and ``description`` of each parameter, own ones first."""
    bases = [base for base in reversed(settings.__mro__) if issubclass(base, Settings)]
    docstrings = {name: text for base in bases for name, text in _docstrings(base).items()}
    rows = []
    for name, field in settings.model_fields.items():
        default = (
            "required"
            if field.is_required()
            else _toml(plain(field.get_default(call_default_factory=True)))
        )
        text = " ".join((field.description or docstrings.get(name, "")).split())
        choices = [str(item) for item in literals(field.annotation) if not isinstance(item, bool)]
        if not all(choice in text for choice in choices):
            text = f"{text} One of {', '.join(choices)}.".strip()
        rows.append({"name": name, "default": default, "description": text})
    inherited = [base for base in settings.__mro__ if base.__module__.startswith("erpkit.")]
    shared = getattr(inherited[0], "model_fields", {}) if inherited[0] is not settings else {}
    return sorted(rows, key=lambda row: row["name"] in shared)


@functools.cache
def _docstrings(cls: type) -> dict[str, str]:
    """Read the text under each field that a class itself declares.

    pydantic can do this as each class is made, but that took a third of every command's start.
    """
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(cls))).body
    except (OSError, TypeError, SyntaxError):
        return {}
    found = {}
    for pair in itertools.pairwise(getattr(definition, "body", [])):
        match pair:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = text
    return found


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = [f"{key} = {_toml(item)}" for key, item in value.items() if item is not None]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    return "" if value is None else json.dumps(value, ensure_ascii=False)
