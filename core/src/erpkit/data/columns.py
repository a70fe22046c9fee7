"""Keep the columns of users' events apart from those that erpkit adds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

CODE = "erpkit:code"
"""The annotation extra or metadata column that holds an event's code, whatever else is there."""
IS_EVENT = "erpkit:is_event"
"""The annotation extra that, if true, makes a label such as "bad" or "boundary" an event."""
LOST = "erpkit:lost"
"""The annotation extra or metadata column that says why an event cannot be a trial."""
N_AVERAGED = "n_averaged"
HAS_NAN = "has_nan"
MEMBER = "condition:"
"""The start of each column that tells which trials belong to a condition."""
SET_ASIDE = "erpkit:user:"
"""The start of a user's column whose name means something else to MNE or to erpkit."""

_OURS = {"event", "onset", "task", "run", "recording", "lost", N_AVERAGED, HAS_NAN}


def public_names(columns: Iterable[Any]) -> dict[Any, Any]:
    """Map users' columns to their names beside ours: ``onset`` becomes ``event_onset``."""
    names = {column: column for column in columns}
    for column in list(names):
        if column in _OURS or str(column).startswith(MEMBER):
            name = f"event_{column}"
            while name in names.values():
                name = f"event_{name}"
            names[column] = name
    return names
