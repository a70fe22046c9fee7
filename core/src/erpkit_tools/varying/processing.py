"""The choices that change the waveforms: filter edges, baseline, reference and rejection limit."""

from __future__ import annotations

from typing import Any

import erpkit
from erpkit_tools.varying.choice import Choice, NotOfferedError, free_name
from erpkit_tools.varying.facts import Facts
from erpkit_tools.varying.tables import Place, Table, value_at

HIGHPASS_EDGES = 0.1, 0.2, 0.05
LOWPASS_EDGES: tuple[float, ...] = 30, 20, 40
BASELINE_LENGTHS = 0.2, 0.1
LIMITS = 100, 150, 200
LIMIT_FACTORS = 0.75, 1.5, 2
FEWEST_ELECTRODES = 16
"""For a reference that estimates the whole head's potential."""
NEAR_MASTOID = 55
"""Degrees. On a standard cap this takes in T7, P7 and PO7."""

_POTENTIALS = "as-recorded", "electrode", "linked-mastoids", "average", "rest"


def highpass(facts: Facts, table: Table) -> Choice:
    """Offer high-pass edges below 0.3 Hz (Tanner et al. 2015)."""
    if facts.kinds != {"continuous"}:
        raise NotOfferedError("Epochs and averages are too short for a high-pass filter.")
    floor = max([own.band[0] for own in facts.recordings] + _other_edges(facts, "low"))
    # The margin is for files that store an edge in single precision.
    edges = [edge for edge in HIGHPASS_EDGES if edge > 1.01 * floor and _fits(facts, edge)]
    reason = "High-pass edge in Hz. The added ones stay below 0.3 Hz, from where filters have made "
    return _edge(facts, table, "highpass", "low", edges, f"{reason}false effects of opposite sign.")


def lowpass(facts: Facts, table: Table) -> Choice:
    """Offer low-pass edges whose transition band, a quarter of the edge, lies below Nyquist."""
    ceiling = min([own.band[1] for own in facts.recordings] + _other_edges(facts, "high"))
    edges = [
        edge
        for edge in LOWPASS_EDGES
        if edge < 0.99 * ceiling and 1.25 * edge <= facts.sfreq / 2 and _fits(facts, edge / 4)
    ]
    reason = "Low-pass edge in Hz. A lower edge removes more noise, and flattens brief peaks."
    return _edge(facts, table, "lowpass", "high", edges, reason)


def _fits(facts: Facts, transition: float) -> bool:
    """Tell whether the default filter with a transition band of this many Hz is short enough."""
    return 3.3 / transition + 2 / facts.sfreq <= min(own.stretch for own in facts.recordings)


def _edges(steps: list[erpkit.Method], key: str) -> list[float]:
    edges = [getattr(step, key) for step in steps if step.name == "filter"]
    return sorted((edge for edge in edges if edge is not None), reverse=key == "low")


def _other_edges(facts: Facts, key: str) -> list[float]:
    """List the edges that stay as they are: all but the tightest one in ``preprocess``."""
    later = [edge for steps in facts.study.alternatives("transform") for edge in _edges(steps, key)]
    return _edges(list(facts.study.pipeline.preprocess), key)[1:] + later


def _edge(
    facts: Facts, table: Table, name: str, key: str, edges: list[float], reason: str
) -> Choice:
    study, name = facts.study, free_name(name, facts.study)
    refuse_before_named_components(facts, "reject", "transform")
    everyone = {tuple(_edges(steps, key)) for steps in study.alternatives("preprocess")}
    if "preprocess" in study.compared or len(everyone) > 1:
        raise NotOfferedError("The study compares its preprocessing already.")
    own = next(iter(everyone.pop()), None)
    if not (edges := [edge for edge in edges if edge != own][:2]):
        raise NotOfferedError(
            "No other usual edge fits the recordings' length, sampling rate and earlier filters."
        )
    if own is None:
        steps = {f"{edge:g}": {"use": "filter", key: edge} for edge in edges}
        return Choice(name, {"none": []} | steps, reason, ("pipeline", "preprocess"), is_step=True)
    for subject in facts.subjects:
        for methods in subject.alternatives("preprocess"):
            first = next((n for n, step in enumerate(methods) if _edges([step], key)), len(methods))
            _refuse_named_components(methods[first:])
    for place, step in _written_steps(table, "preprocess", "filter"):
        if value_at(step, key) == own and value_at(step, "length") is None:
            return Choice(name, {f"{x:g}": x for x in (own, *edges)}, reason, (*place, key))
    raise NotOfferedError("The filter has a fixed length, or is part of another choice.")


def _written_steps(table: Table, stage: str, method: str) -> list[tuple[Place, Table]]:
    """Find a method's tables in a stage, which is a list of steps or a single one."""
    place: Place = ("pipeline", stage)
    written = value_at(table, *place)
    steps = [(place, written)]
    if isinstance(written, list):
        steps = [((*place, number), step) for number, step in enumerate(written)]
    return [(at, step) for at, step in steps if str(value_at(step, "use")).lower() == method]


def _refuse_named_components(steps: list[erpkit.Method]) -> None:
    if any(step.name == "ica" and getattr(step, "exclude", None) for step in steps):
        raise NotOfferedError(
            "It would change the components of a later ica, whose exclude names them by number."
        )


def refuse_before_named_components(facts: Facts, *stages: str) -> None:
    """Refuse a choice that would renumber the components of an ``ica`` in these stages."""
    for subject in facts.subjects:
        for stage in stages:
            for steps in subject.alternatives(stage):
                _refuse_named_components(steps)


def baseline(facts: Facts, table: Table) -> Choice:
    """Offer baselines of other lengths, which end where the study's own does."""
    study, first = facts.study, facts.epoch[0]
    refuse_before_named_components(facts, "reject", "transform")
    if len({epochs.baseline for epochs in study.alternatives("epochs")}) > 1:
        raise NotOfferedError("The study compares baselines already.")
    own = study.epochs.baseline
    if own is None and "continuous" in facts.kinds:
        windows = {epochs.window for epochs in study.alternatives("epochs")}
        if len(facts.kinds) > 1 or len(windows) > 1:
            raise NotOfferedError("The default baseline differs. Set baseline under [epochs].")
        own = (first, min(0, facts.epoch[1])) if first < 0 else False
    end = own[1] if own else 0
    if first >= 0:
        raise NotOfferedError("The epochs have no samples before 0.")
    if end > 0 or any(f.window and f.window[0] < end for f in study.features.values()):
        raise NotOfferedError("The study's baseline is not one that precedes the response.")
    sample = 1 / facts.sfreq
    starts = [end - length for length in BASELINE_LENGTHS if end - length > first - sample / 2]
    starts = [start for start in starts if not own or abs(start - own[0]) > sample]
    if not starts and own and end - own[0] > 0.1 - sample:
        starts = [(own[0] + end) / 2]
    if not starts:
        raise NotOfferedError("The time before the event is too short for another baseline.")
    spans: list[Any] = [list(own) if own else False]
    spans += [[round(start, 4), end] for start in starts]
    labelled = {f"{1000 * (x[1] - x[0]):.0f} ms" if x else "none": x for x in spans}
    reason = "The baseline's noise enters every amplitude, so its length may change the result."
    return Choice(free_name("baseline", study), labelled, reason, ("epochs", "baseline"))


def reference(facts: Facts, table: Table) -> Choice:
    """Offer the references that the cap supports, and that leave the measured sites a signal."""
    study, own = facts.study, facts.study.pipeline.reference.name
    refuse_before_named_components(facts, "reject", "transform")
    if len(study.alternatives("reference")) > 1 or "reference" in study.compared:
        raise NotOfferedError("The study compares references already.")
    if study.epochs.common_trials:
        raise NotOfferedError("With common_trials, more references would change your own trials.")
    later = [step for steps in study.alternatives("transform") for step in steps]
    if any(isinstance(step, erpkit.Reference) for step in later):
        raise NotOfferedError("A reference in transform would undo it.")
    if own not in _POTENTIALS:
        raise NotOfferedError(f"Other references would not measure the same quantity as {own}.")
    eeg = {key for recording in facts.recordings for key in recording.eeg}
    named = [f.channels for name in study.features for f in study.alternatives("features", name)]
    sites = {erpkit.channel_key(name) for names in named for name in names or eeg} & eeg
    if not sites:
        raise NotOfferedError("No feature measures EEG electrodes.")
    obstacles = _obstacles(facts, sites)
    obstacles.pop(own, None)
    refused = " ".join(f"For {name}, {why}." for name, why in obstacles.items() if why)
    if not (offered := {name: name for name, why in obstacles.items() if not why}):
        raise NotOfferedError(refused)
    reason = (
        "A voltage is a site less its reference, so each reference measures a different quantity. "
        "Expect the effect's size in µV to change, and at some sites its sign: compare d, and "
        "remove a reference under which your hypothesis predicts no effect."
    )
    reason += f" Others are not offered. {refused}" if refused else ""
    place = "pipeline", "reference"
    return Choice("reference", {own: value_at(table, *place) or own} | offered, reason, place)


def _obstacles(facts: Facts, sites: set[str]) -> dict[str, str]:
    """Say for each reference why it cannot be used, or nothing if it can."""
    pair, mastoids, average = facts.mastoids(), "", ""
    if not pair or not set(pair) <= facts.good_everywhere():
        mastoids = "a mastoid is absent or bad"
    elif any(x == m or facts.degrees(x, m) < NEAR_MASTOID for x in sites for m in pair):
        mastoids = "a measured site is at or near a mastoid, where it would cancel the signal"
    used = [(own, facts.in_use(own.good)) for own in facts.recordings]
    if (count := min(len(keys) for _, keys in used)) < FEWEST_ELECTRODES:
        average = f"{FEWEST_ELECTRODES} good electrodes are needed, and a recording has {count}"
    placed = all(keys <= own.directions.keys() for own, keys in used)
    rest = average or ("" if placed else "an electrode has no position")
    return {"linked-mastoids": mastoids, "average": average, "rest": rest}


def limit(facts: Facts, table: Table) -> Choice:
    """Offer rejection limits. A trial run then removes those that the data cannot bear."""
    study, name = facts.study, free_name("limit", facts.study)
    if "averages" in facts.kinds:
        raise NotOfferedError("Averages have no trials to reject.")
    refuse_before_named_components(facts, "reject", "transform")
    if len(study.alternatives("reject")) > 1 or "reject" in study.compared:
        raise NotOfferedError("The study compares rejection already.")
    reason = "A strict rejection limit keeps cleaner trials, and a lenient one keeps more."
    for place, step in _written_steps(table, "reject", "amplitude"):
        for key in "limit", "peak_to_peak", "mag_limit", "grad_limit":
            if isinstance(own := value_at(step, key), int | float):
                values = [own, *(_tidy(own * factor) for factor in LIMIT_FACTORS)]
                return Choice(name, {f"{x:g}": x for x in values}, reason, (*place, key))
    if not all(facts.in_use(recording.good) for recording in facts.recordings):
        raise NotOfferedError("There is no usual limit for MEG. Set one, and it will be varied.")
    steps: dict[str, Any] = {str(x): {"use": "amplitude", "limit": x} for x in LIMITS}
    return Choice(name, {"none": []} | steps, reason, ("pipeline", "reject"), is_step=True)


def _tidy(number: float) -> float:
    rounded = float(f"{number:.3g}")
    return int(rounded) if rounded.is_integer() else rounded
