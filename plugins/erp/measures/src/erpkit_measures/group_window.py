"""Find the group's peak for ``group-peak``, and centre a window on it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_measures.field_power import field_power, sensors
from erpkit_measures.mean_amplitude import MeanAmplitude
from erpkit_measures.peak import locate_peak
from erpkit_measures.signal_feature import labelled_signals
from erpkit_measures.waves import NO_PEAK
from erpkit_measures.wording import span

if TYPE_CHECKING:
    import mne

    from erpkit_measures.group_peak import GroupPeak

CURVES = {
    "mean": "the grand mean",
    "gfp": "the grand mean's global field power",
    "mean-gfp": "the subjects' mean global field power",
}
# Decimals of a second. Saved averages hold their first time in single precision.
DIGITS = 7


def curves(
    method: GroupPeak,
    scope: MeanAmplitude,
    group: erpkit.Group,
    averages: dict[str, mne.Evoked],
    labels: list[str],
) -> dict[str, erpkit.Signal]:
    """Return, for each measured channel, the curve whose peak centres its window.

    `scope` holds the channels, and whether they are pooled.
    """
    grand, times = group.mean(), group.times
    if not method.window and times[-1] <= 0:
        raise erpkit.NotMeasurable("the epoch ends by time 0; set window = [start, end]")
    search = method.window or (max(0, float(times[0])), float(times[-1]))
    if method.centre == "mean":
        signals = labelled_signals(scope.model_copy(update={"window": search}), grand)
        return {signal.channel: signal for signal in signals}
    kind = sensor_type(method.sensors, grand.info)
    power = field_power(grand, kind, sensors(grand.info)[kind], search)
    if method.centre == "mean-gfp":
        own = [whole_power(evoked, kind) for evoked in averages.values()]
        on_times = [np.interp(times, each.times, each.data) for each in own]
        power = replace(power, data=np.mean(on_times, axis=0))
    return dict.fromkeys(labels, power)


def around_peak(
    method: GroupPeak, curve: erpkit.Signal | None, polarity: str, reason: str
) -> dict[str, Any]:
    """Return the group's peak and the window around it, in ms."""
    found: dict[str, Any] = dict.fromkeys(("latency", "start", "end", "amplitude"), math.nan)
    if curve is None:
        return found | {"unit": "", "note": reason or "no subject has this channel"}
    index, note = locate_peak(curve, polarity if method.centre == "mean" else "positive")
    note = note and f"in {CURVES[method.centre]}, {note}"
    if index != NO_PEAK:
        latency = round(float(curve.times[index]), DIGITS)
        edges = latency - method.width / 2, latency + method.width / 2
        found |= {"latency": round(latency * 1000, DIGITS), "amplitude": curve.data[index]}
        if fits(edges, curve.times):
            start, end = (round(edge * 1000, DIGITS) for edge in edges)
            found |= {"start": start, "end": end}
        else:
            note = f"the window {span(edges)} around the group's peak passes the epoch's edge"
    return found | {"unit": curve.unit, "note": note}


def sensor_type(wanted: str | None, info: mne.Info) -> str:
    """Return the sensor type of the global field power: the one wanted, or else the only one."""
    if not (kinds := list(sensors(info))):
        raise erpkit.NotMeasurable(
            "there are no sensors for the global field power; after virtual-sensors, keep "
            "them with keep_sensors = true"
        )
    if wanted in kinds or (wanted is None and len(kinds) == 1):
        return wanted or kinds[0]
    raise erpkit.StudyError(
        f"Global field power is taken over one sensor type, and the data has "
        f'{", ".join(kinds)}. Choose one, as in sensors = "{kinds[0]}".'
    )


def whole_power(evoked: mne.Evoked, kind: str) -> erpkit.Signal:
    """Return the global field power of one sensor type, over the whole epoch."""
    return field_power(evoked, kind, sensors(evoked.info).get(kind, []), None)


def fits(window: tuple[float, float], times: np.ndarray) -> bool:
    """Tell whether a window, in seconds, lies within these times."""
    try:
        erpkit.window_slice(times, window)
    except erpkit.StudyError:
        return False
    return True
