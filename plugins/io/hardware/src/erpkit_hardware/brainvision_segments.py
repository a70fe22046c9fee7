"""BrainVision sets that were cut into segments, or averaged."""

from __future__ import annotations

import re

import mne

import erpkit
from erpkit_hardware.vhdr import Header
from erpkit_hardware.vmrk import TIME_ZERO, Markers


def segment_starts(header: Header, markers: Markers, samples: int) -> list[int]:
    """Return the first sample of each segment, by the markers and by the header."""
    length = header.count("SegmentDataPoints")
    if header.get("SegmentationType").upper() in ("", "NOTSEGMENTED") or not length:
        return markers.segments
    declared = list(range(0, samples, length))
    if set(markers.segments) - set(declared):
        erpkit.warn(
            f"The header declares segments of {length} samples, but the New Segment markers lie "
            "elsewhere. The markers were used. If the header is right, export the file again."
        )
        return markers.segments
    return declared


def check_copies(markers: Markers) -> None:
    """Warn of events that may show in two overlapping segments, and so count twice."""
    zeros = set(markers.zeros)
    locked = {mark.label for mark in markers.marks if mark.sample in zeros}
    others = [x for x in markers.marks if x.label in locked and x.sample not in zeros]
    if others := [x for x in others if not x.label.lower().startswith("bad")]:
        erpkit.warn(
            f"Markers such as {others[0].label!r} also lie away from their segment's Time 0: "
            f"{len(others)}. They may be copies of other segments' trials. To leave them out, set "
            "window under [epochs] to the whole span of a segment."
        )


def averages(raw: mne.io.BaseRaw, header: Header, markers: Markers) -> list[mne.Evoked]:
    """Return the average, once under the name of each marker at its time zero."""
    samples, zeros = int(raw.n_times), markers.zeros
    if len(zeros) > 1 or any(markers.segments) or 0 < header.count("SegmentDataPoints") < samples:
        raise erpkit.DataError(
            "The file holds several averages, with one count of trials for them all. Export each "
            "average to a file of its own."
        )
    if not zeros or not 0 <= zeros[0] < samples:
        raise erpkit.DataError(
            "The file is an average, but no Time 0 marker lies within it, so its latencies are "
            "unknown. Export it again with its markers."
        )
    if not (trials := header.count("AveragedSegments")):
        erpkit.warn("The header has no AveragedSegments, so the average counts as one trial.")
    locked = _locked_to(header)
    names, unused = [], []
    for mark in markers.marks:
        if mark.label.lower().startswith(TIME_ZERO):
            names.append(mark.label + "".join(f"{text}/" for text in locked))
        elif mark.sample == zeros[0] and not mark.label.lower().startswith("bad"):
            names.append(mark.label)
        else:
            unused.append(mark.label)
    names = list(dict.fromkeys(names))
    erpkit.note(
        f"The file is an average of {trials or 'an unknown number of'} trials. A condition names "
        f"it as {' or '.join(map(repr, names))}."
    )
    if unused:
        erpkit.note(f"The average's other markers, such as {unused[0]!r}, were not used.")
    signal, start = raw.get_data(), -zeros[0] / raw.info["sfreq"]
    return [mne.EvokedArray(signal.copy(), raw.info, start, x, max(trials, 1)) for x in names]


def _locked_to(header: Header) -> list[str]:
    """Return the descriptions of the markers that Recorder lists as the ones it averaged."""
    comment = "\n".join(line.strip() for line in header.comment)
    listed = re.search(r"^Markers\n-+\n((?:.+\n?)+)", comment, re.MULTILINE)
    rows = listed[1].splitlines() if listed else []
    return [re.split(r"\t|\s{2,}", row, maxsplit=1)[-1].strip() for row in rows]
