"""The table ``[events]``: what is moved in, or added to, a recording's events."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, create_model

from erpkit.errors import suggest
from erpkit.methods.parameters import Seconds, Settings, as_list, path_text
from erpkit.study.patterns import PLACEHOLDERS
from erpkit.study.sections import EventList, Wanted


class Shift(Settings):
    """Events that the recording marks too early."""

    events: EventList
    """The events to move."""
    by: Seconds
    """How much later they happened."""


# A class statement cannot have a field called "from".
_FIELDS: dict[str, Any] = {
    "from": (EventList, Field(description="The events that start an interval.")),
    "to": (EventList, Field(description="The events that end one.")),
}
Interval: Any = create_model(
    "Interval",
    __base__=Settings,
    __module__=__name__,
    __doc__="The time from one event to the next of another kind.",
    **_FIELDS,
)


def _log_pattern(pattern: str) -> str:
    for name in re.findall(r"\{(\w*)\}", pattern):
        if name not in PLACEHOLDERS:
            raise ValueError(f"{{{name}}} is not a placeholder. {suggest(name, PLACEHOLDERS)}")
    if "}*" in pattern or "*{" in pattern:
        raise ValueError(
            "With * beside a placeholder, subject 1 would get the log of subject 10. Write the "
            'character that parts them, as in "{subject}_*.csv".'
        )
    return pattern


class Log(Settings):
    """The stimulus program's table of trials."""

    path: Annotated[
        str,
        BeforeValidator(path_text, json_schema_input_type=str),
        AfterValidator(_log_pattern),
        Field(min_length=1),
    ]
    """The file, with ``*``, {subject}, {session}, {task} and {run} as in the data's path."""
    events: EventList
    """The events that have one row each, in order."""
    code: str | None = None
    """The column with each row's event code or label."""
    time: str | None = None
    """The column with each row's onset, in any unit and from any origin."""
    where: dict[str, Wanted] = {}
    """Keep only the rows with these values."""


class EventSection(Settings):
    """What is done to the events before any condition's rule sees them."""

    shift: Annotated[list[Shift], BeforeValidator(as_list)] = []
    """Tables of ``events`` and the time ``by`` which to move them later."""
    intervals: dict[str, Interval] = {}
    """New columns, each the seconds ``from`` some events ``to`` others."""
    log: Log | None = None
    """A table with a row for each of some events, whose columns become theirs."""

    @property
    def named(self) -> set[int | str]:
        """Every event that the settings mention."""
        lists = [shift.events for shift in self.shift]
        lists += [events for interval in self.intervals.values() for _, events in interval]
        lists += [self.log.events] if self.log else []
        return {event for events in lists for event in events}
