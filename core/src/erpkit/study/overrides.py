"""Apply ``[subjects.ID]``: one subject's own channels, conditions, parameters and bad stretches."""

from collections.abc import Iterator
from typing import Any

from erpkit.errors import StudyError, listing, suggest
from erpkit.methods.base import Method
from erpkit.methods.discovery import installed_methods
from erpkit.methods.feature import Feature
from erpkit.methods.parameters import Settings, entry
from erpkit.study.file import located
from erpkit.study.model import Study
from erpkit.study.variants import STAGES

Keys = tuple[str, ...]


def overridden(study: Study, subject: str) -> Study:
    """Return the study as it applies under one key of ``[subjects]``."""
    context = {"folder": study.file.parent, "features": study.features}
    for key, table in study.subjects[subject].items():
        for path, settings in _paths(study, (key,), table):
            with located(".".join(["subjects", subject, *path])):
                if key.lower() == "channels":
                    channels = _changed(study.channels, settings, context)
                    study = study.model_copy(update={"channels": channels})
                elif key.lower() == "conditions":
                    study = _with_conditions(study, settings, context)
                elif key.lower() != "bad_spans":
                    study = _with_method(study, path, settings, context)
    with located(f"subjects.{subject}"):
        study.check()
    return study


def _changed(settings: Settings, table: Any, context: dict[str, Any]) -> Any:
    if not isinstance(table, dict):
        raise StudyError("Write a table of the parameters to change. The method itself stays.")
    new = {key.lower() for key in table}
    given = {name: getattr(settings, name) for name in settings.model_fields_set - new}
    return type(settings).model_validate({**given, **table}, context=context)


def _with_conditions(study: Study, table: Any, context: dict[str, Any]) -> Study:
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
        with located(name):
            conditions[name] = _changed(conditions[name], rules, context)
    return study.model_copy(update={"conditions": conditions})


def _addresses(study: Study) -> dict[Keys, list[tuple[Keys, Method]]]:
    """Map each way to name a method to the methods that it means, with their full addresses."""
    meant: dict[Keys, list[tuple[Keys, Method]]] = {}
    for place, method in study.methods():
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


def _with_method(study: Study, path: Keys, table: Any, context: dict[str, Any]) -> Study:
    addresses = _addresses(study)
    readers = {(reader.name,): reader for reader in installed_methods("reader")}
    if study.data.reader is None and path in readers and path not in addresses:
        reader = readers[path].model_validate(table, context=context)
        return study.model_copy(update={"data": study.data.model_copy(update={"reader": reader})})
    if not (found := addresses.get(path)):
        known = ["channels", "conditions", "bad_spans", *sorted(map(".".join, addresses), key=len)]
        raise StudyError(
            "Only channels, conditions, bad_spans and the parameters of the study's methods can "
            f"differ by subject. {suggest('.'.join(path), known)}"
        )
    if any(method != found[0][1] for _, method in found):
        headers = dict.fromkeys(f"[subjects.ID.{'.'.join(full)}]" for full, _ in found)
        fix = f"Name the stage and label as well: {listing(headers)}."
        raise StudyError(
            f"{path[-1]} is used with more than one setting. "
            + (fix if len(headers) > 1 else "They are in one list, so join them into one.")
        )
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
