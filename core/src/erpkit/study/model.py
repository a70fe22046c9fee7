"""The study file as a whole, and the checks between its tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from erpkit.data.windows import check_inside
from erpkit.errors import StudyError, suggest
from erpkit.methods.base import Method, blame
from erpkit.methods.feature import Feature, transform_of
from erpkit.methods.parameters import File, Settings, as_list, entry
from erpkit.methods.statistic import Statistic
from erpkit.study import multiverse
from erpkit.study.combinations import check_count
from erpkit.study.event_section import EventSection
from erpkit.study.multiverse import Multiverse
from erpkit.study.sections import (
    Channels,
    Condition,
    Contrast,
    Data,
    Epochs,
    EventList,
    lateral_names,
    read_difference,
)
from erpkit.study.variants import STAGES, Compare, Pipeline, Variant


class Study(Settings):
    """A checked study file. ``erpkit.load_study`` makes one.

    Where it uses choices, its tables are those of the primary variant. Each of `variants` has its
    own as ``variant.study``.
    """

    title: str = ""
    """The report's heading."""
    simulated: bool = False
    """Whether the data is simulated, which the results then say."""
    seed: int = 0
    """The seed of every random method."""
    out: File | None = None
    """The results folder, relative to this file, unless ``--out`` names one."""
    data: Data
    channels: Channels = Field(default_factory=Channels)
    events: EventSection = Field(default_factory=EventSection)
    conditions: dict[str, Condition] = Field(min_length=1)
    contrasts: dict[str, Contrast] = {}
    epochs: Epochs = Field(default_factory=Epochs)
    pipeline: Pipeline = Field(default_factory=Pipeline)
    compare: Compare = Field(default_factory=Compare)
    features: dict[str, Feature] = {}
    statistics: dict[str, Statistic] = {}
    subjects: dict[str, dict[str, Any]] = {}

    _order: list[str] = PrivateAttr(default=[])
    _multiverse: Multiverse | None = PrivateAttr(default=None)
    _file: Path = PrivateAttr(default=Path("study.toml"))
    _text: str = PrivateAttr(default="")
    _only_in_table: tuple[str, ...] = PrivateAttr(default=())
    """The keys of `subjects` that only ``[data] settings`` has."""

    @field_validator(
        "conditions", mode="before", json_schema_input_type=dict[str, EventList | Condition]
    )
    @classmethod
    def _as_tables(cls, conditions: Any) -> Any:
        if not isinstance(conditions, dict):
            return conditions
        return {
            n: c if isinstance(c, dict | Condition) else {"events": c}
            for n, c in conditions.items()
        }

    @field_validator("contrasts", mode="before", json_schema_input_type=dict[str, str | Contrast])
    @classmethod
    def _differences(cls, contrasts: Any, info: ValidationInfo) -> Any:
        if not isinstance(contrasts, dict):
            return contrasts
        if "conditions" not in info.data:
            return {}
        known, tables = list(info.data["conditions"]), {}
        for name, contrast in contrasts.items():
            with blame(name):
                try:
                    is_text = isinstance(contrast, str)
                    tables[name] = read_difference(contrast, known) if is_text else contrast
                except ValueError as error:
                    raise StudyError(str(error)) from error
            sides = dict(contrast) if isinstance(contrast, dict | Contrast) else {}
            known += lateral_names(name) if entry(sides, "left") else [name]
        return tables

    @model_validator(mode="wrap")
    @classmethod
    def _with_comparisons(
        cls, table: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        def validate(plain: dict[str, Any]) -> Study:
            # One feature may name another, which must have the same alternatives.
            features = plain["features"] if isinstance(plain.get("features"), dict) else {}
            return cls.model_validate(plain, context={**(info.context or {}), "features": features})

        if multiverse.has_multiverse(table):
            primary, others = multiverse.read_multiverse(table, validate)
            study = handler({name: getattr(primary, name) for name in primary.model_fields_set})
            study._multiverse = others
            return study
        try:
            study = handler(table)
        except ValidationError:
            multiverse.refuse_undeclared(table)
            raise
        if isinstance(table, dict):
            compare = entry(table, "compare", {})
            study._order = [stage.lower() for stage, choices in dict(compare).items() if choices]
        return study

    @property
    def file(self) -> Path:
        """The study file."""
        return self._file

    @property
    def text(self) -> str:
        """The study file's content."""
        return self._text

    @property
    def waveforms(self) -> list[str]:
        """The names of the conditions, and then of the contrasts. A lateral one has three."""
        names = list(self.conditions)
        for name, contrast in self.contrasts.items():
            names += lateral_names(name) if contrast.is_lateral else [name]
        return names

    @property
    def lateral_waveforms(self) -> list[str]:
        """The waveforms of lateral contrasts, and their sums. Their channels stand for pairs."""
        names: list[str] = []
        for name, contrast in self.contrasts.items():
            if contrast.is_lateral:
                names += lateral_names(name)
            elif set(contrast.parts) & set(names):
                names.append(name)
        return names

    def waveforms_of(self, feature: Feature) -> list[str]:
        """Name the waveforms that a feature measures."""
        if not feature.waveforms and getattr(type(feature), "measures_conditions", None) is True:
            return list(self.conditions)
        return feature.waveforms or list(self.contrasts or self.conditions)

    @property
    def paired_contrasts(self) -> dict[str, Contrast]:
        """The contrasts that have trials of their own."""
        return {name: contrast for name, contrast in self.contrasts.items() if contrast.paired}

    @property
    def compared(self) -> dict[str, list[str]]:
        """The labels of each compared stage and choice, in the file's order."""
        if self._multiverse:
            return {name: list(labels) for name, labels in self._multiverse.columns.items()}
        return {stage: list(getattr(self.compare, stage)) for stage in self._order}

    @property
    def choices(self) -> list[str]:
        """The names in `compared` that are not stages."""
        return [name for name in self.compared if name not in STAGES]

    def stage_of(self, column: str) -> str:
        """Name the first stage that a compared column changes, or ``epochs`` or ``features``."""
        return self._multiverse.stages[column] if self._multiverse else column

    def choices_in(self, *place: str) -> list[str]:
        """Name the choices used in a part of the file, such as ``("features", "mmn")``."""
        parts = self._multiverse.parts if self._multiverse else {}
        inside = [part for at, part in parts.items() if at[: len(place)] == place]
        return list(dict.fromkeys(name for part in inside for name in part.choices))

    def places_of(self, stage: str) -> list[tuple[str, ...]]:
        """List where a stage is set: under each of its labels in ``[compare]``, or else once."""
        if labels := getattr(self.compare, stage):
            return [("compare", stage, label) for label in labels]
        return [("pipeline", stage)]

    def alternatives(self, *place: str) -> list[Any]:
        """List each value of a stage, as ``("reject")``, of ``("epochs")`` or of a feature.

        The primary variant's comes first. For a feature, write ``("features", NAME)``.
        """
        if place[0] in STAGES:
            return [x for at in self.places_of(place[0]) for x in self.alternatives(*at)]
        if self._multiverse and place in self._multiverse.parts:
            return list(self._multiverse.parts[place].values.values())
        return [multiverse.value_at(self, place)]

    def chosen(self, labels: Mapping[str, str]) -> Study:
        """Return the study with the choices of one variant made. Its stages are still compared."""
        parts = self._multiverse.parts if self._multiverse else {}
        values = {place: part.under(labels) for place, part in parts.items()}
        return multiverse.with_values(self, values) if values else self

    def variants(self) -> list[Variant]:
        """List every combination of the compared alternatives. The first is the primary one."""
        compared = self.compared
        rows = self._multiverse.rows if self._multiverse else itertools.product(*compared.values())
        stages, variants = [name for name in compared if name in STAGES], []
        first_stages = {name: self.stage_of(name) for name in compared}
        for number, row in enumerate(rows):
            labels = dict(zip(compared, row, strict=True))
            study = self.chosen(labels)
            methods = {stage: getattr(study.compare, stage)[labels[stage]] for stage in stages}
            pipeline = study.pipeline.model_copy(update=methods)
            own = study.model_copy(update={"pipeline": pipeline})
            variants.append(Variant(number, labels, pipeline, own, first_stages))
        return variants

    def in_working_order(self) -> list[Variant]:
        """List the variants so that those which share their early steps follow each other."""
        compared = self.compared
        order = self._multiverse.stages if self._multiverse else STAGES
        columns = {name: compared[name] for name in order if name in compared}
        return sorted(
            self.variants(), key=lambda v: [own.index(v.labels[x]) for x, own in columns.items()]
        )

    def methods(self) -> Iterator[tuple[tuple[str, ...], Method]]:
        """Yield each method of every variant, after its place, such as ``("reject", "strict")``."""
        return self._methods(self.alternatives)

    def chosen_methods(self) -> Iterator[tuple[tuple[str, ...], Method]]:
        """Do what `methods` does, but with each choice as it is made in this study's tables."""
        return self._methods(lambda *place: [multiverse.value_at(self, place)])

    def _methods(
        self, values: Callable[..., list[Any]]
    ) -> Iterator[tuple[tuple[str, ...], Method]]:
        if self.data.reader:
            yield ("reader",), self.data.reader
        places = [place for stage in STAGES for place in self.places_of(stage)]
        places += [("features", name) for name in self.features]
        for place in places:
            earlier: list[Any] = []
            for items in map(as_list, values(*place)):
                for item in items:
                    if isinstance(item, Method) and item not in earlier:
                        yield (place if place[0] == "features" else place[1:]), item
                earlier += items
        yield from ((("statistics", name), method) for name, method in self.statistics.items())

    def check(self) -> None:
        """Check what the tables say about each other, in every variant."""
        if both := [stage for stage in self.compared if stage in self.pipeline.model_fields_set]:
            raise StudyError(f"{both[0]} is set in both [pipeline] and [compare]. Remove one.")
        if "" in (*self.waveforms, *self.features, *self.statistics):
            raise StudyError("A condition, contrast, feature or statistic has an empty name.")
        if self._multiverse:
            self._check_each_variant(self._multiverse)
        else:
            check_count(math.prod(map(len, self.compared.values())))
            self._check_chosen(set())
        for name, statistic in self.statistics.items():
            with blame(f"statistics.{name}"):
                statistic.check(self)
            if statistic.measure_names() and name in self.features:
                raise StudyError(f"statistics.{name}: a feature has this name. Choose another.")
            if taken := [choice for choice in self.choices if choice in statistic.columns]:
                raise StudyError(
                    f"compare.{taken[0]}: the statistic {name} has a column of this name. Give the "
                    "choice another."
                )

    def _check_each_variant(self, every: Multiverse) -> None:
        names, checked = self.choices, set[tuple[int, ...]]()
        for labels in {tuple(own[x] for x in names): own for own in every.labels()}.values():
            try:
                self.chosen(labels)._check_chosen(checked)
            except StudyError as error:
                ending = multiverse.naming(names, labels) if names else ""
                raise StudyError(f"{error}{ending}") from error

    def _check_chosen(self, checked: set[tuple[int, ...]]) -> None:
        """Check these tables. `checked` has the objects that passed together in other variants."""
        self._check_contrasts()
        if self.epochs.baseline and self.epochs.window:
            with blame("epochs.baseline"):
                check_inside(self.epochs.baseline, self.epochs.window, slack=0.02)
        tables = id(self.channels), id(self.conditions), id(self.contrasts), id(self.epochs)
        for place, method in self.chosen_methods():
            if place[0] != "statistics" and (id(method), *tables) not in checked:
                checked.add((id(method), *tables))
                with blame(".".join(place)):
                    for one in method, *transform_of(method):
                        one.check(self)

    def _check_contrasts(self) -> None:
        known, lateral = list(self.conditions), set(self.lateral_waveforms)
        pairs: dict[str, frozenset[tuple[str, str]]] = {}
        for name, contrast in self.contrasts.items():
            if name in self.conditions:
                raise StudyError(f"contrasts.{name}: a condition has this name. Choose another.")
            allowed = list(self.conditions) if contrast.paired else known
            _check_names(f"contrasts.{name}", list(contrast.parts), allowed)
            mirrored = [part for part in contrast.parts if part in lateral]
            if mirrored and (contrast.is_lateral or len(mirrored) < len(contrast.parts)):
                raise StudyError(
                    f"contrasts.{name}: {mirrored[0]} is lateral, so it can only be added to or "
                    "subtracted from other lateral waveforms."
                )
            if len({pairs[part] for part in mirrored}) > 1:
                raise StudyError(f"contrasts.{name}: its parts have different pairs. Use the same.")
            own = lateral_names(name) if contrast.is_lateral else [name]
            pairs |= dict.fromkeys(
                own, pairs[mirrored[0]] if mirrored else frozenset(contrast.pairs)
            )
            if taken := [waveform for waveform in own if waveform in known]:
                raise StudyError(f"contrasts.{name}: there are two of {taken[0]}. Rename one.")
            known += own


def _check_names(place: str, names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise StudyError(f"{place}: there is no condition {name!r}. {suggest(name, known)}")
