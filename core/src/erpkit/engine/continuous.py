"""Give an estimator or a feature the whole recordings, as preprocessed and re-referenced."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from erpkit.data.names import eeg_names
from erpkit.engine.cleaning import Clean
from erpkit.engine.conditions import NONE
from erpkit.engine.opening import Loaded, at
from erpkit.errors import StudyError
from erpkit.methods.base import Method, blame, nested
from erpkit.methods.continuous import Continuous
from erpkit.methods.stages import Reference


def wants_continuous(*methods: Method) -> bool:
    """Tell whether any of these methods, or of those among their parameters, asks for it."""
    held = [item for item in nested(methods) if isinstance(item, Method)]
    return any(getattr(type(method), "needs_continuous", False) is True for method in held)


def continuous_recordings(
    clean: Clean, reference: Reference, recordings: Sequence[Loaded]
) -> list[Continuous]:
    """Re-reference each recording as its trials were, and say where they lie in it."""
    if not all(isinstance(recording.inst, mne.io.BaseRaw) for recording in recordings):
        raise StudyError(
            "It needs the continuous signal, and the data holds epochs or averages. Remove it, or "
            "point [data] path to the continuous recordings."
        )
    for change in clean.changes:
        if isinstance(change, str):
            raise StudyError(
                f"It reads the continuous signal, which {change} does not change, since it works "
                f"on the trials. Move {change} to preprocess, or remove it."
            )
    found = []
    for number, recording in enumerate(recordings):
        with at(recording.source):
            found.append(_placed(_referenced(recording.inst, clean, reference), clean, number))
    return found


def _referenced(raw: mne.io.BaseRaw, clean: Clean, reference: Reference) -> mne.io.BaseRaw:
    raw = raw.copy()
    # A channel that is bad in one recording is bad in all, as it is for the trials.
    raw.info["bads"] = [name for name in clean.cut.trials.info["bads"] if name in raw.ch_names]
    if eeg_names(raw.info):
        with blame(reference.name):
            raw = reference.apply(raw, [n for n in clean.electrodes if n in raw.ch_names])
    for method in clean.changes:
        assert isinstance(method, Reference)
        with blame(method.name):
            raw = method.apply(raw)
    return raw


def _placed(raw: mne.io.BaseRaw, clean: Clean, number: int) -> Continuous:
    table, sfreq = clean.cut.events, raw.info["sfreq"]
    shift = round(clean.cut.reading.applied[number].shift * sfreq)
    samples = np.rint(table["onset"].to_numpy(dtype=float) * sfreq).astype(int) + shift
    here, is_clean = table["recording"].to_numpy() == number, clean.lost == ""
    conditions = {}
    for name, events in clean.cut.found.items():
        own = events[events[:, 0] != NONE, 0]
        conditions[name] = samples[own[here[own] & is_clean[own]]]
    return Continuous(
        raw=raw,
        conditions=conditions,
        dropped=samples[here & ~is_clean],
        shift=shift,
        offset=round(clean.cut.starts[number] * sfreq),
    )
