"""Join the trials of a subject's recordings."""

from __future__ import annotations

import mne
import numpy as np
import pandas as pd

from erpkit.context import note, warn
from erpkit.data.trials import Trials, joined_info
from erpkit.engine.conditions import NONE
from erpkit.engine.cutting import Cut, Reading
from erpkit.errors import DataError, listing

FARTHEST_HEADS_MM = 10
# Left, right, front and top of a brain in head coordinates, so that a turn counts as movement.
_HEAD_POINTS = np.array([[-0.07, 0, 0.04], [0.07, 0, 0.04], [0, 0.07, 0.04], [0, 0, 0.11]])


def pool(cuts: list[Cut]) -> Cut:
    """Join recordings by channel name. A channel that one lacks or has bad is bad in all."""
    if len(cuts) == 1:
        return cuts[0]
    # Each recording is moved on by the length of those before it, so that none overlap.
    delays = np.cumsum([0, *(part.end for part in cuts)]).tolist()
    first_rows = np.cumsum([0, *(len(part.events) for part in cuts)])
    found = {}
    for name in cuts[0].found:
        moved = [
            np.where(part.found[name] == NONE, NONE, part.found[name] + first_row)
            for part, first_row in zip(cuts, first_rows, strict=False)
        ]
        found[name] = np.concatenate(moved)
    placed = list(zip(cuts, delays, strict=False))
    onsets = np.concatenate([part.trials.onsets + delay for part, delay in placed])
    # A recording with no trial, such as a resting run, has no say in the channels or times.
    sets = [part.trials for part in cuts if len(part.trials)] or [cuts[0].trials]
    return Cut(
        events=pd.concat([part.events for part in cuts], ignore_index=True),
        found=found,
        trials=_joined(sets, onsets),
        infos=tuple(part.trials.info for part in cuts),
        reading=Reading(
            applied=[entry for part in cuts for entry in part.reading.applied],
            labels=sorted({pair for part in cuts for pair in part.reading.labels}),
            blank=sorted({name for part in cuts for name in part.reading.blank}),
        ),
        starts=[part.starts[0] + delay for part, delay in placed],
        end=delays[-1],
    )


def _joined(sets: list[Trials], onsets: np.ndarray) -> Trials:
    times = sets[0].times
    if len(rates := {round(trials.info["sfreq"], 4) for trials in sets}) > 1:
        raise DataError(
            f"The recordings are at {' and '.join(f'{rate:g}' for rate in sorted(rates))} Hz. Add "
            f'{{ use = "resample", rate = {min(rates):g} }} to preprocess.'
        )
    if any(
        t.times.shape != times.shape or not np.allclose(t.times, times, atol=1e-6) for t in sets
    ):
        raise DataError("The recordings' epochs differ in their times. Set [epochs] window.")
    if len({trials.averaged for trials in sets}) > 1:
        raise DataError("Some files hold averages and others trials. Narrow [data] path.")
    _compare_head_positions([trials.info for trials in sets])
    info = joined_info([trials.info for trials in sets])
    names = info.ch_names
    good = [set(trials.info.ch_names) - set(trials.info["bads"]) for trials in sets]
    info["bads"] = [name for name in names if name not in set.intersection(*good)]
    if partly := [name for name in info["bads"] if name in set.union(*good)]:
        warn(f"Marked bad in all runs, for being bad or absent in some: {listing(partly)}.")
    precision = np.result_type(*(trials.stored for trials in sets))
    data = np.zeros((sum(map(len, sets)), len(names), len(times)), precision)
    for trials, start in zip(sets, np.cumsum([0, *map(len, sets)]), strict=False):
        data[start : start + len(trials), [names.index(n) for n in trials.info.ch_names]] = (
            trials.data
        )
    table = pd.concat([trials.table for trials in sets], ignore_index=True)
    return Trials.of(data, table, info, times, onsets)


def _compare_head_positions(infos: list[mne.Info]) -> None:
    """Say how far apart the head lay in MEG recordings, whose sensors are joined by name."""
    helmets = [info for info in infos if {"mag", "grad"} & set(info.get_channel_types())]
    moves = [np.linalg.inv(i["dev_head_t"]["trans"]) for i in helmets if i["dev_head_t"]]
    if len(moves) < 2:
        return
    places = np.array([mne.transforms.apply_trans(move, _HEAD_POINTS) for move in moves])
    apart = 1000 * np.linalg.norm(places[:, None] - places, axis=-1).max()
    if apart >= 1:
        (warn if apart > FARTHEST_HEADS_MM else note)(
            f"The head's position differs by up to {apart:.0f} mm between the recordings. "
            "Waveforms at the MEG sensors are not corrected for that."
        )
