"""Find what is wrong with a recording's signals: dead channels, gaps and a wrong unit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from erpkit.context import warn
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
    blank, flat, gappy = [], [], []
    for index, name in enumerate(inst.ch_names):
        signal = data[..., index, :]
        judged = types[index] != "misc" and name not in inst.info["bads"]
        low, high = signal.min(), signal.max()
        if not np.isfinite([low, high]).all():
            missing = ~np.isfinite(signal)
            if missing.all() or averaged:
                blank.append(name)
                signal[...] = 0
                continue
            low, high = signal[~missing].min(), signal[~missing].max()
            signal[missing] = 0
            if judged and low < high:
                gappy.append(name)
                gaps |= missing if data.ndim == 2 else missing.any(axis=-1)
        is_reference = channel_key(name) == channel_key(reference or "")
        if judged and low == high and not is_reference:
            flat.append(name)
        elif is_reference and low != high:
            warn(f"recorded_reference {name} holds a signal in the file, so it was left as it is.")
    if unmarked := [name for name in blank if name not in inst.info["bads"]]:
        warn(f"Marked bad, for holding NaN: {listing(unmarked)}.")
    if flat:
        warn(
            f"Marked bad, for being flat: {listing(flat)}. If one was the reference during "
            "recording, name it as recorded_reference under [channels]."
        )
    inst.info["bads"] = [*inst.info["bads"], *unmarked, *flat]
    if gappy:
        warn(
            f"{gaps.mean():.1%} of the data is left out, for NaN in {listing(gappy)}. To keep it, "
            "list those channels as bad."
        )
        _mark_gaps(inst, gaps)
    _check_amplitude(inst, averaged, reader)
    return blank


def _mark_gaps(inst: Any, gaps: np.ndarray) -> None:
    if isinstance(inst, mne.BaseEpochs):
        inst.metadata = inst.metadata.assign(**{HAS_NAN: gaps})
        return
    starts, stops = np.flatnonzero(np.diff(gaps, prepend=False, append=False)).reshape(-1, 2).T
    sfreq = inst.info["sfreq"]
    inst.annotations.append(inst.first_time + starts / sfreq, (stops - starts) / sfreq, GAP)


def _check_amplitude(inst: Any, averaged: bool, reader: Reader | None) -> None:
    good = [inst.ch_names.index(n) for n in eeg_names(inst.info) if n not in inst.info["bads"]]
    data, second = signals_of(inst), max(round(inst.info["sfreq"]), 2)
    if not good:
        return
    if data.ndim == 2:
        starts = np.linspace(0, max(data.shape[1] - second, 0), 20).astype(int)
        pieces = np.array([data[good, start : start + second] for start in starts])
    else:
        pieces = data[:: len(data) // 20 + 1][:, good]
    spreads = pieces.std(axis=-1) * 1e6
    amplitude = float(np.median(spreads[spreads > 0])) if spreads.any() else 0
    # Wide enough for any real EEG, and narrow enough to catch a factor of a thousand.
    usual, lowest, highest = (1.5, 0.03, 150) if averaged else (15, 0.2, 1500)
    if amplitude and not lowest < amplitude < highest:
        scale = 1000.0 ** round(np.log10(usual / amplitude) / 3)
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
