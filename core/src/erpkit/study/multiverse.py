"""The combinations that a study compares, and what each of them makes of its settings.

A study falls into **parts**, such as ``[epochs]``, one stage or one feature. A part is checked once
for each combination of the choices that it uses, and every variant then shares those objects.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from erpkit.errors import StudyError, suggest
from erpkit.methods.parameters import CHOSEN_FALSE, as_list, entry
from erpkit.study import choices
from erpkit.study.choices import WITHOUT, Alternatives
from erpkit.study.combinations import combinations
from erpkit.study.located import problems
from erpkit.study.variants import ORDER, STAGES, stage_label

# The tables that are one part each, and where the engine first reads them.
_WHOLE_TABLES = {
    "channels": "preprocess",
    "events": "preprocess",
    "conditions": "epochs",
    "epochs": "epochs",
    "contrasts": "select",
}
_NAMED_ENTRIES = ("conditions", "contrasts")

Place = tuple[str, ...]
"""The keys that lead to a part, such as ``("pipeline", "reject")``."""
Labels = Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Part:
    """A part that uses `choices`, with its checked value for each combination of their labels."""

    choices: tuple[str, ...]
    values: dict[tuple[str, ...], Any]
    written: Any = None

    def under(self, labels: Labels) -> Any:
        """Return the value in a variant."""
        return self.values[tuple(labels[name] for name in self.choices)]


@dataclass(frozen=True, eq=False)
class Multiverse:
    """What ``[compare]`` says, if it has choices or ``without``."""

    columns: dict[str, list[str]]
    """The labels of each compared stage and choice, in the file's order."""
    stages: dict[str, str]
    """The first stage that each column changes, in the order in which the work meets them."""
    rows: list[tuple[str, ...]]
    """Each variant's labels. The first is the primary one."""
    parts: dict[Place, Part]
    written: dict[str, Any]
    """The choices and ``without``, as the file has them."""
    spared_primary: bool = False
    """Whether ``without`` matches the primary variant, which stays all the same."""

    def labels(self) -> Iterator[dict[str, str]]:
        """Yield each variant's labels by column."""
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows)


def has_multiverse(table: Any) -> bool:
    """Tell whether a study file's table has a choice or ``without``."""
    compare = entry(table, "compare") if isinstance(table, dict) else None
    return isinstance(compare, dict) and any(str(key).lower() not in STAGES for key in compare)


def value_at(study: Any, place: Place) -> Any:
    """Return a part of a study or of its table, or None if it has none."""
    for key in place:
        study = study.get(key) if isinstance(study, dict) else getattr(study, key, None)
    return study


def with_values(study: Any, values: Mapping[Place, Any]) -> Any:
    """Return a copy of a study or of its table, with some parts replaced."""
    if () in values:
        return values[()]
    below: dict[str, dict[Place, Any]] = {}
    for place, value in values.items():
        below.setdefault(place[0], {})[place[1:]] = value
    changes = {key: with_values(value_at(study, (key,)), inner) for key, inner in below.items()}
    if isinstance(study, BaseModel):
        return study.model_copy(update=changes)
    return {**(study or {}), **changes}


def refuse_undeclared(table: Any) -> None:
    """Explain a study that failed its checks, if it uses a choice and declares none."""
    if isinstance(table, dict):
        for place, value in _written_parts(_lower_keys(table)).items():
            _choices_of(place, value, {})


def read_multiverse(
    written: dict[str, Any], validate: Callable[[dict[str, Any]], Any]
) -> tuple[Any, Multiverse]:
    """Return the primary variant's study, and the rest. `validate` checks a plain study's table."""
    table = _lower_keys(written)
    compare, given = table["compare"], choices.declared(table["compare"])
    stages = {name: _labelled_stage(x) for name, x in compare.items() if name in STAGES}
    table["compare"] = stages
    parts = _written_parts(table)
    alternatives = _alternatives(given, parts)
    uses = _uses(parts, alternatives)

    # The primary variant comes first, since its errors and its stages' labels are the plain ones.
    first = {name: next(iter(own)) for name, own in alternatives.items()}
    checker = _Checker(table, parts, uses, alternatives, validate, first)
    primary = checker.study(list(uses), first)
    columns = {
        name: list(alternatives[name] if name in alternatives else getattr(primary.compare, name))
        for name in compare
        if name != WITHOUT
    }
    rows, spared_primary = combinations(columns, compare.get(WITHOUT, []))

    checked = {}
    for place, names in uses.items():
        picks = [list(columns).index(name) for name in names]
        distinct = list(dict.fromkeys(tuple(row[i] for i in picks) for row in rows))
        values = {distinct[0]: value_at(primary, place)}
        for labels in distinct[1:]:
            chosen = dict(zip(names, labels, strict=True))
            study = checker.study([place, *checker.named_by(place)], chosen)
            values[labels] = value_at(study, place)
            _check_statistics_stay(primary, study, place)
        checked[place] = Part(names, values, parts[place])
    extras = {name: x for name, x in compare.items() if name not in STAGES}
    return primary, Multiverse(
        columns, _first_stages(columns, uses), rows, checked, extras, spared_primary
    )


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Spell the names of tables and stages in lower case. They are read in any."""

    def lowered(given: dict[str, Any], only: tuple[str, ...] | None = None) -> dict[str, Any]:
        result = {}
        for key, value in given.items():
            name = str(key).lower() if only is None or str(key).lower() in only else str(key)
            if name in result:
                raise StudyError(f"{name!r} is set twice. Remove one of the two.")
            result[name] = value
        return result

    table = lowered(table)
    for name, only in ("pipeline", None), ("compare", (*STAGES, WITHOUT)):
        if isinstance(table.get(name), dict):
            table[name] = lowered(table[name], only)
    return table


def _labelled_stage(written: Any) -> Any:
    """Label a stage's list of alternatives now, if a choice could change their methods' names."""
    is_table = isinstance(written, dict) and "use" not in written
    if is_table or "choice" not in repr(written).lower():
        return written
    items = as_list(written)
    labels = [_label_with_choice(item) for item in items]
    if not all(labels) or len(set(labels)) < len(items):
        return written  # The plain check says that each needs a label of its own.
    return dict(zip(labels, items, strict=True))


def _label_with_choice(item: Any) -> str:
    if isinstance(item, list) and len(item) == 1:
        return _label_with_choice(item[0])
    use = entry(item, "use") if isinstance(item, dict) else None
    return choices.choice_in(item) or choices.choice_in(use) or stage_label(item)


def _written_parts(table: dict[str, Any]) -> dict[Place, Any]:
    """Split a study's table into the parts that may use a choice, in the order of the work."""

    def entries(name: str) -> dict[str, Any]:
        return table[name] if isinstance(table.get(name), dict) else {}

    parts: dict[Place, Any] = {(name,): entries(name) for name in _WHOLE_TABLES if entries(name)}
    parts |= {("pipeline", stage): x for stage, x in entries("pipeline").items() if stage in STAGES}
    for stage, labelled in entries("compare").items():
        if stage in STAGES and isinstance(labelled, dict) and "use" not in labelled:
            parts |= {("compare", stage, label): value for label, value in labelled.items()}
    parts |= {("features", name): value for name, value in entries("features").items()}
    return dict(sorted(parts.items(), key=lambda part: ORDER.index(_stage_of(part[0]))))


def _stage_of(place: Place) -> str:
    return _WHOLE_TABLES.get(place[0]) or ("features" if place[0] == "features" else place[1])


def _choices_of(place: Place, value: Any, alternatives: Alternatives) -> list[str]:
    if place[0] in _NAMED_ENTRIES:
        value = list(value.values())
    elif place[0] in _WHOLE_TABLES:
        # The baseline is subtracted last, and a whole table is never a choice.
        value = {"": None, **dict(sorted(value.items(), key=lambda x: x[0].lower() == "baseline"))}
    try:
        return list(choices.used_in(value, alternatives))
    except StudyError as error:
        raise StudyError(f"{'.'.join(place)}: {error}") from error


def _alternatives(given: dict[str, Any], parts: dict[Place, Any]) -> Alternatives:
    """Read the choices. One that nothing uses is named first, as it may be a misspelt stage."""
    loosely = {name: x if isinstance(x, dict) else {} for name, x in given.items()}
    used = {name for place, x in parts.items() for name in _choices_of(place, x, loosely)}
    for name in given:
        if name not in used:
            nearest = suggest(name, [*STAGES, WITHOUT])
            raise StudyError(
                f"compare: {name!r} is no stage, and nothing uses it as a choice. "
                + (f"{nearest} If not, put" if nearest.startswith("Did") else "Put")
                + f' {{ choice = "{name}" }} in place of a value.'
            )
    return {name: choices.alternatives_of(name, written) for name, written in given.items()}


def _uses(parts: dict[Place, Any], alternatives: Alternatives) -> dict[Place, tuple[str, ...]]:
    """Return the choices of each part that has any. A feature has those of the ones it names."""
    own = {place: _choices_of(place, value, alternatives) for place, value in parts.items()}
    uses = {}
    for place in parts:
        sources = [place, *_named_features(place, parts, alternatives)]
        if names := tuple(dict.fromkeys(name for source in sources for name in own[source])):
            uses[place] = names
    return uses


def _named_features(
    place: Place, parts: dict[Place, Any], alternatives: Alternatives
) -> list[Place]:
    """List the features that a part may name, as ``quality`` does, and those that they name."""
    found = [place]
    for source in found:
        used = [alternatives[name] for name in _choices_of(source, parts[source], alternatives)]
        for text in _texts([parts[source], *used]):
            if ("features", text) in parts and ("features", text) not in found:
                found.append(("features", text))
    return found[1:] if place[0] == "features" else []


def _texts(value: Any) -> Iterator[str]:
    """Yield each text among a method's parameters, but for the names of channels and the like."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key.lower() not in ("use", "choice", "channels", "waveforms"):
                yield from _texts(item)


@dataclass(frozen=True)
class _Checker:
    """Checks a study in which some parts have other alternatives than their `first`."""

    table: dict[str, Any]
    parts: dict[Place, Any]
    uses: dict[Place, tuple[str, ...]]
    alternatives: Alternatives
    validate: Callable[[dict[str, Any]], Any]
    first: Labels

    def named_by(self, place: Place) -> list[Place]:
        return _named_features(place, self.parts, self.alternatives)

    def study(self, places: list[Place], labels: Labels) -> Any:
        values = {
            place: self._resolved(place, labels if place in places else self.first)
            for place in self.uses
        }
        try:
            return self.validate(with_values(self.table, values))
        except ValidationError as error:
            lines = [line + self._within(line, places, labels) for line in problems(error)]
            raise StudyError("\n".join(lines)) from error

    def _resolved(self, place: Place, labels: Labels) -> Any:
        chosen = {name: self.alternatives[name][labels[name]] for name in self.uses[place]}
        written = self.parts[place]
        try:
            if place[0] in _NAMED_ENTRIES:
                value = {name: choices.resolved(item, chosen) for name, item in written.items()}
            else:
                value = choices.resolved(written, chosen)
            items = value.values() if place[0] in _NAMED_ENTRIES else [value]
            if place[0] != "pipeline" and any(item is CHOSEN_FALSE for item in items):
                raise StudyError("false cannot leave this out, since every variant must have it.")
        except StudyError as error:
            where = ".".join(place)
            raise StudyError(f"{where}: {error}{naming(self.uses[place], labels)}") from error
        return value

    def _within(self, problem: str, places: list[Place], labels: Labels) -> str:
        """Name the alternatives of the part that a problem is about."""
        for place in places:
            if place in self.uses and problem.startswith(".".join(place)):
                return naming(self.uses[place], labels)
        return ""


def naming(names: Any, labels: Labels) -> str:
    """Return the end of a message that says which alternatives it is about."""
    return f" (This is with {' and '.join(f'{name} = {labels[name]}' for name in names)}.)"


def _check_statistics_stay(primary: Any, other: Any, place: Place) -> None:
    for name, statistic in primary.statistics.items():
        if place[0] == "features" and other.statistics[name].settings() != statistic.settings():
            raise StudyError(
                f"statistics.{name} holds a copy of the feature {place[1]}, which has a choice. A "
                "statistic is the same in every variant, so give it a feature without one."
            )


def _first_stages(columns: dict[str, list[str]], uses: dict[Place, Any]) -> dict[str, str]:
    stages = {}
    for stage in ORDER:
        if stage in STAGES and stage in columns:
            stages[stage] = stage
        for place, names in uses.items():
            if _stage_of(place) == stage:
                stages |= {name: stage for name in names if name not in stages}
    return stages
