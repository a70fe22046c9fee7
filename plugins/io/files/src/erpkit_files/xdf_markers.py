"""Turn a marker stream of an XDF file into events on the EEG's samples."""

from __future__ import annotations

import mne
import numpy as np

import erpkit
from erpkit_files.clock import Clock, nearest_samples, typical_step
from erpkit_files.markers import marker_extras
from erpkit_files.triggers import Line
from erpkit_files.xdf_streams import Stream, field


def add_markers(raw: mne.io.BaseRaw, source: Stream, eeg: Stream, clock: Clock) -> None:
    """Annotate `raw`, which holds the stream `eeg`, with the markers of the stream `source`."""
    name = field(source["info"], "name")
    _align_clocks(source, eeg)
    rows, labels = _events(source)
    samples = nearest_samples(source["time_stamps"][rows], eeg["time_stamps"], clock)
    if lost := np.count_nonzero(samples < 0):
        erpkit.warn(
            f"{lost} of the {len(rows)} markers of {name!r} lie outside the recorded signal, or "
            "where its clock repeats, and were left out."
        )
    if labels := [label for label, at in zip(labels, samples, strict=True) if at >= 0]:
        onsets = samples[samples >= 0] / raw.info["sfreq"]
        raw.annotations.append(onsets, np.zeros(len(labels)), labels, extras=marker_extras(labels))


def _align_clocks(source: Stream, eeg: Stream) -> None:
    if len(source["clock_times"]) and len(eeg["clock_times"]):
        return
    name = field(source["info"], "name")
    if field(source["info"], "hostname") != field(eeg["info"], "hostname"):
        raise erpkit.DataError(
            f"The EEG and the markers of {name!r} come from two computers, and the file lacks "
            "their clock offsets, so the markers cannot be placed. Record with LabRecorder."
        )
    # The two share a clock, so the offset that pyxdf added to just one of them is owed to both.
    if len(eeg["clock_times"]):
        source["time_stamps"] = source["time_stamps"] + np.median(eeg["clock_values"])
    elif len(source["clock_times"]):
        source["time_stamps"] = source["time_stamps"] - np.median(source["clock_values"])


def _events(source: Stream) -> tuple[np.ndarray, list[str]]:
    """Return the row and label of each event."""
    values, name = source["time_series"], field(source["info"], "name")
    nominal = float(field(source["info"], "nominal_srate") or 0)
    rate = _rate_as_a_line(source["time_stamps"], nominal)
    if isinstance(values, list):
        labels = np.array(["/".join(filter(None, map(str.strip, row))) for row in values], object)
    elif rate and values.shape[1] == 1:
        return Line(name, values[:, 0].astype(float), rate).events_as_written()
    else:
        labels = np.full(len(values), "", object)
        # A program that declares a rate sends 0 to end a code, as it would on a port.
        coded = np.nan_to_num(values).any(axis=1) if nominal or rate else np.ones(len(values), bool)
        labels[coded] = ["/".join(f"{x:.15g}" for x in row) for row in values[coded]]
    keep = labels != ""
    if rate:
        keep &= np.append(False, labels[1:] != labels[:-1])
    rows = np.flatnonzero(keep)
    return rows, list(labels[rows])


def _rate_as_a_line(stamps: np.ndarray, nominal: float) -> float | None:
    """Return the rate of a stream that is sampled like a signal, or None if it sends events.

    The stamps decide, since programs declare a rate for events and none for signals.
    """
    if len(stamps) < 50 or not (step := typical_step(stamps)) > 0:
        return None
    keeps_its_rate = nominal >= 10 and step * nominal < 2
    # No experiment sends 40 events a second from start to end.
    fast = max(step, np.ptp(stamps) / len(stamps)) < 0.025
    return 1 / step if keeps_its_rate or fast else None
