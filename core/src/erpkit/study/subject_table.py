"""Read ``[data] settings``: the tables of ``[subjects]``, as one row for each subject."""

from __future__ import annotations

import copy
import itertools
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from erpkit.data.events import RANGE
from erpkit.data.tables import parse_table, table_lines
from erpkit.errors import StudyError, suggest
from erpkit.methods.base import Method
from erpkit.methods.discovery import installed_methods
from erpkit.methods.feature import Feature, SharedKeys
from erpkit.methods.parameters import Settings, path_text
from erpkit.study.event_section import EventSection
from erpkit.study.located import located
from erpkit.study.model import Study
from erpkit.study.participants import ID_COLUMNS
from erpkit.study.sections import Channels, Condition, Range
from erpkit.study.subjects import same_label

_FOR_PEOPLE = re.compile(r"(note|comment|remark|reason)s?", re.IGNORECASE)
_BLANK = ("", "na", "nan", "-", "–", "—")
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
# A dash with a space only before it is a minus, as in the window "-0.1 -0.05".
_SPAN = re.compile(rf"\s*({_NUMBER})(?:\s+[-–—]\s+|[-–—]\s*|\s*to\s*|\s+)({_NUMBER})\s*")
_SPANS = list[tuple[float, float]]
_TWICE = "[subjects] in the study file, or another column, sets this too. Remove one of the two."
_QUOTES = "\"'“”„‘’«»"


def with_subject_table(study: Study) -> Study:
    """Return the study with the table's rows among its ``subjects``."""
    if (path := study.data.settings) is None:
        return study
    subjects, only_here = copy.deepcopy(study.subjects), []
    with located("data.settings"):
        for name, cells in _rows(path).items():
            key, own = same_label(name, study.subjects) or name, dict[str, Any]()
            for column, text in cells.items():
                with located(f"{path.name}, subject {name}, {column}"):
                    keys, annotation = _setting(study, column)
                    for table in own, subjects.setdefault(key, {}):
                        _put(table, keys, _value(text, annotation))
            if own:
                with located(f"{path.name}, subject {name}"):
                    _check_set_once(study, subjects[key])
                # A Study that is checked again has the table's rows among its subjects already.
                only_here += [key] * (subjects[key] == own)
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
        cells = {column: text for column, text in row.items() if not _is_blank(column, text)}
        if not name and cells:
            raise StudyError(f"{path.name} has a row with settings and no subject. Name them.")
        # A spreadsheet may have made 1.0 of 01.
        name = re.sub(r"^(\d+)[.,]0+$", r"\1", name)
        if name and same_label(name, rows):
            raise StudyError(f"{path.name} has two rows for subject {name}. Join them.")
        if name:
            rows[name] = cells
    return rows


def _is_blank(column: str, text: str) -> bool:
    # R writes NA for a gap, but "na" can be the label of a syllable.
    is_label = text in ("na", "nan") and column.lower().startswith("conditions")
    return text.casefold() in _BLANK and not is_label


def _setting(study: Study, column: str) -> tuple[list[str], Any]:
    """Return a column's keys, and the type of its setting. A cell's commas depend on that."""
    keys = [part.strip() for part in column.split(".")]
    first = keys[0].lower()
    if first == "bad_spans":
        return [first, *map(str.strip, column.split(".", 1)[1:])], _SPANS
    if len(keys) == 1:
        raise StudyError(
            "A column names a table and a key, as channels.bad and amplitude.limit do. Call one "
            "that is only for people note."
        )
    if first == "conditions":
        keys = [first, _spelled(keys[1], study.conditions), *(keys[2:] or ["events"])]
        return keys, _type_in([Condition], keys[2:])
    if first in ("channels", "events"):
        return keys, _type_in([Channels if first == "channels" else EventSection], keys[1:])
    readers = installed_methods("reader")
    known = [key for place, method in study.methods() for key in (*place, method.name)]
    address = [_spelled(key, [*known, *(cls.name for cls in readers)]) for key in keys[:-1]]
    # The parameter may be a table itself, as in ica.exclude.2 for run 2.
    while address[1:] and not _methods_at(study, address) and address[-1] not in known:
        address.pop()
    owners: list[type[Settings]] = [type(method) for method in _methods_at(study, address)]
    owners += [cls for cls in readers if [cls.name] == address]
    if not owners:
        name = ".".join(address)
        known += ["channels", "conditions", "events"]
        raise StudyError(f"The study has no {name}. {suggest(name, dict.fromkeys(known))}")
    if any(issubclass(cls, Feature) for cls in owners):
        owners.insert(0, SharedKeys)
    below = keys[len(address) :]
    return [*address, *below], _type_in(owners, below)


def _spelled(key: str, known: Iterable[str]) -> str:
    """Return the study's own spelling of a name, whose letter case may differ."""
    alike = {name for name in known if name.casefold() == key.casefold()}
    return alike.pop() if len(alike) == 1 else key


def _methods_at(study: Study, address: list[str]) -> list[Method]:
    """List the methods that keys such as ``reject.strict.amplitude`` may mean."""
    return [method for place, method in study.methods() if {*address} <= {*place, method.name}]


def _type_in(owners: list[type[Settings]], keys: list[str]) -> Any:
    """Follow keys down through nested tables, and return the type of the last."""
    fields = {name.lower(): x for cls in owners for name, x in cls.model_fields.items()}
    if keys[0].lower() not in fields:
        raise StudyError(f"Unknown key {keys[0]!r}. {suggest(keys[0], fields)}")
    annotation, below = fields[keys[0].lower()].annotation, keys[1:]
    if below and (values := _values_of_dict(annotation)):
        annotation, below = values, below[1:]
    if not below:
        return annotation
    tables = [x for x in _kinds(annotation) if isinstance(x, type) and issubclass(x, Settings)]
    if not tables:
        raise StudyError(f"{keys[0]} has no key {below[0]!r}. End the column's name before it.")
    return _type_in(tables, below)


def _values_of_dict(annotation: Any) -> Any:
    """Return the type of the values if a setting is, or may be, a dict, and else None."""
    dicts = [x for x in (annotation, *get_args(annotation)) if get_origin(x) is dict]
    return get_args(dicts[0])[1] if dicts else None


def _kinds(annotation: Any) -> set[Any]:
    """Return the types in a type: those of ``list[int] | None`` include list and int."""
    if get_origin(annotation) is dict:
        return {dict}  # A cell gives one only as TOML, which needs no types.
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
        except (ValueError, RecursionError):
            text = text.strip("[]")  # As MATLAB writes [1 2], or with no quotes around names.
    if not kinds & {list, tuple}:
        return _one(text, kinds)
    if text.casefold() == "none":
        return []
    if annotation == _SPANS:
        return _spans(text)
    if tuple in kinds and float in kinds and _SPAN.fullmatch(text):
        return _spans(text)[0]
    return [_one(item, kinds) for item in _items(text, kinds)]


def _items(text: str, kinds: set[Any]) -> list[str]:
    """Split a list at semicolons or line breaks, or else at commas, or else at spaces."""
    if re.fullmatch(f"[{_QUOTES}][^{_QUOTES}]*[{_QUOTES}]", text):
        return [text]
    words = [word for word in re.split(r"[;\s]+", text) if word]
    is_numbers = all(re.fullmatch(_NUMBER, word.rstrip(",")) for word in words)
    if is_numbers and float in kinds and len(words) > 1:
        return [word.rstrip(",") for word in words]  # Any other comma is a decimal one.
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        whole, rest = text.split(",")
        # A spreadsheet with decimal commas makes 3,0 of 3, and 1,1 of the list 1,10.
        is_odd = rest.startswith("0") or rest == whole
        if tuple not in kinds and (float in kinds or Range in kinds or is_odd):
            raise StudyError(
                f"{text} may be one number or two. Write it as [{whole}.{rest}] or as "
                f"[{whole}, {rest}], or write a whole number without decimals."
            )
    if re.search(r"[,;\n]", text) and not (is_numbers and "," not in text):
        return [item.strip() for item in re.split(r"[,;\n]", text) if item.strip()]
    # The label of an event or a level may hold spaces, as "S  2" does.
    is_codes = all(re.fullmatch(_NUMBER, word) or RANGE.fullmatch(word) for word in words)
    may_be_label = {int, str} <= kinds or Range in kinds
    return [text] if may_be_label and not is_codes else words


def _spans(text: str) -> list[list[float]]:
    spans = []
    for part in filter(str.strip, re.split(r"[;\n]|,\s+(?=\S+[-–]\S)", text)):
        if not (edges := _SPAN.fullmatch(part)):
            raise StudyError(f'{part!r} is not a span. Write seconds, as in "10-25.5; 80-92".')
        spans.append([_one(edge, {float}) for edge in edges.groups()])
    return spans


def _one(text: str, kinds: set[Any]) -> Any:
    text = text.strip(_QUOTES)
    if text.casefold() in ("true", "false") and kinds != {str}:
        return text.casefold() == "true"
    is_numeric = kinds & {int, float} and not kinds & {str, Literal}
    if is_numeric and not re.fullmatch(_NUMBER, text):
        raise StudyError(f"{text!r} is not a number. Write one with no unit, or empty the cell.")
    if not kinds & {int, float} or not re.fullmatch(_NUMBER, text):
        return path_text(text) if Path in kinds else text
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise StudyError(f"The comma in {text} may mark thousands or decimals. Write it without.")
    number = float(text.replace(",", "."))
    if float not in kinds and re.search("[.,]", text) and not re.search("[.,]0+$", text):
        raise StudyError(f"{text} is not a whole number. Put a space between the items of a list.")
    return int(number) if number.is_integer() else number


def _put(table: dict[str, Any], keys: list[str], value: Any) -> None:
    """Set a value under nested keys. Another value there, from the study file, is an error."""
    key = next((own for own in table if own.lower() == keys[0].lower()), keys[0])
    if len(keys) > 1 and isinstance(table.setdefault(key, {}), dict):
        _put(table[key], keys[1:], value)
    elif len(keys) > 1 or table.setdefault(key, value) != value:
        raise StudyError(_TWICE)


def _check_set_once(study: Study, table: dict[str, Any]) -> None:
    """Refuse two values for one parameter under two names of its method. The last would win."""
    for (keys, value), (others, other) in itertools.combinations(_leaves(table), 2):
        if keys[-1].lower() == others[-1].lower() and value != other and keys[1:] and others[1:]:
            first, second = ({*map(id, _methods_at(study, x[:-1]))} for x in (keys, others))
            if first & second:
                raise StudyError(f"{'.'.join(others)}, {'.'.join(keys)}: {_TWICE}")


def _leaves(table: dict[str, Any]) -> Iterator[tuple[list[str], Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from (([key, *keys], leaf) for keys, leaf in _leaves(value))
        else:
            yield [key], value
