"""Call a method on a recording or on trials, and check what it returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from erpkit.context import scope, warn
from erpkit.data.channels import warn_of_strangers
from erpkit.data.envelope import Envelope
from erpkit.data.names import eeg_names, good_channels
from erpkit.data.screening import signals_of
from erpkit.data.trials import Trials, is_averaged, needs_trials
from erpkit.errors import DataError, NotMeasurable, StudyError
from erpkit.methods.base import blame, offers
from erpkit.methods.stages import (
    All,
    AsRecorded,
    Estimator,
    LinearReference,
    Mean,
    Preprocessor,
    Reference,
    Selector,
    output_of,
)

Window = tuple[float, float] | None
# No reference of potentials weighs a channel this much, whereas a Laplacian in V/m² does.
_LARGEST_WEIGHT = 50


def preprocessed(method: Preprocessor, inst: Any, may_overwrite: bool) -> Any:
    """Return a recording after a preprocessor. Unless it `may_overwrite`, they share no memory."""
    if method.needs_trials and is_averaged(inst):
        raise needs_trials(f"The preprocessor {method.name}")
    in_place = may_overwrite and signals_of(inst).flags.writeable
    with blame(method.name):
        if in_place and offers(method, "apply_in_place", "apply"):
            changed = method.apply_in_place(inst)
        else:
            changed = method.apply(inst)
        if not hasattr(changed, "load_data"):
            raise DataError(f"It must return a new {type(inst).__name__}.")
        changed.load_data()
    if not may_overwrite and np.may_share_memory(signals_of(changed), signals_of(inst)):
        return changed.copy()
    return changed


def referenced(
    reference: Reference, trials: Trials, electrodes: list[str], baseline: Window
) -> Trials:
    """Re-reference `electrodes`, leave the other EEG out, and pass the rest through."""
    eeg, named = eeg_names(trials.info), getattr(reference, "channels", None)
    if isinstance(reference, AsRecorded) and electrodes == eeg:
        return trials
    if not eeg:
        raise StudyError("The data has no EEG channels to re-reference. Remove the reference.")
    if not isinstance(reference, LinearReference):
        if not len(trials):
            return referenced(AsRecorded(), trials, electrodes, baseline)
        warn_of_strangers(trials.info, electrodes, named)
        changed = _held(reference.apply(trials.epochs(), electrodes), trials, baseline)
        if not changed.kept.all():
            raise DataError("It must return epochs, as many as it was given.")
        return changed.trials
    matrix = reference.checked_matrix(trials.info, electrodes)
    feeds_others = np.where(np.equal.outer(electrodes, eeg), 0, matrix).any(axis=0)
    warn_of_strangers(trials.info, np.array(eeg)[feeds_others].tolist(), named)
    if output_of(reference) != "csd" and np.abs(matrix).max() > _LARGEST_WEIGHT:
        warn(
            f"The reference {reference.name} multiplies channels by up to "
            f"{np.abs(matrix).max():.3g}, so its values are hardly µV. If it is a Laplacian, its "
            'class must set output_type = "csd".'
        )
    return trials.mixed(matrix, electrodes, output_of(reference))


def under_average(trials: Trials, electrodes: list[str]) -> Trials:
    """Return the `electrodes` less the mean of the good ones among them."""
    picked = np.equal.outer(electrodes, eeg_names(trials.info)).astype(float)
    good = picked[[name not in trials.info["bads"] for name in electrodes]]
    return trials.mixed(picked - good.sum(axis=0) / max(len(good), 1), electrodes)


@dataclass(frozen=True)
class Changed:
    """What a method made of some trials. `kept` tells for each of those whether it is here."""

    trials: Trials
    kept: np.ndarray

    @classmethod
    def whole(cls, trials: Trials) -> Changed:
        """Say that no trial was dropped."""
        return cls(trials, np.ones(len(trials), dtype=bool))


def transformed(method: Preprocessor, trials: Trials, baseline: Window) -> Changed:
    """Run a preprocessor on trials, of which it may drop some, and subtract the baseline again."""
    if not len(trials):
        return Changed.whole(trials)
    if trials.averaged and method.needs_trials:
        raise needs_trials(f"The preprocessor {method.name}")
    with blame(method.name):
        return _held(method.apply(trials.epochs()), trials, baseline)


def _held(epochs: Any, given: Trials, baseline: Window) -> Changed:
    if not isinstance(epochs, mne.BaseEpochs):
        raise DataError("It must return epochs.")
    kept = _survivors(epochs, given)
    if not kept.any():
        return Changed(given.take(kept), kept)
    data = epochs.get_data(copy=False)
    if not np.isfinite(data).all():
        raise DataError("It returned values that are not numbers.")
    trials = replace(given.take(kept).with_data(data), info=epochs.info, times=epochs.times)
    return Changed(trials.less_baseline(baseline) if baseline else trials, kept)


def _survivors(epochs: mne.BaseEpochs, given: Trials) -> np.ndarray:
    """Tell which of the given trials a method returned, by their samples in ``events``."""
    before, after = given.samples(), epochs.events[:, 0]
    kept = np.isin(before, after)
    if np.array_equal(before[kept], after):
        return kept
    # A method that builds new epochs may number them afresh, which is fine if it drops none.
    if len(after) == len(before) and not kept.all():
        return np.ones(len(before), dtype=bool)
    raise DataError(
        "It must return the epochs that it was given, or some of them, in order and with their "
        "events. Drop the others with epochs.drop."
    )


def choose(selector: Selector, trials: Trials) -> np.ndarray:
    """Run a selector, and check its mask."""
    if isinstance(selector, All) or not len(trials):
        return np.ones(len(trials), dtype=bool)
    if trials.averaged:
        raise needs_trials(f"The selector {selector.name}")
    with blame(selector.name):
        envelope = Envelope.of(trials) if offers(selector, "select_by_envelope", "select") else None
        quick = selector.select_by_envelope(envelope) if envelope else None
        mask = np.asarray(selector.select(trials.epochs()) if quick is None else quick)
        if mask.dtype != bool or mask.shape != (len(trials),):
            raise DataError(f"It must return one boolean for each of the {len(trials)} trials.")
    return mask


@dataclass(frozen=True)
class Selection:
    """A selector's mask over one waveform's trials. `missing` says why, if it holds none."""

    mask: np.ndarray
    missing: str = ""


def select(selector: Selector, trials: Trials, waveform: str, absence: str) -> Selection:
    """Choose among a waveform's trials. `absence` is the reason if there are none to begin with."""
    nothing = np.zeros(len(trials), dtype=bool)
    if not len(trials):
        return Selection(nothing, f"{waveform}: {absence}")
    try:
        with scope(waveform=waveform):
            mask = choose(selector, trials)
    except NotMeasurable as error:
        return Selection(nothing, f"{waveform}: {error}")
    return Selection(mask, "" if mask.any() else f"{waveform}: {selector.name} kept no trial")


@dataclass(frozen=True)
class Average:
    """One waveform's ERP, of shape (n_channels, n_times), or None if it is `missing`."""

    data: np.ndarray | None
    selected: np.ndarray
    n_trials: int
    missing: str = ""


def estimate(estimator: Estimator, trials: Trials, selection: Selection, waveform: str) -> Average:
    """Run an estimator on the selected trials."""
    chosen = trials.take(selection.mask)
    empty = Average(None, selection.mask, int(chosen.counts.sum()), selection.missing)
    if selection.missing:
        return empty
    if isinstance(estimator, Mean):
        return replace(empty, data=chosen.mean())
    if trials.averaged:
        raise needs_trials(f"The estimator {estimator.name}")
    try:
        with scope(waveform=waveform), blame(estimator.name):
            evoked = _checked(estimator.estimate(chosen.epochs()), chosen)
    except NotMeasurable as error:
        return replace(empty, missing=f"{waveform}: {error}")
    # MNE's own average leaves out eye and other channels. Those get the plain mean.
    data = chosen.mean()
    data[[trials.info.ch_names.index(name) for name in evoked.ch_names]] = evoked.data
    # MNE's default of 1 says nothing about the trials.
    n_trials = min(round(evoked.nave), len(chosen)) if evoked.nave > 1 else len(chosen)
    return replace(empty, data=data, n_trials=n_trials)


def _checked(evoked: Any, trials: Trials) -> mne.Evoked:
    if not isinstance(evoked, mne.Evoked) or evoked.times.shape != trials.times.shape:
        raise DataError("It must return an mne.Evoked on the epochs' own times.")
    if lost := set(good_channels(trials.info)) - set(evoked.ch_names):
        raise DataError(f"Its average lacks the channel {min(lost)}.")
    if unknown := set(evoked.ch_names) - set(trials.info.ch_names):
        raise DataError(f"Its average has the channel {min(unknown)}, which the epochs lack.")
    return evoked
