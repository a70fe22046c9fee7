"""The study file as a whole, and the checks between its tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import (
    Field,
    PrivateAttr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from erpkit.data.windows import check_inside
from erpkit.errors import StudyError, suggest
from erpkit.methods.base import Method, blame
from erpkit.methods.feature import Feature
from erpkit.methods.parameters import Settings, as_list, entry
from erpkit.methods.statistic import Statistic
from erpkit.study.sections import (
    Channels,
    Condition,
    Contrast,
    Data,
    Epochs,
    EventList,
    read_difference,
)
from erpkit.study.variants import STAGES, Compare, Pipeline, Variant

MOST_VARIANTS = 10_000


class Study(Settings):
    """A checked study file. ``erpkit.load_study`` makes one."""

    title: str = ""
    """The report's heading."""
    simulated: bool = False
    """Whether the data is simulated, which the results then say."""
    seed: int = 0
    """The seed of every random method."""
    data: Data
    channels: Channels = Field(default_factory=Channels)
    conditions: dict[str, Condition] = Field(min_length=1)
    contrasts: dict[str, Contrast] = {}
    epochs: Epochs = Field(default_factory=Epochs)
    pipeline: Pipeline = Field(default_factory=Pipeline)
    compare: Compare = Field(default_factory=Compare)
    features: dict[str, Feature] = {}
    statistics: dict[str, Statistic] = {}
    subjects: dict[str, dict[str, Any]] = {}

    _order: list[str] = PrivateAttr(default=[])
    _file: Path = PrivateAttr(default=Path("study.toml"))
    _text: str = PrivateAttr(default="")

    @field_validator(
        "conditions", mode="before", json_schema_input_type=dict[str, EventList | Condition]
    )
    @classmethod
    def _as_tables(cls, conditions: Any) -> Any:
        if not isinstance(conditions, dict):
            return conditions
        return {n: c if isinstance(c, dict) else {"events": c} for n, c in conditions.items()}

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
            known.append(name)
        return tables

    @model_validator(mode="wrap")
    @classmethod
    def _remember_order(cls, table: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        study = handler(table)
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
        """The names of the conditions, and then of the contrasts."""
        return [*self.conditions, *self.contrasts]

    def waveforms_of(self, feature: Feature) -> list[str]:
        """Name the waveforms that a feature measures."""
        return feature.waveforms or list(self.contrasts or self.conditions)

    @property
    def compared(self) -> dict[str, list[str]]:
        """The labels of each compared stage, in the file's order."""
        return {stage: list(getattr(self.compare, stage)) for stage in self._order}

    def variants(self) -> list[Variant]:
        """List every combination of the compared alternatives."""
        variants = []
        for number, row in enumerate(itertools.product(*self.compared.values())):
            labels = dict(zip(self.compared, row, strict=True))
            chosen = {stage: getattr(self.compare, stage)[label] for stage, label in labels.items()}
            variants.append(Variant(number, labels, self.pipeline.model_copy(update=chosen)))
        return variants

    def in_working_order(self) -> list[Variant]:
        """List the variants so that those which share their early steps follow each other."""
        labels = {stage: self.compared[stage] for stage in STAGES if stage in self.compared}
        return sorted(
            self.variants(), key=lambda v: [own.index(v.labels[s]) for s, own in labels.items()]
        )

    def rival_pipelines(self, variant: Variant) -> list[Pipeline]:
        """List a variant's pipeline under every compared reference and electrode set."""
        pipeline = variant.pipeline
        return [
            pipeline.model_copy(update={"electrodes": electrodes, "reference": reference})
            for electrodes in self.compare.electrodes.values() or [pipeline.electrodes]
            for reference in self.compare.reference.values() or [pipeline.reference]
        ]

    @property
    def paired_contrasts(self) -> dict[str, Contrast]:
        """The contrasts that have trials of their own."""
        return {name: contrast for name, contrast in self.contrasts.items() if contrast.paired}

    def methods(self) -> Iterator[tuple[tuple[str, ...], Method]]:
        """Yield each method in use, after its place, such as ``("reject", "strict")``."""
        if self.data.reader:
            yield ("reader",), self.data.reader
        for stage in STAGES:
            places: list[Any] = [
                ((stage, label), x) for label, x in getattr(self.compare, stage).items()
            ]
            for place, choice in places or [((stage,), getattr(self.pipeline, stage))]:
                yield from ((place, item) for item in as_list(choice) if isinstance(item, Method))
        for table in "features", "statistics":
            yield from (((table, name), method) for name, method in getattr(self, table).items())

    def check(self) -> None:
        """Check what the tables say about each other."""
        if both := [stage for stage in self.compared if stage in self.pipeline.model_fields_set]:
            raise StudyError(f"{both[0]} is set in both [pipeline] and [compare]. Remove one.")
        if (count := math.prod(map(len, self.compared.values()))) > MOST_VARIANTS:
            raise StudyError(
                f"[compare] makes {count:,} variants, and the limit is {MOST_VARIANTS:,}. "
                "Compare fewer alternatives."
            )
        if "" in (*self.waveforms, *self.features, *self.statistics):
            raise StudyError("A condition, contrast, feature or statistic has an empty name.")
        for name, condition in self.conditions.items():
            _check_names(f"conditions.{name}", condition.neighbours, list(self.conditions))
        known = list(self.conditions)
        for name, contrast in self.contrasts.items():
            if name in self.conditions:
                raise StudyError(f"contrasts.{name}: a condition has this name. Choose another.")
            allowed = list(self.conditions) if contrast.paired else known
            _check_names(f"contrasts.{name}", list(contrast.parts), allowed)
            known.append(name)
        if self.epochs.baseline and self.epochs.window:
            with blame("epochs.baseline"):
                check_inside(self.epochs.baseline, self.epochs.window, slack=0.02)
        for place, method in self.methods():
            with blame(".".join(place)):
                method.check(self)
            if (
                isinstance(method, Statistic)
                and method.measure_names()
                and place[1] in self.features
            ):
                raise StudyError(f"statistics.{place[1]}: a feature has this name. Choose another.")


def _check_names(place: str, names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise StudyError(f"{place}: there is no condition {name!r}. {suggest(name, known)}")
