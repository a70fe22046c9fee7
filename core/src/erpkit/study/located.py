"""Say where in a study file a setting is wrong."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from erpkit.errors import ErpkitError, StudyError

_PLAIN_WORDS = {
    "missing": "This is needed. Add it.",
    "dict_type": "This must be a table of key = value.",
    "model_type": "This must be a table of key = value.",
    "float_type": "This must be a number, without quotes or a unit.",
}


@contextmanager
def located(place: str) -> Iterator[None]:
    """Turn a wrong setting in the block into a StudyError that starts with `place`."""
    try:
        yield
    except ValidationError as error:
        raise StudyError("\n".join(f"{place}: {text}" for text in problems(error))) from error
    except ErpkitError as error:
        raise StudyError(f"{place}: {error}") from error


def problems(error: ValidationError) -> list[str]:
    """Return each wrong setting in plain words, after its keys."""
    return list(filter(None, dict.fromkeys(_problem(detail) for detail in error.errors()[:20])))


def _problem(detail: Any) -> str:
    if detail["type"] == "literal_error" and detail["ctx"]["expected"] == "False":
        return ""
    # Pydantic adds the name of each member of a union to the place.
    keys = [str(key) for key in detail["loc"] if not re.match(r"[\w-]+\[.+\]$", str(key))]
    text = _PLAIN_WORDS.get(detail["type"]) or detail["msg"].removeprefix("Value error, ")
    if not detail["type"].startswith(("value_error", "missing")):
        text = f"{text.rstrip('.')}. It is {repr(detail['input'])[:80]}."
    return f"{'.'.join(keys)}: {text}" if keys else text
