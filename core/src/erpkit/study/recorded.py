"""Rebuild a study from the record of its run, without its files and whatever is installed."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ConfigDict, PrivateAttr

from erpkit.data.positions import builtin_montage
from erpkit.errors import StudyError
from erpkit.methods.base import Method, nested, plain
from erpkit.methods.discovery import find_method, installed_methods
from erpkit.methods.feature import Feature
from erpkit.methods.noise import UnderNoise
from erpkit.methods.parameters import Settings
from erpkit.methods.reader import Reader
from erpkit.methods.stages import Estimator, Preprocessor, Reference, Selector
from erpkit.methods.statistic import Statistic
from erpkit.study.model import Study
from erpkit.study.multiverse import Multiverse, Part, value_at, with_values
from erpkit.study.variants import STAGES, Pipeline

_BASES: dict[str, type[Method]] = {
    base.kind: base
    for base in (Reader, Preprocessor, Reference, Selector, Estimator, Feature, Statistic)
}


def recorded_study(record: Mapping[str, Any], compared: list[str], file: Path, text: str) -> Study:
    """Return the study of a provenance, whose tables have the label columns `compared`.

    It was checked when it ran, and is not checked again.
    """
    study = _rebuilt(record["study"], record, compared)
    if every := record.get("multiverse"):
        parts = {}
        for part in every["parts"]:
            place, values = tuple(part["place"]), {}
            for labels, value in part["values"]:
                table = with_values(record["study"], {place: value})
                values[tuple(labels)] = value_at(_rebuilt(table, record, compared), place)
            parts[place] = Part(tuple(part["choices"]), values, part["written"])
        columns = every["columns"]
        rows = [
            tuple(labels[int(n)] for labels, n in zip(columns.values(), row.split(), strict=True))
            for row in every["variants"]
        ]
        study._multiverse = Multiverse(columns, every["stages"], rows, parts, every["written"])
        study = study.chosen(next(study._multiverse.labels()))
    study._file, study._text = file, text
    return study


def record_of(study: Study) -> dict[str, Any]:
    """Return every parameter after defaults, and the same for each alternative of a choice."""
    if (every := study._multiverse) is None:
        return {"study": plain(study), "compared": list(study.compared)}
    parts = [
        {
            "place": list(place),
            "choices": list(part.choices),
            "written": plain(part.written),
            "values": plain(list(part.values.items())),
        }
        for place, part in every.parts.items()
    ]
    # Each variant is the numbers of its labels, which keeps thousands of them short.
    variants = [
        " ".join(str(own.index(x)) for own, x in zip(every.columns.values(), row, strict=True))
        for row in every.rows
    ]
    settings = {"columns": every.columns, "stages": every.stages, "written": plain(every.written)}
    return {
        "study": plain(study),
        "compared": list(study.compared),
        "multiverse": settings | {"parts": parts, "variants": variants},
    }


def _rebuilt(recorded: Mapping[str, Any], record: Mapping[str, Any], compared: list[str]) -> Study:
    """Return the study of one variant's recorded tables."""
    table = dict(recorded)
    table["compare"] = {name: table["compare"][name] for name in compared if name in STAGES}
    table["pipeline"] = _without_defaults(table["pipeline"], Pipeline)
    montage = table["channels"]["montage"]
    table["channels"] = table["channels"] | {"montage": None}
    methods = _Methods(record.get("methods", []))
    study = Study.model_validate(table, context={"rebuild": methods.rebuild})
    if montage is not None:
        channels = study.channels.model_copy(update={"montage": _montage(montage)})
        study = study.model_copy(update={"channels": channels})
    for name, method in [*study.features.items(), *study.statistics.items()]:
        if isinstance(method, StandIn):
            declared = record.get("under_noise", {}).get(name, {})
            method._declared = {measure: UnderNoise(**said) for measure, said in declared.items()}
    return study


def methods_record(study: Study) -> list[dict[str, Any]]:
    """List each method's kind and name, and whether a plugin has it, as a notebook's has not."""
    used = nested([method for _, method in study.methods()])
    classes = dict.fromkeys(type(method) for method in used if isinstance(method, Method))
    return [
        {"kind": cls.kind, "name": cls.name, "installed": cls in installed_methods(cls.kind)}
        for cls in classes
    ]


class StandIn(Method):
    """Has the name, kind and settings of a method that ran and cannot be made here."""

    _declared: dict[str, UnderNoise] = PrivateAttr(default={})

    def check(self, study: Study) -> None:
        """Refuse to be part of another run."""
        self._refuse()

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise StudyError(
            f"The {self.kind} {self.name!r} comes from a results folder, which holds only its "
            "settings. To run it, install or define it, and load the study from its own file."
        )

    def _under_noise(self, measure: str) -> UnderNoise:
        return self._declared.get(measure, UnderNoise())

    def _measure_names(self) -> list[str]:
        return list(self._declared)


@functools.cache
def _stand_in_class(kind: str, name: str) -> Any:
    """Return a subclass of the kind's base class that takes any settings and does no work."""
    base = _BASES[kind]
    members: dict[str, Any] = dict.fromkeys(base.__abstractmethods__, StandIn._refuse)
    if base in (Feature, Statistic):
        members |= {"under_noise": StandIn._under_noise, "measure_names": StandIn._measure_names}
    if base is Statistic:
        members |= {"compute": StandIn._refuse, "test": StandIn._refuse}
    members |= {"name": name, "kind": kind, "__module__": __name__}
    members["model_config"] = ConfigDict(extra="allow")
    return type("StandIn", (StandIn, base), members)


def _stand_in(kind: str, name: str, settings: dict[str, Any]) -> Method:
    if isinstance(settings.get("window"), list):
        settings = settings | {"window": tuple(settings["window"])}
    return _stand_in_class(kind, name).model_construct(**settings)


@dataclass(frozen=True)
class _Methods:
    """Makes each method from its recorded settings. `listed` is empty in release 0.1.0."""

    listed: list[dict[str, Any]]

    def rebuild(self, name: str, settings: dict[str, Any], kinds: tuple[str, ...]) -> Method:
        """Return the installed method if it takes the very same settings, and else a stand-in."""
        ran = [entry for entry in self.listed if entry["name"] == name and entry["kind"] in kinds]
        kind = ran[0]["kind"] if ran else kinds[0]
        if all(entry["installed"] for entry in ran):
            # A plugin's own checks may raise anything, as when a file that it names is absent.
            with suppress(Exception):
                cls = find_method(name, *([kind] if ran else kinds))
                kind, given = cls.kind, _without_defaults(settings, cls)
                method = cls.model_validate(given, context={"rebuild": self.rebuild})
                if _agrees(method.settings(), settings):
                    return method
        return _stand_in(kind, name, settings)


def _without_defaults(table: dict[str, Any], settings: type[Settings]) -> dict[str, Any]:
    """Leave out what need not have been written, since some checks ask what the user gave."""
    defaults = {
        name: plain(field.get_default(call_default_factory=True, validated_data={}))
        for name, field in settings.model_fields.items()
        if not field.is_required()
    }
    return {key: item for key, item in table.items() if (key, item) not in defaults.items()}


def _agrees(now: Any, then: Any) -> bool:
    """Tell whether settings are those on record, apart from parameters that were added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return all(key in now and _agrees(now[key], item) for key, item in then.items())
    if isinstance(now, list) and isinstance(then, list):
        return len(now) == len(then) and all(map(_agrees, now, then))
    return bool(now == then)


def _montage(text: str) -> str | Path:
    try:
        return builtin_montage(text)
    except ValueError:
        return Path(text)
