"""Keep the power spectrum of a sample of the signals, as recorded and as cleaned."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from erpkit.context import current, scope
from erpkit.data.names import BRAIN_TYPES
from erpkit.data.trials import Trials, is_averaged
from erpkit.engine.opening import ChannelNames, apply_channels
from erpkit.study.sections import Channels

RECORDED, CLEAN = "spectrum.recorded", "spectrum.clean"
"""The names under which ``results.saved`` has them."""
# So many pieces, from all over the data, of at most so many seconds.
_PIECES, _SECONDS = 20, 2
# A dense recording at a high rate gives fewer, to keep the run quick.
_MOST_VALUES, _FEWEST = 1_500_000, 5
_HIGHEST_HZ = 125


def keep_recorded(inst: Any, channels: Channels, names: ChannelNames) -> None:
    """Sample an opened recording, which is neither loaded nor changed."""
    if is_averaged(inst):
        return
    # The step that reads the whole recording says all that there is to say of it.
    with scope(notes=[]):
        if isinstance(inst, mne.io.BaseRaw):
            length = min(round(_SECONDS * inst.info["sfreq"]), inst.n_times)
            count = min(max(_MOST_VALUES // (length * inst.info["nchan"]), _FEWEST), _PIECES)
            starts = np.linspace(0, inst.n_times - length, count).astype(int).tolist()
            pieces = np.array([inst.get_data(start=x, stop=x + length) for x in starts])
        else:
            loaded = inst if inst.preload else inst.copy().drop_bad(verbose="error")
            pieces = loaded.get_data(item=_spread_over(len(loaded)), verbose="error")
        sample = mne.EpochsArray(np.nan_to_num(pieces), inst.info, proj=False, verbose="error")
        apply_channels(sample, channels, names)
    _keep(RECORDED, sample.get_data(copy=False), sample.info)


def keep_clean(trials: Trials) -> None:
    """Sample the trials that are left after ``reject`` and ``transform``."""
    if len(trials) and not trials.averaged:
        _keep(CLEAN, trials.take(_spread_over(len(trials))).data, trials.info)


def _spread_over(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, _PIECES).astype(int))


def _keep(name: str, pieces: np.ndarray, info: mne.Info) -> None:
    """Keep Welch's estimate: the mean periodogram of the pieces under a Hann window."""
    types, sfreq = np.array(info.get_channel_types()), info["sfreq"]
    is_brain, length = np.isin(types, BRAIN_TYPES), min(pieces.shape[-1], round(_SECONDS * sfreq))
    if length < 8 or not is_brain.any() or (kept := current().kept) is None:
        return
    window, frequencies = np.hanning(length + 1)[:-1], np.fft.rfftfreq(length, 1 / sfreq)
    shown = (frequencies > 0) & (frequencies < min(sfreq / 2, _HIGHEST_HZ))
    power = np.zeros((is_brain.sum(), shown.sum()))
    for piece in pieces:
        signals = piece[is_brain, :length]
        spectrum = np.fft.rfft((signals - signals.mean(axis=1, keepdims=True)) * window)
        power += 2 * np.abs(spectrum[:, shown]) ** 2 / (sfreq * np.sum(window**2) * len(pieces))
    channels = np.array(info.ch_names)[is_brain]
    arrays = {
        "frequencies": frequencies[shown],
        "channels": channels,
        "types": types[is_brain],
        "bad": np.isin(channels, info["bads"]),
        "power": power,
    }
    kept.append((name, current(), arrays))
