"""Choose whose results a statistic uses, and bring their maps onto one grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

import erpkit
from erpkit_mmr_tf.compromise import has_shape

if TYPE_CHECKING:
    import pandas as pd

_SAME_TIME = 1e-6


@dataclass(frozen=True)
class Map:
    """One subject's probabilities and cone of influence, both (n_frequencies, n_times)."""

    values: np.ndarray
    cone: np.ndarray
    frequencies: np.ndarray
    times: np.ndarray
    p_value: float = np.nan
    """That of the subject's permutation test."""


def refuse_unused(statistic: erpkit.Statistic, *names: str) -> None:
    """Raise ``erpkit.StudyError`` for a shared setting that would have no effect."""
    for name in ("measure", "average_over", "split_waveform", "correction", *names):
        if getattr(statistic, name):
            raise erpkit.StudyError(
                f"{statistic.name} does not use {name}. Remove it, and choose with where."
            )


def with_sentence(note: str, sentence: str) -> str:
    """Add a sentence to a note, which need not end in a full stop."""
    return f"{note.removesuffix('.')}. {sentence}" if note and sentence else note or sentence


def saved_by_place(
    results: erpkit.Results, feature: str
) -> dict[tuple[str, ...], list[erpkit.Saved]]:
    """Sort what a feature saved by its session and variant, as the keys of the tables name them."""
    places: dict[tuple[str, ...], list[erpkit.Saved]] = {}
    for item in results.saved(feature):
        labels = {"session": item.session, **item.variant}
        places.setdefault(tuple(labels[key] for key in results.keys[1:]), []).append(item)
    return places


def saved_maps(saved: list[erpkit.Saved], rows: pd.DataFrame) -> dict[tuple[str, str, str], Map]:
    """Read the usable maps of one variant and session, by subject, waveform and channel key."""
    maps = {}
    wanted = set(zip(rows["subject"], rows["waveform"], strict=True))
    for item in saved:
        if not ((item.subject, item.waveform) in wanted and (arrays := item.arrays)):
            continue
        each = zip(arrays["channels"], arrays["probability"], arrays["p_value"], strict=True)
        for channel, values, p in each:
            if has_shape(values):
                found = Map(values, arrays["cone"], arrays["frequencies"], arrays["times"], p)
                maps[item.subject, item.waveform, erpkit.channel_key(str(channel))] = found
    return maps


def doubt(maps: list[Map]) -> str:
    """Return a note unless the subjects' own tests, by Fisher's method, show a response at 5%."""
    from scipy.stats import combine_pvalues

    if not (tested := [one.p_value for one in maps if np.isfinite(one.p_value)]):
        return "this may be noise: no subject's contrast could be tested"
    if (p := combine_pvalues(tested, method="fisher").pvalue) <= 0.05:
        return ""
    return f"this may be noise: the subjects' permutation tests together give p = {p:.2g}"


def on_one_grid(maps: list[Map]) -> tuple[list[Map], str]:
    """Keep the frequencies and times that all maps have, at the lowest rate, and say so if needed.

    One feature's maps have the same frequencies, less those that a low sampling rate drops.
    """
    count = min(len(one.frequencies) for one in maps)
    slowest = max(maps, key=lambda one: round(one.times[1] - one.times[0], 9)).times
    start, end = max(one.times[0] for one in maps), min(one.times[-1] for one in maps)
    times = slowest[(slowest > start - _SAME_TIME) & (slowest < end + _SAME_TIME)]
    if len(times) < 2:
        raise erpkit.NotMeasurable("the subjects' maps share under two times")
    fitted = [_fitted(one, count, times) for one in maps]
    if all(new is old for new, old in zip(fitted, maps, strict=True)):
        return maps, ""
    return fitted, (
        f"subjects differ in rate or epoch, so their maps were cut to "
        f"{maps[0].frequencies[count - 1]:.3g} Hz and interpolated to the times that all share"
    )


def _fitted(one: Map, count: int, times: np.ndarray) -> Map:
    same = one.times.shape == times.shape and np.allclose(one.times, times, 0, _SAME_TIME)
    if same and len(one.frequencies) == count:
        return one
    values, cone = (
        np.array([np.interp(times, one.times, row) for row in rows[:count]])
        for rows in (one.values, one.cone)
    )
    frequencies = one.frequencies[:count]
    return replace(one, values=values, cone=cone > 0.5, frequencies=frequencies, times=times)
