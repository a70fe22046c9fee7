"""Find what is wrong with a recording's signals: dead channels, gaps and a wrong unit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from erpkit.context import warn
from erpkit.data.blocks import Blocks
from erpkit.data.columns import HAS_NAN
from erpkit.data.events import GAP
from erpkit.data.names import channel_key, eeg_names
from erpkit.errors import listing

if TYPE_CHECKING:
    from erpkit.methods.reader import Reader


def signals_of(inst: Any) -> np.ndarray:
    """Return the array of a loaded Raw or Epochs. For a Raw, MNE's public way makes a copy."""
    return inst._data


def screen(inst: Any, reference: str | None, averaged: bool, reader: Reader | None) -> list[str]:
    """Mark dead channels and gaps, in place, and put zeros for NaN. Return the blank channels.

    A gap in a Raw becomes an annotation. In epochs, it is the metadata column ``has_nan``.
    """
    data, types = signals_of(inst), inst.get_channel_types()
    gaps = np.zeros(data.shape[-1] if data.ndim == 2 else len(data), dtype=bool)
    blank, gappy, is_flat = [], [], np.zeros(len(types), dtype=bool)
    for index, name in enumerate(inst.ch_names):
        signal = data[..., index, :]
        judged = types[index] != "misc" and name not in inst.info["bads"]
        low, high = signal.min(), signal.max()
        if not np.isfinite([low, high]).all():
            missing = ~np.isfinite(signal)
            if missing.all() or averaged:
                blank.append(name)
                is_flat[index] = True
                signal[...] = 0
                continue
            low, high = signal[~missing].min(), signal[~missing].max()
            signal[missing] = 0
            if judged and low < high:
                gappy.append(name)
                gaps |= missing if data.ndim == 2 else missing.any(axis=-1)
        is_flat[index] = low == high
    if unmarked := [name for name in blank if name not in inst.info["bads"]]:
        warn(f"Marked bad, for holding NaN: {listing(unmarked)}.")
    inst.info["bads"] = [*inst.info["bads"], *unmarked]
    mark_flat(inst.info, is_flat, reference)
    if gappy:
        warn(
            f"{gaps.mean():.1%} of the data is left out, for NaN in {listing(gappy)}. To keep it, "
            "list those channels as bad."
        )
        _mark_gaps(inst, gaps)
    _check_size(inst.info, _pieces_of(inst), averaged, reader)
    return blank


def mark_flat(info: mne.Info, is_flat: np.ndarray, reference: str | None) -> list[str]:
    """Mark the channels under a mask bad, but for the recorded `reference`, and return them."""
    flat = []
    for name, kind, is_dead in zip(info.ch_names, info.get_channel_types(), is_flat, strict=True):
        is_reference = channel_key(name) == channel_key(reference or "")
        if is_reference and not is_dead:
            warn(f"recorded_reference {name} holds a signal in the file, so it was left as it is.")
        elif is_dead and not is_reference and kind != "misc" and name not in info["bads"]:
            flat.append(name)
    if flat:
        warn(
            f"Marked bad, for being flat: {listing(flat)}. If one was the reference during "
            "recording, name it as recorded_reference under [channels]."
        )
    info["bads"] = [*info["bads"], *flat]
    return flat


def _mark_gaps(inst: Any, gaps: np.ndarray) -> None:
    if isinstance(inst, mne.BaseEpochs):
        inst.metadata = inst.metadata.assign(**{HAS_NAN: gaps})
        return
    starts, stops = np.flatnonzero(np.diff(gaps, prepend=False, append=False)).reshape(-1, 2).T
    sfreq = inst.info["sfreq"]
    inst.annotations.append(inst.first_time + starts / sfreq, (stops - starts) / sfreq, GAP)


def check_amplitude(recording: Blocks, reader: Reader | None) -> None:
    """Warn if twenty seconds from all over a recording suggest a wrong unit."""
    _check_size(recording.header.info, _seconds_of(recording), False, reader)


def suggested_scale(inst: Any, averaged: bool) -> float:
    """Return the power of 1,000 that would give a screened recording the size of EEG."""
    return _scale_for(_amplitude(inst.info, _pieces_of(inst)), averaged)


def _pieces_of(inst: Any) -> np.ndarray:
    if isinstance(inst, mne.io.BaseRaw):
        return _seconds_of(Blocks.of(inst))
    data = signals_of(inst)
    return data[:: len(data) // 20 + 1]


def _seconds_of(recording: Blocks) -> np.ndarray:
    info, length = recording.header.info, recording.header.n_times
    second = min(max(round(info["sfreq"]), 2), length)
    starts = np.linspace(0, length - second, 20).astype(int).tolist()
    return np.array([recording.read(start, start + second) for start in starts])


def _amplitude(info: mne.Info, pieces: np.ndarray) -> float:
    """Return the median SD in µV over the pieces of the good EEG channels."""
    good = [info.ch_names.index(name) for name in eeg_names(info) if name not in info["bads"]]
    spreads = pieces[:, good].std(axis=-1) * 1e6
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0


def _scale_for(amplitude: float, averaged: bool) -> float:
    # Wide enough for any real EEG, and narrow enough to catch a factor of a thousand.
    usual, lowest, highest = (1.5, 0.03, 150) if averaged else (15, 0.2, 1500)
    if not amplitude or lowest < amplitude < highest:
        return 1
    return float(1000.0 ** round(np.log10(usual / amplitude) / 3))


def _check_size(info: mne.Info, pieces: np.ndarray, averaged: bool, reader: Reader | None) -> None:
    amplitude = _amplitude(info, pieces)
    if (scale := _scale_for(amplitude, averaged)) != 1:
        fix = f"multiply the signals by {scale:g}"
        if reader is not None:
            setting = f'use = "{reader.name}", scale = {scale * reader.scale:g}'
            fix = f"set reader = {{ {setting} }} under [data]"
            if reader.model_fields_set - {"scale"}:
                fix += ", and keep its other parameters"
        warn(
            f"The median EEG amplitude (SD) is {amplitude:.3g} µV, which suggests a wrong unit in "
            f"the file. If so, {fix}."
        )
