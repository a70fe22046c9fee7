"""Read a study file, and explain what is wrong with it."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from erpkit.errors import ErpkitError, StudyError
from erpkit.methods.discovery import discover
from erpkit.methods.parameters import entry
from erpkit.study.located import located
from erpkit.study.memory import PLACEHOLDER
from erpkit.study.model import Study
from erpkit.study.objects import table_of, text_of
from erpkit.study.recorded import record_of
from erpkit.study.subject_table import with_subject_table
from erpkit.text import read_text

MOST_BYTES = 1_000_000
IN_PYTHON = "the study in Python"
"""The name of a study that has no file. Its paths are relative to the current folder."""


def load_study(path: Path | str) -> Study:
    """Read and check a study file, or raise ``erpkit.StudyError``."""
    text = _read(Path(path))
    with located(f"{Path(path)}"):
        return _study(_parse(text), Path(path).absolute(), text)


def checked_study(given: Path | str | Study | Mapping[str, Any], in_memory: bool) -> Study:
    """Check a file, a dict or a Study alike, and give it a text that says what it holds.

    If the data is `in_memory`, ``[data] path`` is not needed, and does not count.
    """
    if isinstance(given, Study | Mapping):
        file, table = Path(IN_PYTHON).absolute(), table_of(given)
        if isinstance(given, Study) and given.text:
            file = given.file
    elif in_memory:
        file, text = Path(given).absolute(), _read(Path(given))
        with located(file.name):
            table = _parse(text)
    else:
        return load_study(given)
    with located(file.name):
        if in_memory:
            table = _without_path(table)
        study = _study(table, file, text_of(table))
    if isinstance(given, Study) and given.text and _says_the_same(given.text, study):
        study._text = given.text
    return study


def _read(file: Path) -> str:
    if not file.is_file():
        raise StudyError(f"There is no study file {file}. `erpkit init DATA` writes one.")
    with located(f"{file}"):
        if (size := file.stat().st_size) > MOST_BYTES:
            raise StudyError(f"It has {size:,} bytes, and a study file's limit is 1 MB.")
        return read_text(file)


def _study(table: dict[str, Any], file: Path, text: str) -> Study:
    discover()  # First, since it keeps pydantic from failing on a damaged package.
    features = entry(table, "features")
    context = {"folder": file.parent, "features": features if isinstance(features, dict) else {}}
    study = Study.model_validate(table, context=context)
    study._file, study._text = file, text
    study.check()
    return with_subject_table(study)


def _says_the_same(text: str, study: Study) -> bool:
    """Tell whether a study is still that of the text it was read from."""
    try:
        written = _study(_parse(text), study.file, text)
    except (ErpkitError, ValidationError):
        return False
    return record_of(written) == record_of(study)


def _without_path(table: dict[str, Any]) -> dict[str, Any]:
    data = entry(table, "data", {})
    if not isinstance(data, dict):
        return table
    if entry(data, "reader") is not None:
        raise StudyError("data.reader: the data is given in Python, and needs none. Remove it.")
    others = {key: value for key, value in table.items() if key.lower() != "data"}
    settings = {key: value for key, value in data.items() if key.lower() != "path"}
    return {"data": {"path": PLACEHOLDER, **settings}, **others}


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise StudyError("Its brackets are nested too deeply.") from error
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = (
            text.rstrip().split("\n")[-1]
            if number is None
            else text.split("\n")[int(number[1]) - 1]
        )
        shown = f"This is not valid TOML: {error}.\n    {line.strip()[:200]}"
        raise StudyError(f"{shown}\n{_hint(line)}".rstrip()) from error


def _hint(line: str) -> str:
    for pattern, hint in (
        (r"[“”„‘’«»]", "The line has typographic quotes. Retype them as straight ones: \" or '."),
        (
            r'"[^"]*\\',
            "A backslash in double quotes starts an escape. Write a Windows path with forward "
            "slashes, or in single quotes.",
        ),
        (r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "The line has a special space. Retype it."),
        (r"[−–—]\s*\d", "The line has a typographic dash. Retype it as a plain minus sign: -."),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point, not a comma."),
        (r"[=\[,]\s*-?\.\d", "A number needs a digit before its point: write 0.1, not .1."),
        (r"[=\[,]\s*0\d", 'Put a name that starts with a zero in quotes: "07".'),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"=\s*\[?\s*[A-Za-z]", 'Text needs quotes, as in reference = "average".'),
    ):
        if re.search(pattern, line):
            return hint
    return ""
