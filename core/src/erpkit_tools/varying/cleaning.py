"""The choices that clean a recording: of bad channels, and of blinks."""

from __future__ import annotations

import itertools
import re
from typing import Any

import erpkit
from erpkit_tools.varying.choice import FIRST, Choice, NotOfferedError, free_name
from erpkit_tools.varying.facts import Facts
from erpkit_tools.varying.processing import refuse_before_named_components
from erpkit_tools.varying.tables import Place, Table, method_name, value_at

FEWEST_ELECTRODES = 16
"""For telling a bad channel from the rest, or a blink's component from the brain's."""

_PREPROCESS: Place = "pipeline", "preprocess"
_BIPOLAR = re.compile(r"v[-_ ]?eog|eog[-_ ]?v", re.IGNORECASE)


def bad_channels(facts: Facts, table: Table) -> Choice:
    """Offer to search for bad channels, or not to if the study does."""
    _refuse_if_settled(facts)
    name, used = free_name("bad_electrodes", facts.study), _used(facts)
    reason = (
        "Rebuilding a faulty electrode saves its trials, but the search may also mark a sound one. "
        "With listed, only the channels that you or the file call bad, and flat ones, are bad."
    )
    if "bad-channels" in used:
        place, step = _written_search(table)
        return Choice(name, {"found": step, "listed": []}, reason, place, is_cleaning=True)
    if missing := {"bad-channels", "interpolate"} - _installed():
        raise NotOfferedError(
            f"It needs {erpkit.listing(sorted(missing))}, which is not installed."
        )
    if min(len(own.good & own.directions.keys()) for own in facts.recordings) < FEWEST_ELECTRODES:
        raise NotOfferedError(f"It needs {FEWEST_ELECTRODES} good EEG electrodes with positions.")
    is_rebuilt_later = any(step.name == "interpolate" for step in facts.study.pipeline.preprocess)
    steps = ["bad-channels"] if is_rebuilt_later else ["bad-channels", "interpolate"]
    ways = {"listed": [], "found": steps}
    return Choice(name, ways, reason, _PREPROCESS, is_step=True, before=FIRST, is_cleaning=True)


def blinks(facts: Facts) -> Choice:
    """Offer to correct blinks, in the ways that the eye channels and the cap allow."""
    _refuse_if_settled(facts)
    if _used(facts) & {"ica", "eog-regression"}:
        raise NotOfferedError("The study corrects blinks already.")
    if not all(recording.eyes for recording in facts.recordings):
        raise NotOfferedError("A recording has no good eye channel.")
    ways: dict[str, Any] = {}
    installed = _installed()
    if "ica" in installed and min(len(own.good) for own in facts.recordings) >= FEWEST_ELECTRODES:
        ways["ica"] = "ica"
    shared = set.intersection(*(recording.eyes for recording in facts.recordings))
    # Regression on a monopolar eye channel leaves most of a blink.
    bipolar = sorted(filter(_BIPOLAR.fullmatch, shared))
    if "eog-regression" in installed and bipolar and _is_high_passed(facts):
        ways["regression"] = {"use": "eog-regression", "channels": bipolar[:1]}
    if not ways:
        raise NotOfferedError(
            f"It takes ica and {FEWEST_ELECTRODES} good EEG electrodes, or eog-regression, a "
            "high-pass filter and a bipolar eye channel called VEOG."
        )
    reason = "Correcting blinks saves their trials, but may remove some brain activity with them."
    if "regression" in ways:
        reason += f" Remove regression if {bipolar[0]} is not bipolar, as its name suggests."
    return Choice(
        free_name("blinks", facts.study),
        {"kept": []} | ways,
        reason,
        _PREPROCESS,
        is_step=True,
        before="interpolate",
        is_cleaning=True,
    )


def _is_high_passed(facts: Facts) -> bool:
    """Tell whether drift is gone before blinks are corrected, or it would decide a regression."""
    steps = itertools.takewhile(lambda x: x.name != "interpolate", facts.study.pipeline.preprocess)
    is_filtered = any(step.name == "filter" and getattr(step, "low", None) for step in steps)
    return is_filtered or all(own.band[0] > 0 for own in facts.recordings)


def _refuse_if_settled(facts: Facts) -> None:
    if "averages" in facts.kinds:
        raise NotOfferedError("Averages are past cleaning.")
    if "preprocess" in facts.study.compared or facts.study.alternatives("preprocess")[1:]:
        raise NotOfferedError("The study compares its preprocessing already.")
    refuse_before_named_components(facts, "preprocess", "reject", "transform")


def _written_search(table: Table) -> tuple[Place, Any]:
    """Return where ``bad-channels`` is in ``preprocess``, and how it is written."""
    written = value_at(table, *_PREPROCESS)
    steps = [(_PREPROCESS, written)]
    if isinstance(written, list):
        steps = [((*_PREPROCESS, number), step) for number, step in enumerate(written)]
    for place, step in steps:
        if method_name(step) == "bad-channels":
            return place, step
    raise NotOfferedError("The study's bad-channels is not a plain step of preprocess.")


def _used(facts: Facts) -> set[str]:
    return {method.name for subject in facts.subjects for _, method in subject.methods()}


def _installed() -> set[str]:
    return {entry.method.name for entry in erpkit.installed()}
