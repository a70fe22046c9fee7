"""Tie component numbers to the one decomposition that they were read from."""

from __future__ import annotations

import hashlib
import json
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit

if TYPE_CHECKING:
    from erpkit_cleaning.ica import ICA

Exclude = list[int] | dict[str, list[int]]
_EARLIER_STAGES = {"preprocess", "epochs", "electrodes", "reference", "reject"}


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


def fingerprint(maps: np.ndarray) -> str:
    """Name a decomposition by its maps in order, to a hundredth of each one's peak."""
    coarse = np.rint(100 * maps / np.abs(maps).max(axis=0)).astype(int)
    return hashlib.sha256(json.dumps(coarse.tolist()).encode()).hexdigest()[:8]


def check_fingerprint(given: str | dict[str, str] | None, key: str, maps: np.ndarray) -> None:
    """Warn unless the numbers under `key` of ``exclude`` are known to be read from these maps."""
    expected = given.get(key) if isinstance(given, dict) else given
    actual = fingerprint(maps)
    if expected == actual:
        return
    value = json.dumps(actual)
    if key != "*":
        value = f"{{ {json.dumps(key, ensure_ascii=False)} = {value} }}"
    if expected is None:
        cause = "exclude has no fingerprint, so its numbers may be those of another decomposition."
    else:
        cause = (
            f"exclude was made for another decomposition ({expected}): the data, a bad channel, "
            "an earlier step, the seed or the computer has changed."
        )
    erpkit.warn(
        f"{cause} The listed components were removed all the same. Check their maps in the "
        f"report, correct exclude, and then write fingerprint = {value} beside it."
    )


def check_one_decomposition(ica: ICA, study: erpkit.Study) -> None:
    """Refuse an ``exclude`` that several subjects or variants would share."""
    one_subject = (study.file.parent / study.data.path).is_file() or len(
        study.data.subjects or []
    ) == 1
    if not one_subject and not _overridden(study.subjects, ica.exclude):
        raise erpkit.StudyError(
            "Component numbers differ between subjects. Move exclude to [subjects.ID.ica]."
        )
    preprocesses = [chain for chain in study.alternatives("preprocess") if ica in chain]
    transforms = [chain for chain in study.alternatives("transform") if ica in chain]
    before = [chain[: chain.index(ica)] for chain in preprocesses]
    if (preprocesses and transforms) or any(c.count(ica) > 1 for c in preprocesses + transforms):
        raise erpkit.StudyError(
            "ica runs twice with the same exclude, and its second components are not its first. "
            "Use ica once, or name the stage, as in [subjects.ID.preprocess.ica]."
        )
    if names := _choices_before(ica, study):
        raise erpkit.StudyError(
            f"The choice {' or '.join(names)} gives ica other data or settings, and so other "
            "components, which one exclude cannot name. Remove exclude, or choose only after ica."
        )
    before_transform = [chain[: chain.index(ica)] for chain in transforms]
    if any(steps != group[0] for group in (before, before_transform) for steps in group):
        raise erpkit.StudyError(
            "The compared alternatives give ica different data, and so different components. Give "
            "each its own exclude, as in [subjects.ID.preprocess.LABEL.ica]."
        )
    if transforms and _EARLIER_STAGES & set(map(study.stage_of, study.compared)):
        raise erpkit.StudyError(
            "In transform, each variant has its own components, so exclude cannot name them. Move "
            "ica to preprocess, run without exclude, and read the new numbers from the report."
        )


def _choices_before(ica: ICA, study: erpkit.Study) -> list[str]:
    """Name the choices that may change the decomposition whose components ``exclude`` numbers."""
    if study.choices_in("channels"):
        return study.choices_in("channels")
    for stage in "preprocess", "transform":
        # A compared alternative may have its own exclude, but those of a choice share one.
        for place in study.places_of(stage):
            starts = [
                chain[: index + 1]
                for chain in study.alternatives(*place)
                for index, method in enumerate(chain)
                if method.name == ica.name and method.exclude == ica.exclude
            ]
            if study.choices_in(*place) and any(start != starts[0] for start in starts):
                return study.choices_in(*place)
    return []


def _overridden(table: Any, exclude: Exclude) -> bool:
    return isinstance(table, dict) and any(
        (key.lower() == "exclude" and value == exclude) or _overridden(value, exclude)
        for key, value in table.items()
    )
