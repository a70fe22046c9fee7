"""Choose the channels and trials that a selector judges."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import mne
import numpy as np
from pydantic import AfterValidator

import erpkit

ROUNDING = 1e-6
"""In µV, fT or fT/cm: a signal below this is the rounding error of a zero."""


def _some(names: list[str]) -> list[str]:
    if not names:
        raise ValueError("channels is empty. Name some, or leave it out to judge them all.")
    return names


Channels = Annotated[erpkit.Names, AfterValidator(_some)]


def good_units(
    info: mne.Info, channels: list[str] | None, method: str
) -> dict[str, tuple[str, float]]:
    """Return the good ones of `channels` (default: EEG and MEG), each with its unit and factor."""
    if channels:
        names = erpkit.find_channels(info.ch_names, channels)
    else:
        kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
        names = [name for name, kind in kinds if kind in ("eeg", "mag", "grad")]
    if not names:
        raise erpkit.DataError("There is no EEG or MEG channel to judge. Name others in channels.")
    bad = [name for name in names if name in info["bads"]]
    if len(bad) == len(names):
        raise erpkit.DataError(
            f"No trial can be judged, as every channel to judge is bad: {', '.join(bad)}. "
            "Name a good one in channels."
        )
    if bad and channels:
        erpkit.note(f"{method.capitalize()} rejection skipped the bad channels {', '.join(bad)}.")
    return {name: erpkit.unit_of(info, name) for name in names if name not in bad}


def voltage_channels(info: mne.Info, channels: list[str] | None, method: str) -> list[str]:
    """Name the good ones of `channels` for a selector whose only limit is in µV."""
    units = good_units(info, channels, method)
    names = [name for name in units if units[name][0] == "uV"]
    if others := [name for name in units if name not in names]:
        if channels or not names:
            raise erpkit.DataError(
                f"limit is in µV, and the unit of {others[0]} is {units[others[0]][0]}. Name "
                f"only EEG or eye channels in channels, or remove {method}."
            )
        erpkit.note(
            f"{method.capitalize()} rejection judged no MEG channel, as its limit is in µV."
        )
    return names


def judge(
    epochs: mne.BaseEpochs,
    names: list[str],
    passes: Callable[[Callable[[str], np.ndarray]], np.ndarray],
) -> np.ndarray:
    """Return a mask of the trials that are finite on the channels `names` and that `passes` keeps.

    `passes` gets a function from a name to that channel's finite trials, (n_trials, n_times) in SI.
    """
    if not len(epochs.events):
        return np.zeros(0, dtype=bool)
    # Loading can drop trials, which must not happen to the caller's object.
    loaded = epochs if epochs.preload else epochs.copy().load_data()
    data = loaded.get_data(copy=False)
    keep = np.ones(len(data), dtype=bool)
    for name in names:
        keep &= np.isfinite(data[:, epochs.ch_names.index(name)]).all(axis=1)
    if keep.any():
        finite = slice(None) if keep.all() else keep.copy()
        keep[finite] = passes(lambda name: data[finite, epochs.ch_names.index(name)])
    return keep if loaded is epochs else np.isin(epochs.selection, loaded.selection[keep])


def with_signal(
    units: dict[str, tuple[str, float]], trials: Callable[[str], np.ndarray], method: str
) -> list[str]:
    """Name the channels that are not zero throughout, as the reference electrode is."""
    zero = [name for name in units if np.abs(trials(name)).max() * units[name][1] < ROUNDING]
    if len(zero) == len(units):
        raise erpkit.DataError(
            f"No trial can be judged, as every channel to judge is zero: {', '.join(zero)}. Name "
            "one with a signal in channels."
        )
    if zero:
        (erpkit.note if len(zero) == 1 else erpkit.warn)(
            f"{method.capitalize()} rejection skipped {', '.join(zero)}, for being zero in every "
            "trial. That is right for the reference electrode. List any other as bad."
        )
    return [name for name in units if name not in zero]


def run_length(key: str, seconds: float, sfreq: float, n_times: int) -> int:
    """Return the number of samples that span `seconds`, with both ends included."""
    steps = int(seconds * sfreq + 0.5001)
    # The edges of the judged time were rounded too, which can cost it one sample.
    if not 1 <= steps <= n_times:
        raise erpkit.StudyError(
            f"{key} = {seconds:g} s must lie between one sample ({1 / sfreq:.3g} s) and "
            f"the time that is judged ({(n_times - 1) / sfreq:.3g} s)."
        )
    return min(steps + 1, n_times)
