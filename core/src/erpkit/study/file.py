"""Read a study file, and explain what is wrong with it."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from erpkit.errors import ErpkitError, StudyError
from erpkit.methods.discovery import discover
from erpkit.methods.parameters import entry
from erpkit.study.model import Study
from erpkit.text import read_text

MOST_BYTES = 1_000_000
_PLAIN_WORDS = {
    "missing": "This is needed. Add it.",
    "dict_type": "This must be a table of key = value.",
    "model_type": "This must be a table of key = value.",
    "float_type": "This must be a number, without quotes or a unit.",
}


def load_study(path: Path | str) -> Study:
    """Read and check a study file, or raise ``erpkit.StudyError``."""
    discover()  # First, since it keeps pydantic from failing on a damaged package.
    file = Path(path)
    if not file.is_file():
        raise StudyError(f"There is no study file {file}. `erpkit init DATA` writes one.")
    with located(f"{file}"):
        if (size := file.stat().st_size) > MOST_BYTES:
            raise StudyError(f"It has {size:,} bytes, and a study file's limit is 1 MB.")
        text = read_text(file)
        table = _parse(text)
        features = entry(table, "features")
        context = {
            "folder": file.absolute().parent,
            "features": features if isinstance(features, dict) else {},
        }
        study = Study.model_validate(table, context=context)
        study._file, study._text = file.absolute(), text
        study.check()
    return study


@contextmanager
def located(place: str) -> Iterator[None]:
    """Turn a wrong setting in the block into a StudyError that starts with `place`."""
    try:
        yield
    except ValidationError as error:
        problems = dict.fromkeys(_problem(detail) for detail in error.errors()[:20])
        raise StudyError("\n".join(f"{place}: {text}" for text in problems if text)) from error
    except ErpkitError as error:
        raise StudyError(f"{place}: {error}") from error


def _problem(detail: Any) -> str:
    if detail["type"] == "literal_error" and detail["ctx"]["expected"] == "False":
        return ""
    # Pydantic adds the name of each member of a union to the place.
    keys = [str(key) for key in detail["loc"] if not re.match(r"[\w-]+\[.+\]$", str(key))]
    text = _PLAIN_WORDS.get(detail["type"]) or detail["msg"].removeprefix("Value error, ")
    if not detail["type"].startswith(("value_error", "missing")):
        text = f"{text.rstrip('.')}. It is {repr(detail['input'])[:80]}."
    return f"{'.'.join(keys)}: {text}" if keys else text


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
