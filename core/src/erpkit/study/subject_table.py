"""Read ``[data] settings``: the tables of ``[subjects]``, as one row for each subject."""

from __future__ import annotations

import copy
import re
import tomllib
from pathlib import Path
from typing import Any, get_args, get_origin

from erpkit.data.tables import parse_table, table_lines
from erpkit.errors import StudyError, suggest
from erpkit.methods.discovery import installed_methods
from erpkit.methods.parameters import Settings, path_text
from erpkit.study.event_section import Log
from erpkit.study.located import located
from erpkit.study.model import Study
from erpkit.study.participants import ID_COLUMNS
from erpkit.study.sections import Channels, Condition
from erpkit.study.subjects import same_label

_FOR_PEOPLE = re.compile(r"(note|comment|remark|reason)s?", re.IGNORECASE)
_BLANK = ("", "na", "nan", "-", "–", "—")
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_QUOTES = "\"'“”„‘’«»"


def with_subject_table(study: Study) -> Study:
    """Return the study with the table's rows among its ``subjects``."""
    if (path := study.data.settings) is None:
        return study
    subjects, only_here = copy.deepcopy(study.subjects), []
    with located("data.settings"):
        for name, cells in _rows(path).items():
            key = same_label(name, study.subjects) or name
            only_here += [key] * (key not in study.subjects and bool(cells))
            for column, text in cells.items():
                with located(f"{path.name}, subject {name}, {column}"):
                    keys = [part.strip() for part in column.split(".")]
                    _put(subjects.setdefault(key, {}), keys, _value(text, _type_at(study, keys)))
    joined = study.model_copy(update={"subjects": subjects})
    joined._only_in_table = tuple(only_here)
    return joined


def _rows(path: Path) -> dict[str, dict[str, str]]:
    """Return each subject's cells that are not blank."""
    table = parse_table(table_lines(path), ID_COLUMNS, path, keep_commas=True)
    names = table.pop(next(name for name in ID_COLUMNS if name in table))
    columns = [column for column in table if not _FOR_PEOPLE.fullmatch(column)]
    rows: dict[str, dict[str, str]] = {}
    for name, row in zip(names, table[columns].to_dict("index").values(), strict=True):
        cells = {column: text for column, text in row.items() if text.casefold() not in _BLANK}
        if not name and cells:
            raise StudyError(f"{path.name} has a row with settings and no subject. Name them.")
        # A spreadsheet may have made 1.0 of 01.
        name = re.sub(r"^(\d+)[.,]0+$", r"\1", name)
        if name and same_label(name, rows):
            raise StudyError(f"{path.name} has two rows for subject {name}. Join them.")
        if name:
            rows[name] = cells
    return rows


def _type_at(study: Study, keys: list[str]) -> Any:
    """Return the type of the setting that a column names. A cell's commas depend on it."""
    first, last = keys[0].lower(), keys[-1].lower()
    if first == "bad_spans":
        return list[tuple[float, float]]
    if len(keys) == 1:
        raise StudyError(
            "A column names a table and a key, as channels.bad and amplitude.limit do. Call one "
            "that is only for people note."
        )
    owners: list[type[Settings]]
    if first == "channels":
        owners, last = [Channels], keys[1].lower()
    elif first == "conditions":
        owners, last = [Condition], keys[2].lower() if len(keys) > 2 else "events"
    elif first == "events":
        owners = [Log]
    else:
        owners = [cls for cls in installed_methods("reader") if cls.name == keys[-2]]
        owners += [type(x) for place, x in study.methods() if keys[-2] in (x.name, place[-1])]
    fields = {name.lower(): x for cls in owners for name, x in cls.model_fields.items()}
    if not owners:
        known = ["channels", "conditions", "events", *(x.name for _, x in study.methods())]
        raise StudyError(f"The study has no {keys[-2]}. {suggest(keys[-2], known)}")
    if last not in fields:
        raise StudyError(f"Unknown key {last!r}. {suggest(last, fields)}")
    annotation = fields[last].annotation
    return get_args(annotation)[1] if get_origin(annotation) is dict else annotation


def _kinds(annotation: Any) -> set[Any]:
    """Return the types in a type: those of ``list[int] | None`` include list and int."""
    inner = [kind for part in get_args(annotation) for kind in _kinds(part)]
    return {get_origin(annotation) or annotation, *inner} if not _is_note(annotation) else set()


def _is_note(part: Any) -> bool:
    """Tell whether part of a type is a validator or a bound, and no type."""
    return not isinstance(part, type) and get_origin(part) is None


def _value(text: str, annotation: Any) -> Any:
    """Read a cell as a value of its setting's type."""
    text, kinds = text.replace("−", "-"), _kinds(annotation)
    if text[0] in "[{":
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            text = text.strip("[]")  # As MATLAB writes [1 2], or with no quotes around names.
    if not kinds & {list, tuple}:
        return _one(text, kinds)
    if text.casefold() == "none":
        return []
    if annotation == list[tuple[float, float]]:
        return [_span(span) for span in text.split(";") if span.strip()]
    # Commas part the items, unless those are numbers with decimal commas, parted by something else.
    items = [item for item in re.split(r"[;\s]+", text) if item]
    is_numbers = float in kinds and all(re.fullmatch(_NUMBER, item) for item in items)
    if not (is_numbers and len(items) > 1) and re.search("[,;]", text):
        if is_numbers and tuple not in kinds:
            raise StudyError(f"{text} may be one number or two. Write it as [1.5] or as [1, 5].")
        items = [item.strip() for item in re.split("[,;]", text) if item.strip()]
    elif re.fullmatch(f"[{_QUOTES}][^{_QUOTES}]*[{_QUOTES}]", text):
        items = [text]
    return [_one(item, kinds) for item in items]


def _span(text: str) -> list[float]:
    if not (edges := re.fullmatch(rf"\s*({_NUMBER})\s*(?:[-–]|to|\s)\s*({_NUMBER})\s*", text)):
        raise StudyError(f'{text!r} is not a span. Write seconds, as in "10-25.5; 80-92".')
    return [_one(edge, {float}) for edge in edges.groups()]


def _one(text: str, kinds: set[Any]) -> Any:
    text = text.strip(_QUOTES)
    if text.casefold() in ("true", "false") and kinds != {str}:
        return text.casefold() == "true"
    if not kinds & {int, float} or not re.fullmatch(_NUMBER, text):
        return path_text(text) if Path in kinds else text
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise StudyError(f"The comma in {text} may mark thousands or decimals. Write it without.")
    number = float(text.replace(",", "."))
    if float not in kinds and re.search("[.,]", text) and not re.search("[.,]0$", text):
        raise StudyError(f"{text} is not a whole number. Put a space between the items of a list.")
    return int(number) if number.is_integer() else number


def _put(table: dict[str, Any], keys: list[str], value: Any) -> None:
    """Set a value under nested keys. Another value there, from the study file, is an error."""
    key = next((own for own in table if own.lower() == keys[0].lower()), keys[0])
    if len(keys) > 1 and isinstance(table.setdefault(key, {}), dict):
        _put(table[key], keys[1:], value)
    elif len(keys) > 1 or table.setdefault(key, value) != value:
        raise StudyError("[subjects] in the study file sets this too. Remove one of the two.")
