"""Put events and breaks into a recording's annotations."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import mne

import erpkit
from erpkit_files.wording import in_words as in_words


class Mark(NamedTuple):
    """An event or a span. `sample` counts from 0, and `length` is in samples."""

    sample: int
    label: str
    length: int = 0
    columns: dict[str, Any] | None = None


def event(
    sample: int,
    label: str,
    length: int = 0,
    code: int | str | None = None,
    columns: dict[str, Any] | None = None,
) -> Mark:
    """Return a mark from the experiment, which is an event even if it reads "bad" or "edge"."""
    columns = dict(columns or {})
    if code is not None:
        columns |= {"value": code, erpkit.CODE: code}
    if label.lower().startswith(("bad", "edge", "boundary")) and not is_artefact(label):
        columns[erpkit.IS_EVENT] = True
    return Mark(sample, label, length, columns)


def is_artefact(label: str) -> bool:
    """Tell whether a label marks a bad stretch, whoever wrote it."""
    return label.startswith("BAD_")


def annotate(raw: mne.io.BaseRaw, marks: Iterable[Mark], breaks: Iterable[int] = ()) -> None:
    """Replace the annotations of `raw`. `breaks` are the first samples after each pause."""
    marks, sfreq, end = list(marks), raw.info["sfreq"], int(raw.n_times)
    kept = [mark for mark in marks if 0 <= mark.sample < end]
    if lost := len(marks) - len(kept):
        erpkit.warn(f"Events that lie outside the recorded signal were left out: {lost}.")
    if resumed := sorted({sample for sample in breaks if 0 < sample < end}):
        erpkit.note(
            f"The recording resumes after a break at {in_words(x / sfreq for x in resumed)}."
        )
    if claimed := sorted({x.label for x in kept if x.columns and erpkit.IS_EVENT in x.columns}):
        erpkit.note(
            f"These labels count as events, and mark no artefact or break: {', '.join(claimed)}."
        )
    kept += [Mark(sample, erpkit.BREAK) for sample in resumed]
    raw.set_annotations(None)
    if kept:
        raw.annotations.append(
            [raw.first_time + mark.sample / sfreq for mark in kept],
            [min(max(mark.length, 0), end - mark.sample) / sfreq for mark in kept],
            [mark.label for mark in kept],
            extras=[mark.columns or {} for mark in kept],
        )
