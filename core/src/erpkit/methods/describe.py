"""Describe a method's parameters, for the command line and the manual."""

import ast
import inspect
import itertools
import json
import textwrap
from typing import Any, Literal, get_args, get_origin

from erpkit.methods.base import plain
from erpkit.methods.parameters import Settings


def parameters(settings: type[Settings]) -> list[dict[str, str]]:
    """Return the ``name``, ``default`` and ``description`` of each parameter, own ones first."""
    rows, docstrings = [], _docstrings(settings)
    for name, field in settings.model_fields.items():
        default = (
            "required"
            if field.is_required()
            else _toml(plain(field.get_default(call_default_factory=True)))
        )
        text = " ".join((field.description or docstrings.get(name, "")).split())
        if (choices := _literals(field.annotation)) and not all(c in text for c in choices):
            text = f"{text} One of {', '.join(choices)}.".strip()
        rows.append({"name": name, "default": default, "description": text})
    inherited = [base for base in settings.__mro__ if base.__module__.startswith("erpkit.")]
    shared = getattr(inherited[0], "model_fields", {}) if inherited[0] is not settings else {}
    return sorted(rows, key=lambda row: row["name"] in shared)


def _docstrings(settings: type[Settings]) -> dict[str, str]:
    """Read the text under each field.

    pydantic can do this as each class is made, but that took a third of every command's start.
    """
    found = {}
    for base in reversed([base for base in settings.__mro__ if issubclass(base, Settings)]):
        try:
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        except (OSError, TypeError, SyntaxError):
            continue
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


def _literals(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [str(item) for item in get_args(annotation)]
    return [item for part in get_args(annotation) for item in _literals(part)]
