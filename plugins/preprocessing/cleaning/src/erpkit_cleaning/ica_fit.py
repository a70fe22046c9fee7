"""Fit the components of ``ica`` to a filtered sample of the data, and judge the fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

import erpkit
from erpkit_cleaning import artefacts, iclabel, unmixing
from erpkit_cleaning.artefacts import Components
from erpkit_cleaning.containers import loaded_copy
from erpkit_cleaning.training import Training

if TYPE_CHECKING:
    from erpkit_cleaning.ica import ICA

HIGH_PASS = 1.0
DEFAULT_COMPONENTS = 32
FIT_SAMPLES = 60_000
SAMPLES_PER_WEIGHT = 20
FEWEST_COMPONENTS = 4


def fit(method: ICA, inst: Any) -> dict[str, Any]:
    """Return the components, and all else that takes a filtered copy of the data to know."""
    if isinstance(inst, mne.Evoked):
        raise erpkit.DataError("ICA needs continuous data or trials, and this is an average.")
    for_iclabel = method.classifier == "iclabel"
    if for_iclabel:
        iclabel.require_libraries()
    info = inst.info
    loaded = inst if inst.preload else loaded_copy(inst)
    rows, training = rows_and_training(loaded, meg=not for_iclabel)
    duration = training.size / info["sfreq"]
    # Sampling faster than this adds samples that say nothing new about EEG.
    informative = duration * min(info["sfreq"], 250)
    supported = int(math.sqrt(informative / SAMPLES_PER_WEIGHT))
    if duration < 10 or supported < FEWEST_COMPONENTS:
        raise erpkit.DataError(
            f"ICA needs minutes of data, and only {duration:.3g} s lie outside gaps and BAD "
            "spans. Remove ica, or leave this recording out."
        )
    most = method.components or DEFAULT_COMPONENTS
    size = min(training.size, max(FIT_SAMPLES, SAMPLES_PER_WEIGHT * min(most, len(rows)) ** 2))
    # Samples at a fixed step could lock to the mains or to the stimuli.
    chosen = np.sort(method.rng().choice(training.size, size, replace=False))
    data = training.band(rows, chosen, HIGH_PASS)
    spreads = data.std(axis=1)
    scales = _scales(np.array(info.get_channel_types(rows)), spreads)
    scaled = data - data.mean(axis=0) if for_iclabel else data / scales
    variances, axes = unmixing.principal_axes(scaled)
    _require_dimensions(len(variances), "independent channels (the data's rank)")
    count = min(len(variances), method.components or min(most, supported))
    if for_iclabel:
        eeg = iclabel.describe(info, rows)
        maps, filters, converged, ica = iclabel.decompose(eeg, data, count, method.rng())
    else:
        maps, filters, converged = unmixing.decompose(
            scaled, variances[:count], axes[:, :count], method.rng()
        )
        maps[spreads == 0], filters[:, spreads == 0] = 0, 0
        maps, filters = maps * scales, filters / scales.T
    # In the order in which the cache returns them, so that both round alike.
    maps, filters = np.ascontiguousarray(maps), np.ascontiguousarray(filters)
    # The very largest value is often a glitch, and no example of the artefact.
    large = int(0.999 * size)
    examples = chosen[[np.argpartition(np.abs(x), large)[large] for x in filters @ data]]
    del data, scaled
    evidence: dict[str, Any] = {}
    if for_iclabel:
        trials = isinstance(inst, mne.BaseEpochs)
        evidence["probabilities"] = iclabel.probabilities(ica, training, rows, HIGH_PASS, trials)
    else:
        components = Components(info, rows, maps, filters, training)
        evidence["eye"] = artefacts.eye_likeness(components, chosen)
        evidence["heart"] = artefacts.heart_likeness(components, chosen)
    return {
        "maps": maps,
        "filters": filters,
        "channel_variances": spreads**2,
        "examples": examples,
        **evidence,
        "rank": len(variances),
        "samples": size,
        "duration": duration,
        "supported": supported,
        "converged": converged,
    }


def rows_and_training(inst: Any, meg: bool) -> tuple[list[int], Training]:
    """Return the channels to decompose, and the data that ICA may learn from."""
    rows = list(mne.pick_types(inst.info, meg=meg, eeg=True, ref_meg=False))
    _require_dimensions(len(rows), "good EEG and MEG channels" if meg else "good EEG channels")
    return rows, Training.of(inst, rows + list(mne.pick_types(inst.info, eog=True, ecg=True)))


def remark_on(fitted: dict[str, Any]) -> None:
    """Say what was fitted, and warn of a fit that may be poor."""
    (count, channels), rank, duration = fitted["filters"].shape, fitted["rank"], fitted["duration"]
    erpkit.note(
        f"ICA fitted {count} components to {channels} channels of rank {rank}, on "
        f"{fitted['samples']:,} samples from {duration:.0f} s."
    )
    if duration < 60 or count > fitted["supported"]:
        erpkit.warn(
            f"{duration:.0f} s is little data for {count} components, so ICA may separate "
            "artefacts poorly. Check the report, and fit fewer components or reject trials. "
            "A new fit has new numbers, so read any for exclude again."
        )
    if rank < 12:
        erpkit.warn(
            f"With only {rank} independent channels, each ICA component holds brain "
            "activity too. Consider rejecting trials instead."
        )
    if not fitted["converged"]:
        erpkit.warn(
            f"ICA did not converge in {unmixing.MOST_ITERATIONS} steps. Check the removed "
            "components in the report, and mark noisy channels and spans or fit fewer. "
            "A new fit has new numbers, so read any for exclude again."
        )


def _scales(types: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Return, as a column, the median standard deviation of each channel's type."""
    scales = np.ones((len(types), 1))
    for kind in set(types[spreads > 0]):
        scales[types == kind] = np.median(spreads[(types == kind) & (spreads > 0)])
    return scales


def _require_dimensions(count: int, what: str) -> None:
    if count < FEWEST_COMPONENTS:
        raise erpkit.DataError(
            f"ICA needs at least {FEWEST_COMPONENTS} {what}, and there are {count}. Remove ica, "
            "and reject the trials with blinks instead."
        )
