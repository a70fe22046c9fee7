"""Pack a subject's ERP image and butterfly plot, which ``assets/subject.js`` draws."""

import math
from typing import Any

import numpy as np

import erpkit
from erpkit_report import wording
from erpkit_report.butterfly import FEWEST_CHANNELS, by_unit
from erpkit_report.payload import packed_rows

IMAGE = "trials.image"
MOST_SAMPLES = 1_500_000
"""In all subjects' images, and again in their butterfly plots, down to `FEWEST_TIMES`."""
FEWEST_TIMES, MOST_TIMES, MOST_CONDITIONS = 40, 250, 6
IMAGE_LEVELS, LINE_LEVELS = 20, 100
"""Steps from zero to a row's largest value."""


def subject_views(results: erpkit.Results, subject: str, n_subjects: int) -> list[dict[str, Any]]:
    """Return each session's views, in the primary variant."""
    room, views = MOST_SAMPLES // (n_subjects * len(results.sessions)), []
    images = {item.session: item for item in results.saved(IMAGE) if item.subject == subject}
    for session in results.sessions:
        if session in images:
            views += _image(images[session].arrays, session, room)
        views += _butterflies(results, subject, session, room)
    return views


def _image(arrays: dict[str, np.ndarray], session: str, room: int) -> list[dict[str, Any]]:
    present = np.unique(arrays["condition"])
    shown = present[:MOST_CONDITIONS]
    if not len(shown):
        return []
    rows = [arrays["image"][arrays["condition"] == number] for number in shown]
    image = np.concatenate(rows)
    panels: list[dict[str, Any]] = [
        {"name": str(arrays["conditions"][n]), "rows": len(own), "n": int(arrays["n_trials"][n])}
        for n, own in zip(shown, rows, strict=True)
    ]
    span, coarse = _coarsened(arrays["times"], image, room // len(image))
    caption = [
        f"The clean trials at {arrays['channel']}{_in(session)}, from the first at the top.",
        "Neighbouring trials are averaged." * any(own["rows"] < own["n"] for own in panels),
        _averaged(image, coarse),
        "Colours end at the 98th percentile of the absolute values.",
        f"The first {len(shown)} of {len(present)} conditions are shown."
        * (len(present) > len(shown)),
    ]
    limit = float(f"{np.percentile(np.abs(np.nan_to_num(coarse)), 98):.2g}") or 1
    view = {
        "kind": "image",
        "panels": panels,
        "span": span,
        "unit": wording.unit(str(arrays["unit"])),
        "limit": limit,
        "caption": " ".join(filter(None, caption)),
        "block": packed_rows(coarse.clip(-limit, limit), IMAGE_LEVELS),
    }
    return [view]


def _butterflies(
    results: erpkit.Results, subject: str, session: str, room: int
) -> list[dict[str, Any]]:
    """Show each sensor type in the condition that has most trials."""
    primary = results.variants[0]
    trials = results.rows(results.trials, primary, session)
    trials = trials[(trials["subject"] == subject) & (trials["kept"] > 0)]
    if trials.empty:
        return []
    condition = trials["condition"].iloc[trials["kept"].argmax()]
    try:
        evoked = results.evoked(subject, condition, primary, session)
    except erpkit.NotMeasurable:
        return []
    views = []
    for (unit, scale), names in by_unit(evoked.info).items():
        if len(names) < FEWEST_CHANNELS:
            continue
        signals = evoked.get_data(names) * scale
        span, coarse = _coarsened(evoked.times, signals, room // len(evoked.ch_names))
        caption = f"The average of {condition}{_in(session)} at {len(names)} good channels."
        views.append({
            "kind": "butterfly",
            "names": names,
            "span": span,
            "unit": wording.unit(unit),
            "caption": f"{caption} Point at a line for its name. {_averaged(signals, coarse)}",
            "block": packed_rows(coarse, LINE_LEVELS),
        })  # fmt: skip
    return views


def _coarsened(times: np.ndarray, rows: np.ndarray, most: int) -> tuple[list[float], np.ndarray]:
    """Average neighbouring samples, and give the first and last of the new times in ms."""
    step = math.ceil(len(times) / min(max(most, FEWEST_TIMES), MOST_TIMES))
    end = len(times) // step * step
    centres = times[:end].reshape(-1, step).mean(axis=1) * 1000
    span = [round(float(time), 3) for time in centres[[0, -1]]]
    return span, rows[:, :end].reshape(len(rows), -1, step).mean(axis=2)


def _averaged(full: np.ndarray, coarse: np.ndarray) -> str:
    step = full.shape[1] // coarse.shape[1]
    return f"Every {step} samples are averaged." * (step > 1)


def _in(session: str) -> str:
    return f" in session {session}" * bool(session)
