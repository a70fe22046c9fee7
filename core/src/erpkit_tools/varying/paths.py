"""Keep a study's paths right when its file is written to another folder."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import erpkit
from erpkit_tools.varying.tables import Edit, Place, Table


def path_edits(table: Table, studies: list[erpkit.Study], folder: Path) -> list[Edit]:
    """Return the edits for a file in `folder`. `studies` are the subjects' own."""
    home = studies[0].file.parent
    if home.resolve() == folder.resolve():
        return []
    try:
        way = Path(os.path.relpath(home.resolve(), folder.resolve()))
    except ValueError:  # On Windows, the folders may be on different drives.
        way = home.resolve()
    settings = [
        [study.data, study.alternatives("channels"), [method for _, method in study.methods()]]
        for study in studies
    ]
    files = {value for _, value in _leaves([settings, studies[0]]) if isinstance(value, Path)}
    edits = []
    for place, value in _leaves(table):
        if not isinstance(value, str):
            continue
        text, keys = value.replace("\\", "/"), [str(key).lower() for key in place]
        is_path = keys == ["data", "path"] or home / text in files
        if is_path and keys != ["out"] and not Path(text).is_absolute() and text[:2] != "~/":
            edits.append(Edit(place, (way / text).as_posix()))
    return edits


def _leaves(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    if isinstance(value, erpkit.Settings):
        value = dict(value)
    if isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*place, key))
    else:
        yield place, value
