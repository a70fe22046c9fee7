"""Gather what ``cluster-test`` searches: one array for each sensor type, and the samples in it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_group import saved_maps, wording
from erpkit_group.clusters import smallest_p
from erpkit_group.layout import (
    Cells,
    arrange,
    choices_of,
    groups,
    noted,
)

if TYPE_CHECKING:
    import mne
    import pandas as pd

    from erpkit_group.cluster_test import ClusterTest


@dataclass(frozen=True)
class Block:
    """One sensor type's data, of shape (n_waveforms, n_channels, n_frequencies, n_times)."""

    kind: str
    data: np.ndarray
    names: list[str]
    times: np.ndarray
    unit: str
    info: mne.Info
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Empty for waveforms and curves, whose frequency axis has length 1."""
    valid: np.ndarray | bool = True
    """Where to test, with shape (n_frequencies, n_times)."""
    no_effect: float = 0
    """The value that one sample is tested against."""


def of_waveforms(
    test: ClusterTest, table: pd.DataFrame
) -> tuple[list[Block], list[np.ndarray], dict[str, Any]]:
    """Return each sensor type's waveforms, the samples' indices, and what all rows share."""
    used, samples, shared = _samples(test, table, "a missing waveform")
    sources = {str(i): table["value"].iloc[i] for i in used}
    group = erpkit.Group.of({i: x() if callable(x) else x for i, x in sources.items()})
    # The group's note on bad channels is about averaging, and here they are left out.
    shared = noted(shared, *(note for note in group.notes if "bad or absent" not in note))
    info, span = group.info, _span(test, group.times)
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    unmarked = info.copy()
    unmarked["bads"] = []
    wanted = erpkit.find_channels(info.ch_names, test.channels or erpkit.good_channels(unmarked))
    blocks = []
    for kind in sorted({kinds[name] for name in wanted}):
        names = sorted({name for name in wanted if kinds[name] == kind})
        unit, scale = erpkit.unit_of(info, names[0])
        data = scale * group.data[:, [info.ch_names.index(name) for name in names], span]
        blocks.append(Block(kind, data[:, :, None], names, group.times[span], unit, info))
    return blocks, samples, shared


def of_maps(
    test: ClusterTest, table: pd.DataFrame
) -> tuple[list[Block], list[np.ndarray], dict[str, Any]]:
    """Do as `of_waveforms` does, for the arrays that the feature saved."""
    if not all(map(callable, table["value"].dropna())):
        raise erpkit.StudyError("feature needs a study's results. Use compute, not apply.")
    every = [read() if callable(read) else None for read in table["value"]]
    every = [own if own and np.isfinite(own.data[:, own.valid]).any() else None for own in every]
    used, samples, shared = _samples(test, table.assign(value=every), "a missing map or curve")
    maps = [own for i in used if (own := every[i])]
    saved_maps.check_alike(maps)
    first, noise = maps[0], erpkit.UnderNoise.joint([own.noise for own in maps])
    info, span = first.info(), _span(test, first.times)
    valid = np.all([own.valid[:, span] for own in maps], axis=0)
    if not valid.any():
        raise erpkit.NotMeasurable(f"{test.feature} marks no point in the window as valid.")
    no_effect = 0 if test.factors() else noise.value
    shared |= {"feature": test.feature, "measure": first.name, "no_effect": no_effect}
    shared = noted(
        shared,
        f"Tested against {no_effect:g}, its value under no effect." * bool(no_effect),
        f"Points that are not valid, and were not tested: {np.sum(~valid)} of {valid.size}."
        * (not valid.all()),
        *_cautions(test, table.iloc[used], samples, noise),
    )
    present = sorted({name for own in maps for name in own.channels})
    if test.channels and present == [saved_maps.NO_CHANNEL]:
        raise erpkit.StudyError(f"{test.feature} saved no channels. Remove channels here.")
    wanted = erpkit.find_channels(present, test.channels or present)
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    kinds = {name: types.get(name, saved_maps.NO_CHANNEL) for name in wanted}
    blocks = []
    for kind in sorted(set(kinds.values())):
        names = sorted(name for name in kinds if kinds[name] == kind)
        data, times = saved_maps.stack(maps, names, span), first.times[span]
        blocks.append(
            Block(kind, data, names, times, first.unit, info, first.frequencies, valid, no_effect)
        )
    return blocks, samples, shared


def _span(test: ClusterTest, times: np.ndarray) -> slice:
    return erpkit.window_slice(times, test.window or (max(times[0], 0), max(times[-1], 0)))


def _cautions(
    test: ClusterTest, used: pd.DataFrame, samples: list[np.ndarray], noise: erpkit.UnderNoise
) -> list[str]:
    """Say where noise alone may give an effect in a measure that it biases."""
    if not test.factors():
        return [wording.BIASED * noise.biased]
    trials = used["n_trials"].to_numpy(dtype=float, na_value=np.nan)
    counts = trials[samples[0]].T if test.within else [trials[at] for at in samples]
    cells = Cells(np.empty(0), np.empty(0), [], "", noise=noise, choices=choices_of(used))
    return [cells.unequal_trials(*counts), cells.unequal_noise(test.factors())]


def _samples(
    test: ClusterTest, table: pd.DataFrame, lack: str
) -> tuple[np.ndarray, list[np.ndarray], dict[str, Any]]:
    """Return the table's rows to use, each sample's indices in those, and what all rows share.

    A paired sample has two indices for each subject.
    """
    numbered = table.assign(value=np.where(table["value"].isna(), np.nan, range(len(table))))
    cells = arrange(numbered, [test.within] if test.within else [], test.where)
    missing = np.isnan(cells.values).reshape(len(cells.subjects), -1).any(axis=1)
    notes = [cells.left_out(missing, lack)]
    levels, masks = cells.levels[0] if test.within else [], [~missing]
    if test.between:
        levels, member = groups(table, test.between, test.where)
        masks = [~missing & (member == level) for level in levels]
        notes.append(cells.left_out(member == "", f"a missing {test.between}"))
    for factor in test.factors():
        if len(levels) < 2:
            raise erpkit.NotMeasurable(f"{factor} has fewer than two levels.")
        if len(levels) > 2:
            raise erpkit.StudyError(
                f"{factor} has {len(levels)} levels, and cluster-test compares two. Choose "
                f'them: where = {{ {factor} = ["{levels[0]}", "{levels[1]}"] }}.'
            )
    sizes = [int(mask.sum()) for mask in masks]
    if smallest_p(sizes) > test.alpha:
        count = wording.series([str(size) for size in sizes])
        reason = f"Too few subjects: with {count}, no permutation p can reach {test.alpha:g}."
        raise erpkit.NotMeasurable(" ".join(filter(None, [reason, *notes])))
    samples = [cells.values[mask].astype(int) for mask in masks]
    used = np.concatenate(samples).ravel()
    place = np.zeros(len(table), dtype=int)
    place[used] = range(len(used))
    shared = dict(zip(("of", "minus"), levels, strict=False)) | {"n": sum(sizes)}
    return used, [place[sample] for sample in samples], noted(shared, *notes)
