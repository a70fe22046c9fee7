"""Regress what a MEG system's reference sensors see out of the sensors over the head."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_cleaning.containers import loaded_copy, samples
from erpkit_cleaning.training import Training

SHORTEST_SECONDS_EACH = 5
_BLOCK = 2**14


class ReferenceSensors(erpkit.Preprocessor):
    """Remove the room's noise from MEG, by regression on the system's reference sensors."""

    name = "reference-sensors"
    needs_trials = True

    def example_data(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Return simulated MEG for the checks, whose first three channels are reference sensors."""
        types = ["ref_meg"] * 3 + ["mag"] * (len(raw.ch_names) - 3)
        info = mne.create_info(len(types), raw.info["sfreq"], types)
        return mne.io.RawArray(raw.get_data() * 1e-8, info).set_annotations(raw.annotations)

    def apply(self, inst: Any) -> Any:
        """Return a new Raw or Epochs, without what the good reference sensors predict."""
        return self.apply_in_place(loaded_copy(inst))

    def apply_in_place(self, inst: Any) -> Any:
        """Subtract the prediction from a loaded Raw or Epochs."""
        if isinstance(inst, mne.Evoked):
            raise erpkit.StudyError("An average is too short to fit. Give a recording or trials.")
        rows = list(mne.pick_types(inst.info, meg=True, ref_meg=False))
        references = list(mne.pick_types(inst.info, meg=False, ref_meg=True))
        if not rows or not references:
            raise erpkit.DataError(
                f"The data has no good MEG {'reference ' if rows else ''}sensors. Remove "
                "reference-sensors."
            )
        training = Training.of(inst, rows + references)
        if training.size <= 10 * len(references):
            raise erpkit.DataError("Too little usable data is left to fit the reference sensors.")
        if (seconds := training.size / training.sfreq) < SHORTEST_SECONDS_EACH * len(references):
            erpkit.warn(
                f"{seconds:.0f} s is little data for {len(references)} reference sensors, so the "
                "regression may remove brain signal by chance. Use the whole recording."
            )
        weights, explained = _regress(training, rows, references)
        data = samples(inst)
        for trial in data if data.ndim == 3 else [data]:
            noise = trial[references]
            noise -= np.nanmean(noise, axis=1, keepdims=True)
            for row, own in zip(rows, weights, strict=True):
                trial[row] -= own @ noise
        erpkit.note(
            f"{len(references)} reference sensors explained {np.median(explained):.0%} of the "
            "median MEG sensor's variance, which was removed."
        )
        return inst

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "Environmental noise was removed from each MEG sensor by least-squares regression on "
            "the reference sensors."
        )


def _centred(training: Training, rows: list[int]) -> Iterator[np.ndarray]:
    """Yield blocks of shape (n_rows, n_times), each less the mean of its stretch or trial."""
    for piece in training.pieces:
        for trial in piece:
            mean = np.array([[trial[row].mean()] for row in rows])
            for start in range(0, trial.shape[1], _BLOCK):
                yield trial[rows, start : start + _BLOCK] - mean


def _regress(
    training: Training, rows: list[int], references: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return weights of shape (n_rows, n_references), and each row's explained share."""
    count = len(references)
    products, totals = np.zeros((count + len(rows), count)), np.zeros(len(rows))
    for block in _centred(training, references + rows):
        products += block @ block[:count].T
        totals += np.sum(block[count:] ** 2, axis=1)
    # Reference sensors differ in scale, which must not decide which of them count as redundant.
    sizes = np.sqrt(np.diag(products[:count]))
    scale = np.outer(*[np.where(sizes > 0, sizes, np.inf)] * 2)
    inverse = np.linalg.pinv(products[:count] / scale, 1e-10, hermitian=True) / scale
    weights = products[count:] @ inverse
    return weights, np.sum(weights * products[count:], axis=1) / np.where(totals > 0, totals, 1)
