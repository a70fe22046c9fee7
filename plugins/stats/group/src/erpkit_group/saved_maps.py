"""Read the maps and curves that a feature saved, and stack them over subjects."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import erpkit

if TYPE_CHECKING:
    import mne
    import pandas as pd

AXES = ("channels", "frequencies", "times")
MOST_ROWS, MOST_VALUES = 10_000, 100_000_000
"""The limits on channels × frequencies, and on the numbers that one test holds."""
NO_CHANNEL = "all"
"""The channel of an array that has none, and the sensor type of a name that is no channel."""


@dataclass(frozen=True)
class Map:
    """One saved array. A missing axis has length 1, and a curve has no `frequencies`."""

    name: str
    data: np.ndarray
    """Shape (n_channels, n_frequencies, n_times)."""
    valid: np.ndarray
    """Shape (n_frequencies, n_times)."""
    channels: list[str]
    frequencies: np.ndarray
    times: np.ndarray
    unit: str
    noise: erpkit.UnderNoise
    info: Callable[[], mne.Info]


def readers(
    results: erpkit.Results, feature: str, measure: str | None, table: pd.DataFrame
) -> list[Callable[[], Map] | None]:
    """Give each row of waveforms a function that reads its map, or None if it is left out."""
    stages = list(results.study.compared)
    variants = {tuple(v.labels[stage] for stage in stages): v for v in results.variants}
    saved = {
        (item.subject, item.session, item.waveform, *map(item.variant.get, stages)): item
        for item in results.saved(feature)
        if "" in item.files
    }
    if not saved:
        raise erpkit.StudyError(
            f"The feature {feature!r} saved no map or curve. Test its values with t-test, or "
            "remove feature to test the waveforms. See also its notes in features.tsv."
        )
    rows = results.features[results.features["feature"] == feature]
    known = rows[rows["value"].notna()]
    units = dict.fromkeys(rows["measure"], "")
    units |= dict(zip(known["measure"], known["unit"].fillna(""), strict=True))

    def read(item: erpkit.Saved, variant: erpkit.Variant) -> Map:
        def declared(name: str) -> erpkit.UnderNoise:
            measures = _measures_of(name, list(units))
            found = [
                erpkit.UnderNoise.declared(results, feature, own, variant.labels)
                for own in [name, *measures]
            ]
            value = found[0].value or erpkit.UnderNoise.joint(found[1:]).value
            return erpkit.UnderNoise(any(own.biased for own in found), value)

        arrays = item.arrays
        name = _chosen(_data_names(arrays, feature), measure, list(units), feature)
        unit = next((units[own] for own in _measures_of(name, list(units))), "")
        where = item.subject, item.waveform, variant, item.session
        return _as_map(arrays, name, unit, declared(name), lambda: results.evoked(*where).info)

    found: list[Callable[[], Map] | None] = []
    for row in table.to_dict("records"):
        labels = tuple(row[stage] for stage in stages)
        item = saved.get((row["subject"], row.get("session", ""), row["waveform"], *labels))
        found.append(partial(read, item, variants[labels]) if item and row["included"] else None)
    return found


def stack(maps: Sequence[Map], channels: Sequence[str], span: slice) -> np.ndarray:
    """Return shape (n_maps, n_channels, n_frequencies, n_times), with NaN for absent channels."""
    shape = (len(maps), len(channels), *maps[0].valid[:, span].shape)
    if shape[1] * shape[2] > MOST_ROWS or np.prod(shape) > MOST_VALUES:
        raise erpkit.StudyError(
            f"cluster-test takes at most {MOST_ROWS:,} channels × frequencies and "
            f"{MOST_VALUES:,} numbers in a test. Narrow channels or window."
        )
    data = np.full(shape, np.nan)
    for block, own in zip(data, maps, strict=True):
        for index, name in enumerate(channels):
            if name in own.channels:
                block[index] = own.data[own.channels.index(name), :, span]
    return data


def check_alike(maps: Sequence[Map]) -> None:
    """Refuse maps whose points do not correspond."""
    for own in maps[1:]:
        for axis in ("times", "frequencies"):
            a, b = getattr(maps[0], axis), getattr(own, axis)
            if a.shape != b.shape or not np.allclose(a, b, rtol=0, atol=1e-6):
                raise erpkit.NotMeasurable(
                    f"The saved arrays differ in their {axis}. Give them the same settings and "
                    "sampling rate."
                )


def with_frequencies(neighbours: np.ndarray, n_frequencies: int) -> np.ndarray:
    """Link each (channel, frequency) to the next frequency, and to the channel's neighbours."""
    same = np.eye(n_frequencies, dtype=bool)
    steps = np.eye(n_frequencies, k=1, dtype=bool) | np.eye(n_frequencies, k=-1, dtype=bool)
    return np.kron(neighbours, same) | np.kron(np.eye(len(neighbours), dtype=bool), steps)


def _measures_of(array: str, measures: list[str]) -> list[str]:
    """Name the measures that an array stands behind: ``auc``, or else such as ``alpha_itc``."""
    return [array] if array in measures else [m for m in measures if m.endswith(f"_{array}")]


def _data_names(arrays: Mapping[str, np.ndarray], feature: str) -> list[str]:
    """Check the axes, and name the arrays of numbers that have their shape."""
    axes = {name: arrays[name] for name in AXES if name in arrays}
    fault = ""
    if "times" not in axes or any(axis.ndim != 1 or not axis.size for axis in axes.values()):
        fault = "it needs times, and times, frequencies and channels must each be a list"
    elif (steps := np.diff(axes["times"])).size and not np.ptp(steps) < 0.01 * steps.min():
        fault = "times must rise in equal steps"
    elif any(len(np.unique(axis)) < len(axis) for axis in axes.values()):
        fault = "a channel or frequency occurs twice"
    elif not np.all(axes.get("frequencies", 1) > 0):
        fault = "frequencies must be above 0"
    else:
        shape = tuple(len(axis) for axis in axes.values())
        inner = shape[1:] if "channels" in axes else shape
        valid = arrays.get("valid", np.ones(inner, dtype=bool))
        names = [
            name
            for name, array in arrays.items()
            if name not in (*AXES, "valid") and array.shape == shape and array.dtype.kind in "fiu"
        ]
        if valid.dtype != bool or valid.shape not in (inner, shape[-1:]):
            fault = f"valid must be true or false, with shape {inner}"
        elif names:
            return sorted(names)
        else:
            fault = f"no array of real numbers has the shape of ({', '.join(axes)}), {shape}"
    raise erpkit.StudyError(
        f"cluster-test cannot read what {feature!r} saved as a map or curve: {fault}. "
        "Test its values with t-test."
    )


def _chosen(names: list[str], measure: str | None, measures: list[str], feature: str) -> str:
    """Name the array to test: `measure`, or that of the first measure, or the only one."""
    if measure in names:
        return str(measure)
    leading = [name for name in names if measures and measures[0] in _measures_of(name, measures)]
    if measure is None and len(default := leading or names) == 1:
        return default[0]
    cause = f"saved no map or curve {measure!r}" if measure else "saved several arrays"
    raise erpkit.StudyError(
        f"The feature {feature!r} {cause}. Set measure to one of: {', '.join(names)}."
    )


def _as_map(
    arrays: Mapping[str, np.ndarray],
    name: str,
    unit: str,
    noise: erpkit.UnderNoise,
    info: Callable[[], mne.Info],
) -> Map:
    channels = [str(own) for own in arrays.get("channels", [NO_CHANNEL])]
    frequencies, times = arrays.get("frequencies", np.empty(0)), arrays["times"]
    rising = np.argsort(frequencies) if frequencies.size else np.array([0])
    data = arrays[name].reshape(len(channels), -1, len(times))[:, rising]
    valid = np.broadcast_to(arrays.get("valid", True), data.shape[1:])[rising]
    return Map(name, data, valid, channels, np.sort(frequencies), times, unit, noise, info)
