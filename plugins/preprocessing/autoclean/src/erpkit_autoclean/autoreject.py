"""The ``autoreject`` preprocessor."""

from __future__ import annotations

from typing import Annotated, Any

import mne
import numpy as np
from pydantic import Field

import erpkit

FOLDS = 10
FEWEST_SOURCES = 4
SPARSE_CAP = 16
LARGE_SHARE = 0.5
HEAD_RADIUS = 0.095
LEFT_BAD, REBUILT = 1, 2
"""How autoreject's log labels a channel in a trial."""


class AutoReject(erpkit.Preprocessor):
    """Rebuild a trial's few bad EEG channels, and drop the trials that have many."""

    name = "autoreject"
    needs_trials = True
    example = {"most_interpolated": 1}
    citations = (
        erpkit.Citation(
            "Jas, M. and Engemann, D. A. and Bekhti, Y. and Raimondo, F. and Gramfort, A.",
            2017,
            "Autoreject: Automated artifact rejection for MEG and EEG data",
            "NeuroImage",
            "10.1016/j.neuroimage.2017.06.030",
        ),
    )

    most_interpolated: Annotated[int, Field(ge=0, le=64, strict=True)] = 4
    """The most channels to rebuild in one trial, from 0 to 64."""

    def example_data(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Return few channels for the checks, since each takes a search of its own."""
        return raw.copy().pick(["Fp1", "Fz", "C3", "Cz", "C4", "Pz", "O1", "EOG"])

    def apply(self, inst: Any) -> Any:
        """Return the repaired Epochs that are kept. Only good EEG channels change."""
        if not isinstance(inst, mne.BaseEpochs):
            raise erpkit.StudyError("autoreject works on trials. List it under reject.")
        out = inst.copy().load_data()
        eeg = _good_eeg(out)
        seed = int(self.rng().integers(2**32))
        model = _fit(eeg, self.most_interpolated, seed)
        log = model.get_reject_log(eeg)
        if log.bad_epochs.all():
            raise erpkit.DataError(
                "autoreject would drop every trial. Mark and interpolate the bad channels first, "
                "or exclude the subject."
            )
        with mne.use_log_level("error"):
            repaired = model.transform(eeg).get_data()
        out.drop(log.bad_epochs, reason=self.name, verbose="error")
        out.apply_function(lambda _: repaired, picks=eeg.ch_names, channel_wise=False)
        self._report(model, log)
        return out

    def _report(self, model: Any, log: Any) -> None:
        """Say what was dropped, and what was rebuilt in the trials that are left."""
        labels, total = log.labels[~log.bad_epochs], len(log.labels)
        counts = np.count_nonzero(labels == REBUILT, axis=0)
        done = (
            f"autoreject kept {len(labels)} of {total} trials, and rebuilt {counts.sum()} "
            f"channel-trials in them, at most {model.n_interpolate_['eeg']} a trial. It dropped "
            f"those with {model.consensus_['eeg']:.0%} or more of the channels over threshold. "
            f"{np.count_nonzero(labels == LEFT_BAD)} channel-trials over threshold remain."
        )
        if len(labels) < LARGE_SHARE * total:
            erpkit.warn(f"{done} Most trials were lost, so look for bad channels or blinks.")
        else:
            erpkit.note(done)
        rebuilt = {name: int(n) for name, n in zip(log.ch_names, counts, strict=True) if n}
        if often := [name for name, n in rebuilt.items() if n > LARGE_SHARE * len(labels)]:
            erpkit.warn(
                f"autoreject rebuilt {erpkit.listing(often)} in most trials. Mark such channels "
                "bad and interpolate them in preprocess, before they enter the reference."
            )
        if rebuilt:
            self.keep(
                cleaned_channel=list(rebuilt),
                cleaned_action=[f"rebuilt in {n} trial{'s' * (n != 1)}" for n in rebuilt.values()],
                cleaned_reason=[
                    f"over {model.threshes_[name] * 1e6:.3g} µV peak to peak" for name in rebuilt
                ],
            )

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "Local autoreject chose a peak-to-peak threshold for each EEG channel by "
            f"cross-validation, interpolated at most {self.most_interpolated} of the channels that "
            "exceeded theirs in each trial, and rejected the trials in which too many did."
        )


def _good_eeg(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return the good EEG channels alone, centred and scaled to a head, or say why not."""
    names = [epochs.ch_names[row] for row in mne.pick_types(epochs.info, eeg=True)]
    if len(names) <= FEWEST_SOURCES:
        raise erpkit.DataError(
            f"autoreject needs more than {FEWEST_SOURCES} good EEG channels, and there are "
            f"{len(names)}. Reject by a fixed limit instead."
        )
    if len(epochs) < FOLDS:
        raise erpkit.DataError(
            f"autoreject needs {FOLDS} trials to cross-validate, and there are {len(epochs)}. "
            "Reject by a fixed limit instead, or exclude the subject."
        )
    data = epochs.get_data(names)
    if not np.isfinite(data).all():
        raise erpkit.DataError(
            "autoreject cannot judge trials with missing samples. Drop them first, or mark their "
            "channels bad."
        )
    if len(names) < SPARSE_CAP:
        erpkit.warn(
            f"With only {len(names)} EEG channels, those that autoreject rebuilds are poor "
            "estimates. Consider rejecting by a fixed limit."
        )
    points = erpkit.positions(epochs.info, names)
    centre, radius = erpkit.fit_sphere(points)
    info = mne.create_info(names, epochs.info["sfreq"], "eeg")
    for channel, point in zip(info["chs"], points, strict=True):
        # autoreject takes the origin for the head's centre.
        channel["loc"][:3] = (point - centre) / radius * HEAD_RADIUS
    return mne.EpochsArray(data, info, verbose="error")


def _fit(eeg: mne.BaseEpochs, most_interpolated: int, seed: int) -> Any:
    """Return the fitted ``autoreject.AutoReject``, whose own candidates for ρ are 1, 4 and 32."""
    import autoreject

    most = min(most_interpolated, len(eeg.ch_names) - FEWEST_SOURCES)
    candidates = np.unique(np.minimum([1, 4, most], most))
    model = autoreject.AutoReject(candidates, cv=FOLDS, random_state=seed, verbose=False)
    with mne.use_log_level("error"):
        return model.fit(eeg)
