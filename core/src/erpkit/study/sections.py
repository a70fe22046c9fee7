"""The tables of the study file that describe the data and its trials."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from erpkit.data.events import RANGE
from erpkit.data.positions import builtin_montage
from erpkit.errors import suggest
from erpkit.methods.parameters import (
    File,
    Names,
    Seconds,
    Settings,
    Window,
    as_list,
    beside_study,
    path_text,
)
from erpkit.methods.reader import Reader


def _events(value: Any) -> list[int | str]:
    events = as_list(value)
    if not events or any(type(event) not in (int, str) or event == "" for event in events):
        raise ValueError('An event is a code (2), a range ("11..19") or a label ("target").')
    for event in events:
        if (span := RANGE.fullmatch(str(event))) and int(span[1]) > int(span[2]):
            raise ValueError(f'The range {event!r} is backward. Write "{span[2]}..{span[1]}".')
    return events


def _montage(value: Any, info: ValidationInfo) -> str | Path:
    if not isinstance(value, str | Path):
        raise ValueError('Give the name of an MNE montage, such as "biosemi64", or a file.')
    file = beside_study(Path(path_text(value)), info)
    return file if os.path.isfile(file) else builtin_montage(str(value))  # noqa: PTH113


def _levels(value: Any) -> list[str]:
    return [f"{level:.15g}" if isinstance(level, float) else str(level) for level in as_list(value)]


EventList = Annotated[list[int | str], BeforeValidator(_events)]
Levels = Annotated[
    list[str],
    BeforeValidator(_levels, json_schema_input_type=list[str | float | bool] | str | float | bool),
]


class Data(Settings):
    """Where the recordings are."""

    path: Annotated[
        str, BeforeValidator(path_text, json_schema_input_type=str), Field(min_length=1)
    ]
    """A BIDS folder, or a pattern with ``*``, {subject}, {session}, {task} and {run}."""
    subjects: Names | None = None
    """Take only these subjects."""
    exclude: Names = []
    """Leave these subjects out."""
    task: Names | None = None
    """Take only these tasks."""
    session: Names | None = None
    """Take only these sessions."""
    reader: Reader | None = None
    """The reader and its parameters. By default it is found from the file."""
    participants: File | None = None
    """A table of groups and covariates. In BIDS, ``participants.tsv`` by default."""


class Channels(Settings):
    """The names, types and positions of channels."""

    rename: dict[str, str] = {}
    """New names, applied first."""
    eog: Names = []
    """Eye channels."""
    ecg: Names = []
    """Heart channels."""
    misc: Names = []
    """Other channels that are not EEG."""
    drop: Names = []
    """Channels to leave out altogether."""
    bad: Names = []
    """Channels that feed no reference, rejection or measure."""
    recorded_reference: str | None = None
    """The electrode that the amplifier left out, restored as zeros."""
    bipolar: dict[str, tuple[str, str]] = {}
    """Eye channels to add, each the first of two channels less the second."""
    montage: Annotated[str | Path, PlainValidator(_montage, json_schema_input_type=str)] | None = (
        None
    )
    """An MNE montage or a file. By default the recording's positions, or else 10-05 by name."""

    @property
    def named(self) -> list[str]:
        """The channels that the settings expect in a recording."""
        return [*self.rename, *self.eog, *self.ecg, *self.misc, *self.bad, *self.drop]


class FollowedBy(Settings):
    """An event that must come after the trial's own."""

    events: EventList
    within: Window


class Condition(Settings):
    """Which events are a condition's trials."""

    events: EventList
    """Codes, ranges such as "11..19", or labels."""
    skip_first: int = Field(default=0, ge=0)
    """Skip this many of the events at the start of each recording."""
    after: Names = []
    """Keep a trial if the event before it belongs to one of these conditions."""
    not_after: Names = []
    """Keep a trial unless the event before it belongs to one of these conditions."""
    before: Names = []
    """Keep a trial if the next event belongs to one of these conditions."""
    not_before: Names = []
    """Keep a trial unless the next event belongs to one of these conditions."""
    sequence: EventList | None = None
    """The events that count as neighbours. By default this condition's and the named ones'."""
    followed_by: FollowedBy | None = None
    """Keep a trial if one of ``events`` comes ``within`` an interval after it."""
    where: dict[str, Levels] = {}
    """Keep a trial if its task, run or event column has one of these values."""
    mean_of: int = Field(default=1, ge=1, le=1000)
    """Replace each trial by the mean of this many: itself and those before it among `events`."""

    @property
    def neighbours(self) -> list[str]:
        """The conditions that the rules name."""
        return [*self.after, *self.not_after, *self.before, *self.not_before]


class Contrast(Settings):
    """A weighted sum of averages, or a difference between paired trials."""

    weights: dict[str, float] = {}
    """The weight of each condition or earlier contrast."""
    of: str | None = None
    """The waveform to subtract from."""
    minus: str | None = None
    """The waveform to subtract."""
    paired: int | None = Field(default=None, ge=1, le=1000)
    """Subtract from each trial the mean of this many `minus` trials before it."""

    @model_validator(mode="after")
    def _one_form(self) -> "Contrast":
        by_sides = (self.of, self.minus, self.paired) != (None, None, None)
        if bool(self.weights) == by_sides or (by_sides and not (self.of and self.minus)):
            raise ValueError('A contrast is "a - b", or has weights, or has both of and minus.')
        if len(self.parts) < 2 and by_sides:
            raise ValueError(f"This subtracts {self.of!r} from itself. Name two waveforms.")
        return self

    @property
    def parts(self) -> dict[str, float]:
        """The weight of each waveform that it names."""
        return self.weights or {str(self.of): 1.0, str(self.minus): -1.0}


def read_difference(text: str, known: list[str]) -> dict[str, str]:
    """Split ``"a - b"``. Names may hold hyphens, so the split is where both sides are known."""
    marks = [index for index, character in enumerate(text) if character in "-−–—"]
    splits = [(text[:index].strip(), text[index + 1 :].strip()) for index in marks]
    fitting = [pair for pair in splits if set(pair) <= set(known)]
    if len(fitting) == 1:
        return {"of": fitting[0][0], "minus": fitting[0][1]}
    # A name may hold such a sign too, as "CS+" does.
    signs = set(text) & set("+(*") - set("".join(known))
    if fitting or not splits or text.count(" - ") > 1 or " + " in text or signs:
        raise ValueError(
            f'Cannot read {text!r} as "a - b". For any other sum, write '
            "{ weights = { a = 0.5, b = 0.5, c = -1 } }. To pool trials, list their events in one "
            "condition, as in others = [2, 3, 4]."
        )
    nearest = max(splits, key=lambda pair: (len(set(pair) & set(known)), " - ".join(pair) == text))
    name = next(name for name in nearest if name not in known)
    raise ValueError(f"There is no condition or earlier contrast {name!r}. {suggest(name, known)}")


def _baseline(value: Any) -> Any:
    if value is True:
        raise ValueError("Give a window such as [-0.1, 0], or false for no correction.")
    return value


Baseline = Annotated[
    Window | Literal[False] | None,
    BeforeValidator(_baseline, json_schema_input_type=Window | Literal[False]),
]


class Epochs(Settings):
    """How trials are cut."""

    window: Window | None = None
    """The epoch, in seconds. It is needed for continuous input, and crops other input."""
    baseline: Baseline = None
    """By default everything up to 0 for continuous input, and else none. ``false`` is none."""
    shift: Seconds = 0
    """Move events later by this much, to correct a trigger delay."""
    min_trials: int = Field(default=1, ge=0)
    """A waveform with fewer trials is measured and noted, and left out of statistics."""
    common_trials: bool = False
    """Keep only the trials that pass ``reject`` under every compared reference and subset."""
