"""Apply ``[subjects.ID]``: one subject's own channels, conditions, parameters and bad stretches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from erpkit.errors import StudyError, listing, suggest
from erpkit.methods.base import Method, plain
from erpkit.methods.discovery import installed_methods
from erpkit.methods.feature import Feature, transform_of
from erpkit.methods.parameters import Settings, entry
from erpkit.study.located import located
from erpkit.study.model import Study
from erpkit.study.multiverse import value_at
from erpkit.study.variants import STAGES

Keys = tuple[str, ...]


def overridden(study: Study, subject: str) -> Study:
    """Return the study as it applies under one key of ``[subjects]``."""
    every = study._multiverse
    if every is None:
        own = _with_overrides(study, subject, _Applied(strict=True))
    else:
        applied = _Applied(strict=False)
        own, parts = _with_overrides(study, subject, applied), {}
        for place, part in every.parts.items():
            examples = {tuple(labels[x] for x in part.choices): labels for labels in every.labels()}
            values = {}
            for key, labels in examples.items():
                applied.labels = {name: labels[name] for name in study.choices}
                values[key] = value_at(
                    _with_overrides(study.chosen(labels), subject, applied), place
                )
            parts[place] = replace(part, values=values)
        applied.check(study, subject)
        own = own.model_copy()
        own._multiverse = replace(every, parts=parts)
    with located(f"subjects.{subject}"):
        own.check()
    return own


@dataclass
class _Applied:
    """What a subject's settings replaced, over all variants. A method may be in only some."""

    strict: bool
    labels: dict[str, str] = field(default_factory=dict)
    replaced: dict[Keys, list[tuple[dict[str, str], Any]]] = field(default_factory=dict)
    """For each setting, the values that it had, each after the labels of its variant."""
    found: set[str] = field(default_factory=set)
    refused: dict[str, StudyError] = field(default_factory=dict)

    def note(self, path: Keys, settings: Settings, table: Any) -> None:
        names = {name.lower(): name for name in type(settings).model_fields}
        for key in table if isinstance(table, dict) and self.labels else ():
            if key.lower() in names:
                value = plain(getattr(settings, names[key.lower()]))
                self.replaced.setdefault((*path, key), []).append((self.labels, value))

    def check(self, study: Study, subject: str) -> None:
        for path, error in self.refused.items():
            if not any(f"{other}.".startswith(f"{path}.") for other in self.found):
                raise error
        for keys, values in self.replaced.items():
            if any(value != values[0][1] for _, value in values):
                raise StudyError(
                    f"subjects.{subject}.{'.'.join(keys)}: this would undo the choice "
                    f"{_deciding(values, study.choices)}, by giving the subject one value in every "
                    "variant. Remove it, or the choice."
                )


def _deciding(values: list[tuple[dict[str, str], Any]], choices: list[str]) -> str:
    """Name a choice whose label alone tells a setting's value, or else those that differ."""
    for name in choices:
        by_label = {labels[name]: value for labels, value in values}
        if all(by_label[labels[name]] == value for labels, value in values):
            return name
    return " or ".join(name for name in choices if len({x[name] for x, _ in values}) > 1)


def _with_overrides(study: Study, subject: str, applied: _Applied) -> Study:
    context = {"folder": study.file.parent, "features": study.features}
    for key, table in study.subjects[subject].items():
        for path, settings in _paths(study, (key,), table):
            place = ".".join(["subjects", subject, *path])
            try:
                with located(place):
                    study = _with_one(study, path, settings, context, applied)
                applied.found.add(place)
            except StudyError as error:
                if applied.strict or not isinstance(error.__cause__, _UnknownError):
                    raise
                applied.refused.setdefault(place, error)
    return study


def _with_one(
    study: Study, path: Keys, settings: Any, context: dict[str, Any], applied: _Applied
) -> Study:
    if path[0].lower() == "channels":
        applied.note(path, study.channels, settings)
        return study.model_copy(update={"channels": _changed(study.channels, settings, context)})
    if path[0].lower() == "events":
        return _with_events(study, settings, context, applied)
    if path[0].lower() == "conditions":
        return _with_conditions(study, settings, context, applied)
    if path[0].lower() == "bad_spans":
        return study
    return _with_method(study, path, settings, context, applied)


class _UnknownError(StudyError):
    """The study has no method at this address."""


def _changed(settings: Settings, table: Any, context: dict[str, Any]) -> Any:
    if not isinstance(table, dict):
        raise StudyError("Write a table of the parameters to change. The method itself stays.")
    new = {key.lower() for key in table}
    given = {name: getattr(settings, name) for name in settings.model_fields_set - new}
    if isinstance(settings, Method) and "transform" not in new and transform_of(settings):
        given["transform"] = transform_of(settings)
    return type(settings).model_validate({**given, **table}, context=context)


def _with_events(study: Study, table: Any, context: dict[str, Any], applied: _Applied) -> Study:
    """Replace ``shift`` or ``intervals`` whole, and the keys of ``log`` one by one."""
    others = table
    if isinstance(table, dict) and study.events.log and (log := entry(table, "log")) is not None:
        applied.note(("events", "log"), study.events.log, log)
        others = {key: item for key, item in table.items() if key.lower() != "log"}
        table = others | {"log": _changed(study.events.log, log, context)}
    applied.note(("events",), study.events, others)
    return study.model_copy(update={"events": _changed(study.events, table, context)})


def _with_conditions(study: Study, table: Any, context: dict[str, Any], applied: _Applied) -> Study:
    if not isinstance(table, dict):
        raise StudyError("Write a table of this subject's events, as in { target = 2 }.")
    conditions = dict(study.conditions)
    for name, given in table.items():
        if name not in conditions:
            raise StudyError(
                f"[conditions] has no {name!r}, and a subject cannot add one. "
                + suggest(name, conditions)
            )
        rules = given if isinstance(given, dict) else {"events": given}
        applied.note(("conditions", name), conditions[name], rules)
        with located(name):
            conditions[name] = _changed(conditions[name], rules, context)
    return study.model_copy(update={"conditions": conditions})


def _addresses(study: Study) -> dict[Keys, list[tuple[Keys, Method]]]:
    """Map each way to name a method to the methods that it means, with their full addresses."""
    meant: dict[Keys, list[tuple[Keys, Method]]] = {}
    for place, method in study.chosen_methods():
        full = place if place[0] == "features" else (*place, method.name)
        short = [place[1:]] if place[0] == "features" else []
        if place[0] != "statistics":
            # The default estimator has no parameters, so it leaves "mean" free for a feature.
            short += [(method.name,)] * bool(type(method).model_fields)
            for path in {full, place, (place[0], method.name), *short}:
                meant.setdefault(path, []).append((full, method))
    return meant


def _paths(study: Study, path: Keys, table: Any) -> Iterator[tuple[Keys, Any]]:
    """Walk down the keys that name a stage and a label, to each method's parameters."""
    addresses = _addresses(study)
    below = {keys[len(path)] for keys in addresses if keys[:-1][: len(path)] == path}
    if isinstance(table, dict) and below and (path not in addresses or below & set(table)):
        for key, inner in table.items():
            yield from _paths(study, (*path, key), inner)
    else:
        yield path, table


def _with_method(
    study: Study, path: Keys, table: Any, context: dict[str, Any], applied: _Applied
) -> Study:
    addresses = _addresses(study)
    readers = {(reader.name,): reader for reader in installed_methods("reader")}
    if study.data.reader is None and path in readers and path not in addresses:
        reader = readers[path].model_validate(table, context=context)
        return study.model_copy(update={"data": study.data.model_copy(update={"reader": reader})})
    if not (found := addresses.get(path)):
        known = ["channels", "events", "conditions", "bad_spans"]
        known += sorted(map(".".join, addresses), key=len)
        raise _UnknownError(
            "Only channels, events, conditions, bad_spans and the parameters of the study's "
            f"methods can differ by subject. {suggest('.'.join(path), known)}"
        )
    if any(method != found[0][1] for _, method in found):
        headers = dict.fromkeys(f"[subjects.ID.{'.'.join(full)}]" for full, _ in found)
        fix = f"Name the stage and label as well: {listing(headers)}."
        raise StudyError(
            f"{path[-1]} is used with more than one setting. "
            + (fix if len(headers) > 1 else "They are in one list, so join them into one.")
        )
    applied.note(path, found[0][1], table)
    new = _changed(found[0][1], table, context)
    targets = {id(method) for _, method in found}

    def swap(value: Any) -> Any:
        if isinstance(value, list):
            return [swap(item) for item in value]
        if isinstance(value, dict):
            return {key: swap(item) for key, item in value.items()}
        if isinstance(value, Feature) and id(value) not in targets:
            # A feature that names the changed one holds a copy of it, which must change too.
            held = {k: new for k, v in value if isinstance(v, Feature) and v == found[0][1]}
            return _changed(value, held, context) if held else value
        return new if isinstance(value, Method) and id(value) in targets else value

    def within(settings: Settings, names: tuple[str, ...]) -> Settings:
        given = [name for name in names if name in settings.model_fields_set]
        return settings.model_copy(update={name: swap(getattr(settings, name)) for name in given})

    changes = {name: within(getattr(study, name), STAGES) for name in ("pipeline", "compare")}
    return study.model_copy(
        update={
            **changes,
            "data": within(study.data, ("reader",)),
            "features": swap(study.features),
        }
    )


def bad_spans_of(overrides: dict[str, Any]) -> dict[str, list[tuple[float, float]]]:
    """Return the stretches to leave out, by run or file name. ``""`` is the only recording."""
    given = entry(overrides, "bad_spans", {})
    spans = given if isinstance(given, dict) else {"": given}
    for stretches in spans.values():
        if not isinstance(stretches, list) or not all(map(_is_span, stretches)):
            raise StudyError(
                "bad_spans lists [start, end] in seconds from the start of the recording, as in "
                '[[10, 25.5]], or by run, as in { "2" = [[10, 25.5]] }.'
            )
    return {run: [(start, end) for start, end in stretches] for run, stretches in spans.items()}


def _is_span(span: Any) -> bool:
    numbers = isinstance(span, list) and [type(edge) in (int, float) for edge in span] == [True] * 2
    return numbers and 0 <= span[0] < span[1] < 1e9
