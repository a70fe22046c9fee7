"""Apply ``[subjects.ID]``: one subject's own channels, parameters and bad stretches."""

from collections.abc import Iterator
from typing import Any

from erpkit.discovery import installed_methods
from erpkit.errors import StudyError, listing, suggest
from erpkit.methods.base import Method
from erpkit.methods.parameters import Settings
from erpkit.study.model import Study
from erpkit.study.variants import STAGES


def overridden(study: Study, overrides: dict[str, Any]) -> Study:
    """Return the study as it applies to one subject."""
    context = {"folder": study.file.parent, "features": study.features}
    for key, table in overrides.items():
        if key.lower() == "channels":
            channels = _changed(study.channels, table, context)
            study = study.model_copy(update={"channels": channels})
        elif key.lower() != "bad_spans":
            for path, parameters in _paths(study, (key,), table):
                study = _with_method(study, path, parameters, context)
    study.check()
    return study


def _changed(settings: Settings, table: Any, context: dict[str, Any]) -> Any:
    if not isinstance(table, dict):
        raise StudyError(f"An override must be a table of key = value, and {table!r} is not.")
    new = {key.lower() for key in table}
    given = {name: getattr(settings, name) for name in settings.model_fields_set - new}
    return type(settings).model_validate({**given, **table}, context=context)


def _paths(
    study: Study, path: tuple[str, ...], table: Any
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Walk down the keys that name a stage and a label, to each method's parameters."""
    places = {place[:length] for place, _ in study.methods() for length in (1, 2)}
    if path in places and path[0] != "reader" and len(path) <= (1 if path[0] == "features" else 2):
        if not isinstance(table, dict):
            raise StudyError(
                f"{'.'.join(path)} cannot differ by subject, but a method's parameters can."
            )
        for key, inner in table.items():
            yield from _paths(study, (*path, key), inner)
    else:
        yield path, table


def _with_method(study: Study, path: tuple[str, ...], table: Any, context: dict[str, Any]) -> Study:
    used = [(place, method) for place, method in study.methods() if place[0] != "statistics"]
    if study.data.reader is None and len(path) == 1:
        for reader in installed_methods("reader"):
            if reader.name == path[0]:
                data = study.data.model_copy(
                    update={"reader": reader.model_validate(table, context=context)}
                )
                return study.model_copy(update={"data": data})
    found = [
        (place, method)
        for place, method in used
        if path in ((method.name,), (place[0], method.name), (*place, method.name))
        or (place[0] == "features" and path in (place, place[1:]))
    ]
    if not found:
        known = ["channels", "bad_spans", *(method.name for _, method in used)]
        raise StudyError(f"The study uses no method {'.'.join(path)!r}. {suggest(path[-1], known)}")
    if any(method != found[0][1] for _, method in found):
        forms = [p if p[0] == "features" else (*p, method.name) for p, method in found]
        headers = dict.fromkeys(f"[subjects.ID.{'.'.join(form)}]" for form in forms)
        raise StudyError(
            f"{path[-1]} is used with more than one setting. Name the stage and label as well: "
            f"{listing(headers)}."
        )
    new = _changed(found[0][1], table, context)
    targets = {id(method) for _, method in found}

    def swap(value: Any) -> Any:
        if isinstance(value, list):
            return [swap(item) for item in value]
        if isinstance(value, dict):
            return {key: swap(item) for key, item in value.items()}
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
    given = {key.lower(): item for key, item in overrides.items()}.get("bad_spans", {})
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
    return numbers and 0 <= span[0] < span[1]
