"""The ``eog-regression`` preprocessor."""

from __future__ import annotations

from typing import Annotated, Any

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_cleaning.channels import placed
from erpkit_cleaning.containers import loaded_copy, samples
from erpkit_cleaning.training import Training

MOST_EYE_CHANNELS = 16
SHORTEST_SECONDS = 10
CHANNELS_AT_ONCE = 16
NO_VARIANCE = 1e-8
"""The share of a channel's variance below which only rounding is left of it."""
BLINK_BAND = (1.0, 10.0)
SMALLEST_BLINK = 50e-6
BLINK_DEVIATIONS = 6
MOST_BLINK_LEFT = 0.5


class EOGRegression(erpkit.Preprocessor):
    """Remove blinks and eye movements, by regression on the eye channels."""

    name = "eog-regression"
    needs_trials = True
    citations = (
        erpkit.Citation(
            "Gratton, G. and Coles, M. G. H. and Donchin, E.",
            1983,
            "A new method for off-line removal of ocular artifact",
            "Electroencephalography and Clinical Neurophysiology",
            "10.1016/0013-4694(83)90135-9",
        ),
    )

    channels: Annotated[list[str], Field(min_length=1, max_length=MOST_EYE_CHANNELS)] | None = None
    """Up to 16 eye channels, which should be bipolar. If left out, all good EOG channels."""

    def apply(self, inst: Any) -> Any:
        """Return a new Raw or Epochs. Only good EEG and MEG channels change."""
        return self.apply_in_place(loaded_copy(inst))

    def apply_in_place(self, inst: Any) -> Any:
        """Subtract what the eye channels predict from a loaded Raw or Epochs."""
        if isinstance(inst, mne.Evoked):
            raise erpkit.DataError(
                "An average has too few blinks to fit. Give eog-regression a recording or trials."
            )
        eyes = self._eyes(inst.info)
        rows = _to_correct(inst.info, eyes)
        training = Training.of(inst, rows + eyes)
        if (seconds := training.size / training.sfreq) < SHORTEST_SECONDS:
            raise erpkit.DataError(
                f"eog-regression needs {SHORTEST_SECONDS} s of data, and only {seconds:.3g} s lie "
                "outside gaps and BAD spans. Remove it, or leave this recording out."
            )
        weights = _weights(training, rows, eyes, inst.ch_names)
        forehead = _forehead(inst.info, rows)
        before = _blink_band(training, forehead)
        _subtract(inst, rows, eyes, weights)
        # The training pieces are views, so they now hold the corrected signal.
        left = _share_of_blinks_left(before, _blink_band(training, forehead))
        names = np.array(inst.ch_names)
        erpkit.note(f"Regressed {', '.join(names[eyes])} out of {len(rows)} channels.")
        if left > MOST_BLINK_LEFT:
            erpkit.warn(
                f"eog-regression left {left:.0%} of the large deflections at {names[forehead[0]]}, "
                "which are probably blinks. Under [channels] bipolar, subtract an electrode below "
                "an eye from one above it and name that in channels, or use ica."
            )
        self.keep(channels=names[rows], eye_channels=names[eyes], weights=weights)
        return inst

    def _eyes(self, info: mne.Info) -> list[int]:
        """Return the rows of the eye channels."""
        if self.channels is None:
            if not (rows := list(mne.pick_types(info, eog=True))):
                raise erpkit.DataError(
                    "eog-regression needs a good eye channel, and there is none. Under [channels], "
                    'add one, as in bipolar = { VEOG = ["Fp1", "IO1"] }, or list it under eog.'
                )
            return rows
        names = list(dict.fromkeys(erpkit.find_channels(info.ch_names, self.channels)))
        if bad := [name for name in names if name in info["bads"]]:
            raise erpkit.DataError(
                f"eog-regression cannot use {', '.join(bad)}, which is marked bad. Name other "
                "channels for this subject, or use ica."
            )
        return [info.ch_names.index(name) for name in names]

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        eyes = ", ".join(self.channels) if self.channels else "the EOG channels"
        return f"Ocular artefacts were removed by least-squares regression on {eyes}."


def _to_correct(info: mne.Info, eyes: list[int]) -> list[int]:
    """Return the rows of the good EEG and MEG channels, other than the `eyes`."""
    sensors = list(mne.pick_types(info, meg=True, eeg=True, ref_meg=False))
    if not (rows := [row for row in sensors if row not in eyes]):
        raise erpkit.DataError("No good EEG or MEG channel is left. Remove eog-regression.")
    if both := [info.ch_names[row] for row in eyes if row in sensors]:
        erpkit.warn(
            f"These serve as eye channels, so they keep their blinks: {', '.join(both)}. List "
            "them under [channels] eog, or a reference may spread the blinks again."
        )
    return rows


def _centred(training: Training, rows: list[int]) -> np.ndarray:
    """Return shape (n_rows, n_samples), with each stretch or trial less its own mean."""
    trials = [trial[rows] for piece in training.pieces for trial in piece]
    return np.hstack([trial - trial.mean(axis=1, keepdims=True) for trial in trials])


def _weights(training: Training, rows: list[int], eyes: list[int], names: list[str]) -> np.ndarray:
    """Return MNE's regression weights, of shape (n_rows, n_eyes)."""
    eog, listed = _centred(training, eyes), ", ".join(names[row] for row in eyes)
    varies = np.ptp(eog, axis=1).all()
    if not varies or np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(eog)))[0] < NO_VARIANCE:
        raise erpkit.DataError(
            f"Of the eye channels {listed}, one is flat or a combination of the others. Give "
            "eog-regression only the working bipolar ones, as channels."
        )
    weights = []
    for start in range(0, len(rows), CHANNELS_AT_ONCE):
        block = rows[start : start + CHANNELS_AT_ONCE]
        signals = _centred(training, block)
        # As misc, MNE asks for no reference. Regression and a linear reference commute.
        types = ["misc"] * len(block) + ["eog"] * len(eyes)
        info = mne.create_info(len(types), training.sfreq, types)
        joined = mne.io.RawArray(np.vstack([signals, eog]), info, verbose="error")
        fitted = mne.preprocessing.EOGRegression(picks="misc", proj=False).fit(joined).coef_
        erased = (signals - fitted @ eog).var(axis=1) < NO_VARIANCE * signals.var(axis=1)
        if erased.any():
            raise erpkit.DataError(
                f"{names[block[erased.argmax()]]} is a combination of {listed}, so regression "
                "would erase it. Give eog-regression only the bipolar ones, as channels."
            )
        weights.append(fitted)
    return np.vstack(weights)


def _subtract(inst: Any, rows: list[int], eyes: list[int], weights: np.ndarray) -> None:
    """Correct each stretch or trial in place, keeping its mean, or its baseline if it has one."""
    data, level = samples(inst), slice(None)
    if isinstance(inst, mne.io.BaseRaw):
        parts = [data[:, start:stop] for start, stop in erpkit.segments(inst)]
    else:
        parts = list(data)
        if inst.baseline is not None and inst.baseline[1] >= inst.tmin:
            first, last = np.abs(inst.times[:, None] - inst.baseline).argmin(axis=0)
            level = slice(first, last + 1)
    for part in parts:
        eog = part[eyes]
        eog -= np.ma.masked_invalid(eog[:, level]).mean(axis=1, keepdims=True).filled(np.nan)
        for row, own in zip(rows, weights, strict=True):
            part[row] -= own @ eog


def _forehead(info: mne.Info, rows: list[int]) -> list[int]:
    """Return the row of the foremost EEG channel, or none if no channel is on the forehead."""
    eeg = set(mne.pick_types(info, eeg=True))
    points = placed(info, [info.ch_names[row] for row in rows if row in eeg])
    forward = {name: point[1] / np.linalg.norm(point) for name, point in points.items()}
    front = [name for name in sorted(forward, key=forward.__getitem__) if forward[name] > 0.8]
    return [info.ch_names.index(name) for name in front[-1:]]


def _blink_band(training: Training, rows: list[int]) -> np.ndarray:
    return training.band(rows, np.arange(training.size), *BLINK_BAND).ravel()


def _share_of_blinks_left(before: np.ndarray, after: np.ndarray) -> float:
    """Compare the signals where the first stands out from its background. 0 if it never does."""
    if not before.size:
        return 0.0
    deviation = 1.4826 * np.median(np.abs(before))
    large = np.abs(before) > max(SMALLEST_BLINK, BLINK_DEVIATIONS * deviation)
    return float(np.abs(after[large]).sum() / np.abs(before[large]).sum()) if large.any() else 0.0
