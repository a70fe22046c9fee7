"""The stages of the pipeline, their alternatives, and one choice at each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    field_validator,
)

from erpkit.methods.base import Method, build_method
from erpkit.methods.discovery import installed_methods
from erpkit.methods.parameters import Names, Settings, as_list, entry
from erpkit.methods.stages import (
    All,
    AsRecorded,
    Estimator,
    Mean,
    Preprocessor,
    Reference,
    Selector,
)

if TYPE_CHECKING:
    from erpkit.study.model import Study

SUBSETS = ("all", "16", "32", "64")


def _electrodes(value: Any) -> str | list[str]:
    if isinstance(value, list) and value:
        return TypeAdapter(Names).validate_python(value)
    if str(value).lower() not in SUBSETS:
        raise ValueError('An electrode set is "all", "16", "32", "64" or a list such as ["Fz"].')
    return str(value).lower()


def _of_kinds(value: Any, info: ValidationInfo, *kinds: str) -> Method:
    method = build_method(value, info.context, *kinds)
    if method.kind not in kinds:
        raise ValueError(f"{method.name} is a {method.kind}, and a {' or '.join(kinds)} is needed.")
    return method


def _reject(value: Any, info: ValidationInfo) -> Method:
    # A selector keeps its place even where a preprocessor has the same name.
    is_selector = stage_label(value) in [cls.name.lower() for cls in installed_methods("selector")]
    return _of_kinds(value, info, *(["selector"] if is_selector else ["selector", "preprocessor"]))


def _transform(value: Any, info: ValidationInfo) -> Method:
    return _of_kinds(value, info, "preprocessor", "reference")


Preprocess = Annotated[list[Preprocessor], BeforeValidator(as_list)]
Electrodes = Annotated[
    str | list[str],
    PlainValidator(
        _electrodes,
        json_schema_input_type=Literal["all", "16", "32", "64", 16, 32, 64] | list[str | float],
    ),
]
_Judge = Annotated[Any, PlainValidator(_reject, json_schema_input_type=Selector | Preprocessor)]
Reject = Annotated[list[_Judge], BeforeValidator(as_list)]
_Step = Annotated[Any, PlainValidator(_transform, json_schema_input_type=Preprocessor | Reference)]
Transform = Annotated[list[_Step], BeforeValidator(as_list)]


class Pipeline(Settings):
    """One choice at every stage, in the order in which they run."""

    preprocess: Preprocess = []
    """Preprocessors, run on each whole recording."""
    electrodes: Electrodes = "all"
    """The EEG subset: "all", "16", "32", "64" (the BioSemi caps) or a list of names."""
    reference: Reference = Field(default_factory=AsRecorded)
    """The EEG reference."""
    reject: Reject = []
    """Selectors that drop artefacts, or preprocessors that repair and drop. Each gets the trials
    that those before it kept."""
    transform: Transform = []
    """Preprocessors or references for the clean epochs. The baseline is then applied again."""
    select: Selector = Field(default_factory=All)
    """A selector that chooses among one waveform's clean trials."""
    estimator: Estimator = Field(default_factory=Mean)
    """What turns one waveform's trials into an ERP."""


STAGES = tuple(Pipeline.model_fields)
ORDER = ("preprocess", "epochs", *STAGES[1:], "contrasts", "features")
"""The stages, with the places around them at which the engine's steps may also stand."""


class Compare(Settings):
    """The labelled alternatives at each stage."""

    preprocess: dict[str, Preprocess] = {}
    electrodes: dict[str, Electrodes] = {}
    reference: dict[str, Reference] = {}
    reject: dict[str, Reject] = {}
    transform: dict[str, Transform] = {}
    select: dict[str, Selector] = {}
    estimator: dict[str, Estimator] = {}

    @field_validator("*", mode="before")
    @classmethod
    def _labelled(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict) and value and "use" not in value and "" not in value:
            return value
        alternatives = as_list(value)
        labels = [stage_label(alternative) for alternative in alternatives]
        if info.field_name == "electrodes":
            labels = [str(item) if isinstance(item, int | str) else "" for item in alternatives]
        if not labels or not all(labels) or len(set(labels)) < len(labels):
            example = {"electrodes": '["Fz", "Cz"]'}.get(str(info.field_name), '{ use = "..." }')
            raise ValueError(
                "Each alternative needs a label of its own. Write a table:\n"
                f"    [compare.{info.field_name}]\n    first = {example}\n    second = ..."
            )
        return dict(zip(labels, alternatives, strict=True))


def stage_label(alternative: Any) -> str:
    """Return the name of an alternative's one method, or ``""``."""
    if isinstance(alternative, list):
        return stage_label(alternative[0]) if len(alternative) == 1 else ""
    if isinstance(alternative, dict):
        return stage_label(entry(alternative, "use"))
    return alternative.name if isinstance(alternative, Method) else str(alternative or "").lower()


@dataclass(frozen=True)
class Variant:
    """One alternative of everything that is compared. Number 0 is the primary variant."""

    number: int
    labels: Mapping[str, str]
    """The label of each compared stage and choice."""
    pipeline: Pipeline
    _study: Study | None = field(default=None, compare=False, repr=False)
    _stages: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    @property
    def study(self) -> Study:
        """The study with this variant's channels, conditions, epochs, features and so on."""
        if self._study is None:
            raise ValueError("This variant belongs to no study. Take one of study.variants().")
        return self._study

    def labels_up_to(self, stage: str) -> dict[str, str]:
        """Return the labels of the stages and choices that act no later than this stage."""
        earlier = ORDER[: ORDER.index(stage) + 1]
        return {x: label for x, label in self.labels.items() if self._stages.get(x, x) in earlier}

    @property
    def name(self) -> str:
        """The labels as one text, or "pipeline" if nothing is compared."""
        return ", ".join(self.labels.values()) or "pipeline"
