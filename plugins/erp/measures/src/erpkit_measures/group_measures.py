"""Measure one subject in the window that ``group-peak`` found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import erpkit
from erpkit_measures.group_window import DIGITS, fits
from erpkit_measures.mean_amplitude import MeanAmplitude
from erpkit_measures.peak import SIGNS, Peak
from erpkit_measures.stored import restored
from erpkit_measures.wording import joined

if TYPE_CHECKING:
    import mne

    from erpkit_measures.group_peak import Polarity

MEASURES = ("peak_amplitude", "peak_latency", "peak_magnitude", "mean_amplitude")


def measure_subject(
    scope: MeanAmplitude,
    evoked: mne.Evoked,
    labels: list[str],
    window: tuple[float, float],
    polarity: Polarity,
    note: str,
) -> Iterator[erpkit.Measurement]:
    """Measure one subject at the channels that share a window."""
    if math.isnan(window[0]) or not fits(window, evoked.times):
        why = note if math.isnan(window[0]) else "the window passes this subject's epoch"
        yield from (row for label in labels for row in blank_rows(label, why))
        return
    waveform = restored(evoked, scope)
    channels = scope.channels if scope.pool else labels
    shared: dict[str, Any] = {"window": window, "pool": scope.pool, "channels": channels}
    for feature in Peak(polarity=polarity, **shared), MeanAmplitude(**shared):
        for row in feature.evaluate(waveform).measurements:
            if row.channel in labels:
                yield from _completed(replace(row, note=joined(row.note, note)), polarity)


def blank_rows(channel: str, note: str) -> list[erpkit.Measurement]:
    """Return every measure of a channel as missing, with the reason."""
    return [erpkit.Measurement(measure, channel, math.nan, "", note) for measure in MEASURES]


def _completed(row: erpkit.Measurement, polarity: Polarity) -> Iterator[erpkit.Measurement]:
    """Yield a measurement, and after an amplitude its magnitude."""
    if row.measure == "peak_latency":
        row = replace(row, value=round(row.value, DIGITS - 3))
    yield row
    if row.measure == "peak_amplitude":
        wrong = f"the peak is not {polarity}" if row.value * SIGNS[polarity] < 0 else ""
        note = joined(wrong, row.note)
        yield replace(row, measure="peak_magnitude", value=abs(row.value), note=note)
