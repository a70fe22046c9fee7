"""Fill in the methods that ``template.toml`` names, and write text as TOML."""

from __future__ import annotations

import json
import re
import textwrap
import tomllib
from importlib import resources
from string import Template
from typing import Any

import erpkit


def literal(value: Any) -> str:
    """Return text, a number or a list of them as TOML."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def comment(text: str) -> str:
    """Return any text as comment lines."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return "\n".join(f"# {line}" for line in textwrap.wrap(text, 98, break_on_hyphens=False))


def method(role: str, **values: Any) -> str:
    """Return the template's text for a role, or ``""`` if its method is not installed."""
    text = tomllib.loads((resources.files(__package__) / "template.toml").read_text("utf-8"))[role]
    if {*re.findall(r'use = "(.*?)"', text)} - {entry.method.name for entry in erpkit.installed()}:
        return ""
    return Template(text).substitute({key: literal(value) for key, value in values.items()})


def preprocessor(role: str) -> Any:
    """Return a role's preprocessor with its defaults, or None if it is not installed."""
    names = re.findall(r'use = "(.*?)"', method(role))
    return erpkit.find_method(names[0], "preprocessor")() if names else None
