"""Make edits in a study file's text, so that its comments, layout and order stay."""

from __future__ import annotations

import contextlib
import json
import re
import textwrap
import tomllib
from collections.abc import Iterator
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

import erpkit
from erpkit_tools.varying.tables import Edit, edited, own_key, put, value_at


def rewritten(text: str, edits: list[Edit]) -> str:
    """Return the text after the edits.

    TOML has many ways to write one table, and each allows other additions. So each edit is tried
    in several ways, and the first is taken that reads back as it should.
    """
    text = text.replace("\r\n", "\n").rstrip("\n") + "\n"
    for edit in edits:
        wanted = edited(tomllib.loads(text), [edit])
        for attempt in _attempts(text, edit):
            with contextlib.suppress(tomllib.TOMLDecodeError):
                if _filled(tomllib.loads(attempt)) == _filled(wanted):
                    text = attempt
                    break
        else:
            raise erpkit.StudyError(
                f"{'.'.join(map(str, edit.place))} cannot be added to this file's layout. Write "
                f"{edit.place[0]} as a table under a [{edit.place[0]}] header, and try again."
            )
    return text


def _filled(study: dict[str, Any]) -> dict[str, Any]:
    """Leave out empty tables. One of dotted keys vanishes with its last key."""
    return {name: table for name, table in study.items() if table != {}}


def as_comment(text: str) -> str:
    """Return any text as comment lines."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(text, 98, break_on_hyphens=False))


def _attempts(text: str, edit: Edit) -> Iterator[str]:
    table, comment = tomllib.loads(text), as_comment(edit.comment)
    *parents, key = edit.place
    is_new = value_at(table, *edit.place) is None
    if is_new and all(isinstance(name, str) for name in edit.place):
        line = f"{comment}{_key(key)} = {_literal(edit.value)}\n"
        if not parents:
            schema = re.match(r"(#:schema.*\n)?", text)
            at = schema.end() if schema else 0
            yield f"{text[:at]}{line}\n{text[at:]}"
        elif parents == ["statistics"]:
            lines = "".join(f"{_key(k)} = {_literal(v)}\n" for k, v in edit.value.items())
            yield f"{text}\n{comment}[{own_key(table, 'statistics')}.{_key(key)}]\n{lines}"
        else:
            header = f"[{'.'.join(map(_key, parents))}]"
            for at in _section_ends(text, header):
                yield text[:at] + line + text[at:]
            yield f"{text}\n{header}\n{line}"
    with contextlib.suppress(TOMLKitError, ValueError):
        yield _in_place(text, edit) + comment
    if is_new:
        yield f"{comment}{'.'.join(map(_key, edit.place))} = {_literal(edit.value)}\n{text}"


def _section_ends(text: str, header: str) -> Iterator[int]:
    """Yield the places that may follow a table's last value: before a header and its comments."""
    if start := re.search(rf"^[ \t]*{re.escape(header)}", text, re.MULTILINE | re.IGNORECASE):
        ending = re.compile(r"^([ \t]*\n)*([ \t]*#.*\n)*([ \t]*\[|\Z)", re.MULTILINE)
        yield from (end.start() for end in ending.finditer(text, start.end()))


def _in_place(text: str, edit: Edit) -> str:
    document = tomlkit.parse(text)
    container: Any = document
    place, value = edit.place, edit.value
    while len(place) > 1 and value_at(document, *place[:-1]) is None:
        place, value = place[:-1], {place[-1]: value}
    for name in place[:-1]:
        container = container[own_key(container, name)]
    if value is None:
        put(container, place[-1], None)
        after = tomlkit.dumps(document)
        # The key's own comment would otherwise seem to be about the next one.
        key = re.escape(str(place[-1]))
        if above := re.search(rf"^((?:#.*\n)+){key}\s*=", text, re.MULTILINE | re.IGNORECASE):
            after = after.replace(above[1], "", 1)
        return after + "".join(f"{line}\n" for line in _comments(text) if line not in after)
    if isinstance(container, tomlkit.items.AoT):
        put(container, place[-1], value, edit.inserts)
    else:
        item = tomlkit.parse(f"x = {_literal(value)}").item("x")
        put(container, place[-1], item, edit.inserts)
    return tomlkit.dumps(document)


def _comments(text: str) -> list[str]:
    """List a file's comments. The other branches pass over quoted text."""
    return [found for found in re.findall(r""""(?:\\.|[^"\\])*"|'[^']*'|(#.*)""", text) if found]


def _key(name: str | int) -> str:
    return str(name) if re.fullmatch(r"[\w-]+", str(name), re.ASCII) else _literal(name)


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_literal(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
