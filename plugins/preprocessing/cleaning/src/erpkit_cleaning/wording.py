"""Phrases that the cleaning steps' sentences share."""

from __future__ import annotations

import erpkit

_INPUTS = {
    "continuous": "continuous recordings",
    "epochs": "stored epochs",
    "averages": "ready averages",
}


def data_seen(run: erpkit.Hindsight) -> str:
    """Name what a step worked on, which depends on its stage and on the input."""
    kinds = run.input_kinds
    if run.place[:1] == ("transform",) and kinds and "averages" not in kinds:
        return "epochs"
    if run.place[:1] == ("transform",) and kinds != {"averages"}:
        return "data"
    return " and ".join(words for kind, words in _INPUTS.items() if kind in kinds) or "data"


def share(count: int, run: erpkit.Hindsight) -> str:
    """Write a number of subjects, out of all who ran."""
    total = len(run.subjects)
    return f"{count} of {total} subject{'s' * (total != 1)}"


def extent(values: list[int]) -> str:
    """Write the range of some counts, or the one value that they share."""
    return " to ".join(map(str, sorted({min(values), max(values)})))
