"""The study file's rules for trials, and its exceptions for single subjects, in words."""

from collections.abc import Iterator
from typing import Any

import erpkit
from erpkit_report import wording

MOST_EXCEPTIONS = 12


def rules(study: erpkit.Study) -> Iterator[str]:
    """Say which events became each condition's trials, where not all did."""
    owners: dict[str, list[str]] = {}
    for name, condition in study.conditions.items():
        owners.setdefault(wording.series(_clauses(condition)), []).append(name)
    for clauses, names in owners.items():
        yield from [f"Trials of {wording.series(names)} were those that {clauses}."] * bool(clauses)
    for name, condition in study.conditions.items():
        if condition.mean_of > 1:
            before = wording.count(condition.mean_of - 1, "such event")
            yield f"Each trial of {name} was replaced by its mean with the {before} before it."


def _clauses(condition: Any) -> Iterator[str]:
    if condition.skip_first:
        yield f"were not among a recording's first {condition.skip_first}"
    among = f" (among the events {_value(condition.sequence)})" * bool(condition.sequence)
    neighbours = {
        "directly followed": condition.after,
        "did not directly follow": condition.not_after,
        "directly preceded": condition.before,
        "did not directly precede": condition.not_before,
    }
    for verb, names in neighbours.items():
        yield from [f"{verb} {either(names)}{among}"] * bool(names)
    for key, rule in condition.timed_rules.items():
        which = "no" if key.startswith("not_") else "the"
        way = "later" if key.endswith("followed_by") else "earlier"
        yield f"had {which} event {either(rule.events)} from {wording.span(rule.within)} {way}"
    yield from wanted(condition.where)


def wanted(where: dict[str, Any]) -> Iterator[str]:
    """Put each column of a ``where`` into a clause. A range includes its edges."""
    for column, levels in where.items():
        if isinstance(levels, list):
            yield f"had the {column} {either(levels)}"
        elif levels.min is None:
            yield f"had the {column} at most {levels.max:.15g}"
        elif levels.max is None:
            yield f"had the {column} at least {levels.min:.15g}"
        else:
            yield f"had the {column} from {levels.min:.15g} to {levels.max:.15g} inclusive"


def either(names: list[Any]) -> str:
    """Join events or values with "or"."""
    return wording.series(map(str, names), word="or")


def _plain(label: str) -> str:
    """Return a subject's label without what a study file may leave out of it."""
    return label.casefold().removeprefix("sub-").lstrip("0")


def overrides(study: erpkit.Study, analysed: list[str]) -> Iterator[str]:
    """Give the settings that differed among the `analysed`, joining those who share them."""
    labels = {_plain(name) for name in analysed}
    owners: dict[str, list[str]] = {}
    for subject, table in study.subjects.items():
        if (
            _plain(subject) in labels
            and subject not in study.data.exclude
            and (text := "; ".join(_flattened(table, [])))
        ):
            owners.setdefault(text, []).append(subject)
    for text, subjects in list(owners.items())[:MOST_EXCEPTIONS]:
        who = f"subject{'s' * (len(subjects) > 1)} {wording.series(subjects)}"
        yield f"The settings differed for {who} ({text})."
    if rest := [name for names in list(owners.values())[MOST_EXCEPTIONS:] for name in names]:
        source = "The study file"
        if study.data.settings:
            source += f" or {study.data.settings.name}"
        yield f"{source} gives those of {wording.count(len(rest), 'more subject')}."


def differences(now: Any, before: Any, path: str = "") -> Iterator[str]:
    """Give the keys at which two tables, methods or lists of steps differ, with the new values."""
    if now == before:
        return
    if isinstance(now, dict) or hasattr(now, "model_dump"):
        earlier = dict(before) if type(before) is type(now) else {}
        for key, value in dict(now).items():
            yield from differences(value, earlier.get(key), f"{path} {key}".strip())
    elif isinstance(now, list) and now and isinstance(now[0], erpkit.Method):
        steps = {step.name: step for step in before or []}
        for step in now:
            yield from differences(step, steps.get(step.name), step.name)
    else:
        yield f"{path} = {'none' if now is None else _value(now)}"


def _flattened(table: dict[str, Any], path: list[str]) -> Iterator[str]:
    for key, value in table.items():
        keys = [*path, key]
        if isinstance(value, dict):
            yield from _flattened(value, keys)
        elif keys[0].lower() == "bad_spans":
            spans = wording.series(f"{start:g} to {end:g} s" for start, end in value)
            yield from [f"{spans}{f' of run {key}' * bool(path)} left out"] * bool(spans)
        else:
            yield f"{' '.join(path)}: {key} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_value(item)}' for key, item in value.items())}}}"
    return (", ".join(map(_value, value)) or "none") if isinstance(value, list) else str(value)
