"""Tie component numbers to the one decomposition that they were read from."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import erpkit

if TYPE_CHECKING:
    from erpkit_cleaning.ica import ICA

Exclude = list[int] | dict[str, list[int]]
_EARLIER_STAGES = {"preprocess", "electrodes", "reference", "reject"}


def recording_key() -> str:
    """Return the key of ``exclude`` that names the data at hand."""
    at = erpkit.current()
    return "/".join(filter(None, [at.session, at.file]))


def numbers_here(exclude: Exclude, method: str) -> tuple[list[int], str]:
    """Return the numbers for the data at hand, and the key that gave them (``*`` for a list)."""
    at, own = erpkit.current(), recording_key()
    if not exclude:
        return [], ""
    fix = f"exclude = {{ {json.dumps(own, ensure_ascii=False)} = [...] }}"
    if isinstance(exclude, list):
        key, numbers = "*", exclude
    elif not own:
        raise erpkit.StudyError("Here ica sees one set of data, so exclude is a list, such as [3].")
    else:
        run = "/".join(filter(None, [at.session, at.run])) if at.run else None
        keys = [key for key in exclude if key in (own, run)]
        if not keys:
            erpkit.warn(
                f"exclude names {', '.join(exclude)} but not this recording, so it removes nothing "
                f"here. If that is meant, add it with an empty list. If not, add it beside the "
                f"other recordings, as in {fix}."
            )
            return [], ""
        key, numbers = keys[0], [number for key in keys for number in exclude[key]]
    # The engine prepares a subject's recordings in turn, so the earlier ones have kept their key.
    shared = any(
        name == method
        and arrays["key"] == key
        and (there.task, there.run, there.file) != (at.task, at.run, at.file)
        for name, there, arrays in at.kept or []
    )
    if numbers and (shared or (key == "*" and at.session)):
        raise erpkit.StudyError(
            f"Each recording and session of subject {at.subject} has its own components, so one "
            f"list of numbers would remove different things from each. Name the recording: {fix}."
        )
    return numbers, key


def check_one_decomposition(ica: ICA, study: erpkit.Study) -> None:
    """Refuse an ``exclude`` that several subjects or variants would share."""
    one_subject = (study.file.parent / study.data.path).is_file() or len(
        study.data.subjects or []
    ) == 1
    if not one_subject and not _overridden(study.subjects, ica.exclude):
        raise erpkit.StudyError(
            "Component numbers differ between subjects. Move exclude to [subjects.ID.ica]."
        )
    chains = study.compare.preprocess.values()
    before = [chain[: chain.index(ica)] for chain in chains if ica in chain]
    transforms = [
        c for c in (study.pipeline.transform, *study.compare.transform.values()) if ica in c
    ]
    preprocesses = [c for c in (study.pipeline.preprocess, *chains) if ica in c]
    if (preprocesses and transforms) or any(c.count(ica) > 1 for c in preprocesses + transforms):
        raise erpkit.StudyError(
            "ica runs twice with the same exclude, and its second components are not its first. "
            "Use ica once, or name the stage, as in [subjects.ID.preprocess.ica]."
        )
    before_transform = [chain[: chain.index(ica)] for chain in transforms]
    if any(steps != group[0] for group in (before, before_transform) for steps in group):
        raise erpkit.StudyError(
            "The compared alternatives give ica different data, and so different components. Give "
            "each its own exclude, as in [subjects.ID.preprocess.LABEL.ica]."
        )
    if transforms and _EARLIER_STAGES & set(study.compared):
        raise erpkit.StudyError(
            "In transform, each variant has its own components, so exclude cannot name them. Move "
            "ica to preprocess, run without exclude, and read the new numbers from the report."
        )


def _overridden(table: Any, exclude: Exclude) -> bool:
    return isinstance(table, dict) and any(
        (key.lower() == "exclude" and value == exclude) or _overridden(value, exclude)
        for key, value in table.items()
    )
