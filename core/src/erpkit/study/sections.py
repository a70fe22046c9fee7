"""The tables of the study file that describe the data and its trials."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from erpkit.data.events import RANGE
from erpkit.data.names import channel_key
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
    settings: File | None = None
    """A table of subjects' own settings, with columns such as ``channels.bad``."""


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
    """Events, and how long after the trial's own to look for one."""

    events: EventList
    within: Window


class PrecededBy(Settings):
    """Events, and how long before the trial's own to look for one."""

    events: EventList
    within: Window

    @model_validator(mode="after")
    def _counts_back(self) -> "PrecededBy":
        if self.within[0] < 0:
            start, end = sorted(abs(edge) for edge in self.within)
            raise ValueError(
                f"within counts back from the trial's event, so it takes no minus: [{start:g}, "
                f"{end:g}]."
            )
        return self


class Range(Settings):
    """The numbers from `min` to `max`, with both included."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _in_order(self) -> "Range":
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min is above max. Write min = {self.max:g}, max = {self.min:g}.")
        return self


def _wanted(value: Any) -> list[str] | Range:
    if value == {}:
        raise ValueError("A range needs min, max or both.")
    return Range.model_validate(value) if isinstance(value, dict | Range) else _levels(value)


Wanted = Annotated[
    list[str] | Range, PlainValidator(_wanted, json_schema_input_type=Levels | Range)
]
"""The values of a column that ``where`` keeps."""


class Condition(Settings):
    """Which events are a condition's trials."""

    events: EventList
    """Codes, ranges such as "11..19", or labels."""
    skip_first: int = Field(default=0, ge=0)
    """Skip this many of the events at the start of each recording."""
    after: Names = []
    """Keep a trial if the event before it is one of these conditions or events."""
    not_after: Names = []
    """Keep a trial unless the event before it is one of these."""
    before: Names = []
    """Keep a trial if the next event is one of these."""
    not_before: Names = []
    """Keep a trial unless the next event is one of these."""
    sequence: EventList | None = None
    """The events that count as neighbours. By default this condition's and the named ones'."""
    followed_by: FollowedBy | None = None
    """Keep a trial if one of ``events`` comes ``within`` an interval after it."""
    not_followed_by: FollowedBy | None = None
    """Keep a trial unless one does."""
    preceded_by: PrecededBy | None = None
    """Keep a trial if one of ``events`` came ``within`` an interval before it."""
    not_preceded_by: PrecededBy | None = None
    """Keep a trial unless one did."""
    where: dict[str, Wanted] = {}
    """Keep a trial if its task, run or event column has one of these values, or lies in
    ``{ min, max }``."""
    mean_of: int = Field(default=1, ge=1, le=1000)
    """Replace each trial by the mean of this many: itself and those before it among `events`."""

    @property
    def neighbours(self) -> list[str]:
        """The conditions and events that the rules on neighbours name."""
        return [*self.after, *self.not_after, *self.before, *self.not_before]

    @property
    def timed_rules(self) -> dict[str, FollowedBy | PrecededBy]:
        """Those of `followed_by` and its three relatives that are set, by key."""
        keys = "followed_by", "not_followed_by", "preceded_by", "not_preceded_by"
        return {key: getattr(self, key) for key in keys if getattr(self, key)}


def _pairs(value: Any) -> Any:
    pairs = list(value.items()) if isinstance(value, dict) else as_list(value)
    pairs = [pair.split("/") if isinstance(pair, str) else pair for pair in pairs]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError('Each pair has a left and a right channel: [["PO7", "PO8"], "C3/C4"].')
    names = [str(name).strip() for pair in pairs for name in pair]
    keys = [channel_key(name) for name in names]
    if twice := [name for name in names if keys.count(channel_key(name)) > 1]:
        raise ValueError(f"{twice[0]} is in the pairs twice. A channel has one partner.")
    return list(zip(names[::2], names[1::2], strict=True))


Pairs = Annotated[
    list[tuple[str, str]],
    BeforeValidator(_pairs, json_schema_input_type=list[tuple[str, str] | str] | str),
]


class Contrast(Settings):
    """A weighted sum of averages, a difference between paired trials, or contra less ipsi."""

    weights: dict[str, float] = {}
    """The weight of each condition or earlier contrast."""
    of: str | None = None
    """The waveform to subtract from."""
    minus: str | None = None
    """The waveform to subtract."""
    paired: int | None = Field(default=None, ge=1, le=1000)
    """Subtract from each trial the mean of this many `minus` trials before it."""
    left: str | None = None
    """The waveform whose target or hand is on the left."""
    right: str | None = None
    """The waveform whose target or hand is on the right."""
    pairs: Pairs = []
    """The left and right channel of each pair. By default by 10-05 name, or else by position."""

    @model_validator(mode="after")
    def _one_form(self) -> "Contrast":
        by_sides = (self.of, self.minus, self.paired) != (None, None, None)
        if self.left or self.right or self.pairs:
            if by_sides or self.weights or not (self.left and self.right):
                raise ValueError("A lateral contrast has both left and right, and may have pairs.")
            if self.left == self.right:
                raise ValueError(f"left and right are both {self.left!r}. Name two waveforms.")
            return self
        if bool(self.weights) == by_sides or (by_sides and not (self.of and self.minus)):
            raise ValueError('A contrast is "a - b", or has weights, or has both of and minus.')
        if len(self.parts) < 2 and by_sides:
            raise ValueError(f"This subtracts {self.of!r} from itself. Name two waveforms.")
        return self

    @property
    def parts(self) -> dict[str, float]:
        """The weight of each waveform that it names."""
        if self.is_lateral:
            return {str(self.left): 0.5, str(self.right): 0.5}
        return self.weights or {str(self.of): 1.0, str(self.minus): -1.0}

    @property
    def is_lateral(self) -> bool:
        """Whether it is contralateral less ipsilateral."""
        return self.left is not None


def lateral_names(name: str) -> list[str]:
    """Name the waveforms of a lateral contrast: contra, ipsi and their difference."""
    return [f"{name}/contra", f"{name}/ipsi", name]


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


def _share(share: float) -> float:
    if not 0 <= share <= 1:
        raise ValueError("This is a share from 0 to 1: for 25%, write 0.25.")
    return share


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
    max_rejected: Annotated[float, AfterValidator(_share)] | None = None
    """A subject who loses more than this share of their trials is measured and noted, and left out
    of statistics."""
    common_trials: bool = False
    """Keep only the trials that pass ``reject`` under every compared reference and subset."""
