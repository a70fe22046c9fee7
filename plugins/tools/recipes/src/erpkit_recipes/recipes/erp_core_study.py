"""ERP CORE's settings (Kappenman et al. 2021, and the authors' scripts) as study files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import erpkit
from erpkit_recipes.recipes import fitting
from erpkit_recipes.recipes.fitting import Span, comment, departure, lines, setting, table

# The monitor's 26 ms, which the scripts round down to 26 samples at 1,024 Hz.
DELAY = 26 / 1024
EYES = "HEOG_left", "HEOG_right", "VEOG_lower"
RARE = [11, 22, 33, 44, 55]
FREQUENT = [10 * a + b for a in range(1, 6) for b in range(1, 6) if a != b]
EIGHT_CODES = [111, 112, 121, 122, 211, 212, 221, 222]
ARROWS = [11, 12, 21, 22]
_RATE = 256


@dataclass(frozen=True, kw_only=True)
class Component:
    """One component's analysis. Times are in seconds, and limits in µV."""

    task: str
    shifted: list[int] | list[str]
    conditions: dict[str, Any]
    contrasts: dict[str, Any]
    """The first is the component."""
    channel: str
    window: Span
    onset_window: Span
    peak_to_peak: float
    left_out: str
    moving: float = 0.5
    polarity: str = "negative"
    epoch: Span = (-0.2, 0.8)
    baseline: Span = (-0.2, 0)
    eyes_open_until: float | None = None
    """The end of the test for blinks. That for eye movements is 25 ms wider on each side."""


def _answered(events: Any, latest: float = 1.0) -> dict[str, Any]:
    return {"events": events, "followed_by": {"events": 201, "within": [0.2, latest]}}


def _answers(events: Any, stimuli: list[int]) -> dict[str, Any]:
    return {"events": events, "preceded_by": {"events": stimuli, "within": [0.2, 1.0]}}


def _sides(*suffixes: str, name: str) -> dict[str, Any]:
    return {name + x: {"left": f"left{x}", "right": f"right{x}"} for x in ("", *suffixes)}


COMPONENTS = {
    "N170": Component(
        task="N170",
        shifted=["1..80", "100..180"],
        conditions={
            "faces": _answered("1..40"),
            "cars": _answered("41..80"),
            "scrambled_faces": _answered("101..140"),
            "scrambled_cars": _answered("141..180"),
        },
        contrasts={
            "n170": "faces - cars",
            "faces_less_scrambled": "faces - scrambled_faces",
            "cars_less_scrambled": "cars - scrambled_cars",
            "scrambled_faces_less_cars": "scrambled_faces - scrambled_cars",
        },
        channel="PO8",
        window=(0.11, 0.15),
        onset_window=(0.01, 0.15),
        peak_to_peak=100,
        moving=1,
        eyes_open_until=0.325,
        left_out="1, 5 and 16",
    ),
    "MMN": Component(
        task="MMN",
        shifted=[],
        conditions={
            "deviant": 70,
            "standard": {"events": 80, "after": "80", "sequence": "1..255"},
        },
        contrasts={"mmn": "deviant - standard"},
        channel="FCz",
        window=(0.125, 0.225),
        onset_window=(0.025, 0.225),
        peak_to_peak=110,
        moving=1,
        left_out="7",
    ),
    "N2pc": Component(
        task="N2pc",
        shifted=EIGHT_CODES,
        conditions={
            "left": _answered([111, 112, 211, 212]),
            "right": _answered([121, 122, 221, 222]),
            "left_blue": _answered([111, 112]),
            "right_blue": _answered([121, 122]),
            "left_pink": _answered([211, 212]),
            "right_pink": _answered([221, 222]),
        },
        contrasts=_sides("_blue", "_pink", name="n2pc"),
        channel="PO7/PO8",
        window=(0.2, 0.275),
        onset_window=(0.1, 0.275),
        peak_to_peak=100,
        eyes_open_until=0.325,
        left_out="7, 9, 10, 12 and 28",
    ),
    "N400": Component(
        task="N400",
        shifted=EIGHT_CODES,
        conditions={"unrelated": _answered([221, 222], 1.5), "related": _answered([211, 212], 1.5)},
        contrasts={"n400": "unrelated - related"},
        channel="CPz",
        window=(0.3, 0.5),
        onset_window=(0.2, 0.5),
        peak_to_peak=100,
        eyes_open_until=0.225,
        left_out="40",
    ),
    "P3": Component(
        task="P3",
        shifted=sorted(RARE + FREQUENT),
        conditions={"rare": _answered(RARE), "frequent": _answered(FREQUENT)},
        contrasts={"p3": "rare - frequent"},
        channel="Pz",
        window=(0.3, 0.6),
        onset_window=(0.2, 0.6),
        polarity="positive",
        peak_to_peak=125,
        moving=1,
        eyes_open_until=0.225,
        left_out="6, 9, 10, 30, 35 and 40",
    ),
    "LRP": Component(
        task="flankers",
        shifted=ARROWS,
        conditions={
            "left": _answers([111, 121], [11, 21]),
            "right": _answers([212, 222], [12, 22]),
            "left_compatible": _answers(111, [11]),
            "right_compatible": _answers(212, [12]),
            "left_incompatible": _answers(121, [21]),
            "right_incompatible": _answers(222, [22]),
        },
        contrasts=_sides("_compatible", "_incompatible", name="lrp"),
        channel="C3/C4",
        window=(-0.1, 0),
        onset_window=(-0.2, 0),
        epoch=(-0.8, 0.2),
        baseline=(-0.8, -0.6),
        peak_to_peak=150,
        left_out="6, 30 and 40",
    ),
    "ERN": Component(
        task="flankers",
        shifted=ARROWS,
        conditions={
            "incorrect": _answers([112, 122, 211, 221], ARROWS),
            "correct": _answers([111, 121, 212, 222], ARROWS),
            "incorrect_compatible": _answers([112, 211], [11, 12]),
            "correct_compatible": _answers([111, 212], [11, 12]),
            "incorrect_incompatible": _answers([122, 221], [21, 22]),
            "correct_incompatible": _answers([121, 222], [21, 22]),
        },
        contrasts={
            "ern": "incorrect - correct",
            "ern_compatible": "incorrect_compatible - correct_compatible",
            "ern_incompatible": "incorrect_incompatible - correct_incompatible",
        },
        channel="FCz",
        window=(0, 0.1),
        onset_window=(-0.1, 0.1),
        epoch=(-0.6, 0.4),
        baseline=(-0.4, -0.2),
        peak_to_peak=150,
        left_out="5, 6, 30 and 40",
    ),
}


def study_files(outline: erpkit.Outline) -> list[erpkit.StudyFile]:
    """Return a study file for each component whose task and channels are there."""
    if outline.kind != "continuous":
        raise erpkit.DataError(
            "The recipe erp-core chooses trials by the events around them, so it needs continuous "
            "recordings. Leave out --recipe."
        )
    tasks, files = {task.casefold(): task for task in outline.tasks}, []
    for name, component in COMPONENTS.items():
        # Some copies of ERP CORE name the flankers task for each of its components.
        task = tasks.get(component.task.casefold()) or tasks.get(name.casefold())
        if task and _has(outline, *component.channel.split("/")):
            text = tables(name, outline, fitting.why_no_ica(outline))
            files.append(erpkit.StudyFile(name=name, text=text, task=task))
        elif task:
            erpkit.warn(f"There is no {name}.toml, as a recording lacks {component.channel}.")
    if not files:
        wanted = {f"{c.task} ({c.channel})": None for c in COMPONENTS.values()}
        raise erpkit.DataError(
            f"The recipe erp-core needs one of these tasks, with its channels: {', '.join(wanted)}."
            f" The data's tasks: {', '.join(outline.tasks) or 'none'}. Give a BIDS folder, or a "
            "pattern with {task}."
        )
    return files


def tables(name: str, outline: erpkit.Outline, why_no_ica: str) -> str:
    """Return one component's study file, from its bipolar channels on."""
    component = COMPONENTS[name]
    bipolars = {"HEOG": EYES[:2], "VEOG": (EYES[2], "FP2")}
    bipolars = {eye: pair for eye, pair in bipolars.items() if _has(outline, *pair)}
    parts = [
        comment(
            f"ERP CORE's {name}: Kappenman et al. (2021), NeuroImage 225:117465. Of their own 40 "
            f"subjects they left out {component.left_out}. To do the same, set [data] exclude."
        ),
        table("channels.bipolar", **bipolars) if bipolars else "",
        _shift(component),
        lines(
            "# Guess: the event codes are ERP CORE's.", table("conditions", **component.conditions)
        ),
        table("contrasts", **component.contrasts),
        lines(
            table("epochs", window=component.epoch, baseline=component.baseline),
            "max_rejected = 0.2499  # A subject who loses 25% or more is left out of statistics.",
            _unlike("nobody is left out for a residual HEOG difference of 3.4 µV.")
            * (name == "N2pc"),
        ),
        lines(
            "[pipeline]",
            _preprocess(outline, why_no_ica),
            _reference(name, outline),
            _reject(component, list(bipolars)),
        ),
        *_features(component),
        table("statistics.summary", use="describe"),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _has(outline: erpkit.Outline, *names: str) -> bool:
    present = map(erpkit.channel_key, (*outline.channels, *outline.bad, *outline.eyes))
    return set(map(erpkit.channel_key, names)) <= set(present)


def _unlike(text: str) -> str:
    """Return a comment on a departure that does not depend on the data, and needs no warning."""
    return comment(f"Unlike the paper: {text}")


def _listed(key: str, methods: list[Any]) -> str:
    return lines(f"{key} = [", *(f"  {fitting.literal(method)}," for method in methods), "]")


def _shift(component: Component) -> str:
    if not component.shifted:
        return "# The tones had no delay, so no event is moved."
    return lines(
        "# Guess: the delay is that of ERP CORE's monitor, 26 samples at 1,024 Hz. Measure yours.",
        table("events", shift=[{"events": component.shifted, "by": DELAY}]),
    )


def _preprocess(outline: erpkit.Outline, why_no_ica: str) -> str:
    rate = min(outline.sfreq, _RATE)
    steps: list[Any] = [{"use": "resample", "rate": rate}] * (
        outline.sfreq > _RATE or outline.mixed_rates
    )
    steps += [{"use": "filter", "low": 0.1, "method": "iir", "order": 1}]
    steps += ["ica"] * (not why_no_ica) + ["interpolate"] * outline.has_positions
    return lines(
        departure(f"the rate is {rate:g} Hz, and not {_RATE}.") if rate < _RATE else "",
        "# ERPLAB counts both passes of a filter, so its orders 2 and 8 are 1 and 4 here.",
        _unlike("the mean is not subtracted in a step of its own. The high-pass removes it."),
        departure(f"ICA does not remove blinks, {why_no_ica}.")
        if why_no_ica
        else _unlike(
            "ICA has erpkit's algorithm and choice of data, and finds the eye components itself. "
            "The authors ran extended Infomax on 31 channels, without breaks and noisy stretches, "
            "and chose by hand. Check the choice in the report."
        ),
        _unlike(
            "bad channels are interpolated before epoching, and the authors' lists are not "
            "included. Give each subject's in [data] settings, in a column channels.bad."
        )
        if outline.has_positions
        else departure("bad channels are not interpolated, as some have no position."),
        _listed("preprocess", steps),
    )


def _reference(name: str, outline: erpkit.Outline) -> str:
    order = "the reference follows the filter and ICA, where the authors' came first."
    if name == "N170":
        text = f"the average leaves out the three eye channels, and {order}"
        return lines(_unlike(text), setting("reference", "average"))
    pair = ["P9", "P10"] if _has(outline, "P9", "P10") else fitting.mastoids(outline)
    if len(pair) < 2:
        text = "with neither P9 and P10 nor mastoids, the reference is the average."
        return departure(text, setting("reference", "average"))
    return lines(
        departure(f"{' and '.join(pair)} stand in for P9 and P10.") if "P9" not in pair else "",
        _unlike(f"the reference's two channels are kept, and {order}"),
        setting("reference", {"use": "linked-mastoids", "channels": pair}),
    )


def _reject(component: Component, bipolars: list[str]) -> str:
    rules: list[dict[str, Any]] = [
        {"use": "amplitude", "limit": 200},
        {"use": "amplitude", "peak_to_peak": component.peak_to_peak, "moving": component.moving},
    ]
    remarks = [
        _unlike(
            "every subject gets the authors' commonest limits, on all good EEG channels, and "
            "windows slide by one sample and not by 100 or 10 ms. Give a subject's own limits in "
            "[data] settings. There is no step test of 64 µV on the HEOG after ICA, as ICA leaves "
            "the eye channels as recorded."
        )
    ]
    if end := component.eyes_open_until:
        blink = {"use": "amplitude", "peak_to_peak": 150, "moving": 0.175, "window": [-0.025, end]}
        wider = [-0.05, round(end + 0.025, 3)]
        glance = {"use": "step", "limit": 32, "width": 0.1, "window": wider}
        for eye, rule in ("VEOG", blink), ("HEOG", glance):
            if eye in bipolars:
                rules.append(rule | {"channels": [eye]})
            else:
                remarks.append(departure(f"the {eye} is not tested, as its channels are missing."))
    return lines(*remarks, _listed("reject", rules))


def _features(component: Component) -> Iterator[str]:
    name, contrast = next(iter(component.contrasts.items()))
    parents = (
        contrast.split(" - ") if isinstance(contrast, str) else [f"{name}/contra", f"{name}/ipsi"]
    )
    place = {"waveforms": [name], "channels": [component.channel], "window": component.window}
    low_pass = [{"use": "filter", "high": 20, "method": "iir", "order": 4}]
    peak = {
        "polarity": component.polarity,
        "neighbours": 3,
        "fallback": True,
        "transform": low_pass,
    }
    yield table("features.mean", use="mean-amplitude", **place | {"waveforms": [name, *parents]})
    yield table(
        "features.latency",
        use="fractional-area-latency",
        **place,
        part=component.polarity,
        fraction=0.5,
    )
    yield table("features.peak", use="peak", **place, **peak)
    place["window"] = component.onset_window
    yield table("features.onset", use="fractional-peak-latency", **place, **peak, fraction=0.5)
