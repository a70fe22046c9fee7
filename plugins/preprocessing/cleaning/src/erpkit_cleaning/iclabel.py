"""Decompose EEG as ICLabel expects it, and have its network label the components."""

from __future__ import annotations

import importlib.util
import os
import warnings
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_cleaning import unmixing
from erpkit_cleaning.artefacts import Found
from erpkit_cleaning.channels import placed
from erpkit_cleaning.training import Training

CLASSES = ("brain", "muscle", "eye", "heart", "line noise", "channel noise", "other")
"""In the order of the network's output."""
LONGEST = 600.0
"""The seconds from which the network's spectra and autocorrelations are taken."""
LOWEST_LOW_PASS = 45.0
CITATION = "Pion-Tonachini et al. 2019"


def require_libraries() -> None:
    """Say what to install, without the time that importing it takes."""
    if not all(map(importlib.util.find_spec, ("mne_icalabel", "onnxruntime", "picard"))):
        raise erpkit.StudyError(
            'classifier = "iclabel" needs libraries that are not installed. Run '
            'pip install "erpkit[iclabel]" (in a clone, pip install ".[iclabel]"), '
            "or remove classifier."
        )


def decompose(
    info: mne.Info, data: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool, mne.preprocessing.ICA]:
    """Fit extended Infomax to the average reference of `data`, shape (n_channels, n_samples).

    Returns what `unmixing.decompose` does, with maps in the data's own reference, and MNE's fit.
    """
    ica = mne.preprocessing.ICA(
        count,
        method="picard",
        fit_params={"ortho": False, "extended": True, "tol": unmixing.TOLERANCE},
        max_iter=unmixing.MOST_ITERATIONS,
        rng=rng,
        verbose="error",
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Picard did not converge")
        ica.fit(mne.io.RawArray(data - data.mean(axis=0), info, verbose="error"), verbose="error")
    filters = ica.unmixing_matrix_ @ ica.pca_components_[:count] / ica.pre_whitener_.T
    filters -= filters.mean(axis=1, keepdims=True)
    sources = filters @ data
    # MNE's maps sum to zero, and would leave an artefact's mean over the head in every channel.
    maps = np.linalg.solve(sources @ sources.T, sources @ data.T).T
    scale = sources.std(axis=1) * np.sign(maps[np.abs(maps).argmax(axis=0), np.arange(count)])
    converged = bool(ica.n_iter_ < unmixing.MOST_ITERATIONS - 1)
    return maps * scale, filters / scale[:, None], converged, ica


def describe(info: mne.Info, rows: list[int]) -> mne.Info:
    """Return the description of the EEG channels `rows`, each of which must have a position."""
    names = [info.ch_names[row] for row in rows]
    points = placed(info, names)
    if missing := [name for name in names if name not in points]:
        raise erpkit.DataError(
            f"ICLabel reads maps, and {len(missing)} EEG channels have no position, such as "
            f"{missing[0]}. Set [channels] montage, mark them as bad, or remove classifier."
        )
    own = mne.create_info(names, info["sfreq"], "eeg")
    return own.set_montage(mne.channels.make_dig_montage(points, coord_frame="head"))


def probabilities(
    ica: mne.preprocessing.ICA, training: Training, rows: list[int], low: float, trials: bool
) -> np.ndarray:
    """Return shape (n_components, len(CLASSES)), from the first usable minutes."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    from mne_icalabel.iclabel import iclabel_label_components

    width = training.pieces[0].shape[-1] if trials else 1
    size = max(min(training.size, int(LONGEST * training.sfreq)) // width, 1) * width
    data = training.band(rows, np.arange(size), low)
    data -= data.mean(axis=0)
    inst: Any
    if trials:
        data = data.reshape(len(rows), -1, width).transpose(1, 0, 2)
        inst = mne.EpochsArray(data, ica.info, verbose="error")
    else:
        inst = mne.io.RawArray(data, ica.info, verbose="error")
    # It would warn of the reference and the filter, which the description does not record.
    with mne.use_log_level("error"):
        found = iclabel_label_components(inst, ica, inplace=False, backend="onnx")
    if not np.isfinite(found).all():
        raise erpkit.DataError("ICLabel could not label these components. Remove classifier.")
    return np.array(found, dtype=float, order="C")


def labelled(found: np.ndarray, label: str, threshold: float) -> Found:
    """Find the components whose likeliest class is `label`, with at least that probability."""
    column = CLASSES.index(label)
    hits = (found.argmax(axis=1) == column) & (found[:, column] >= threshold)
    return {int(n): ("ICLabel", float(found[n, column])) for n in np.flatnonzero(hits)}


def remark_on(info: mne.Info, no_eyes: bool) -> None:
    """Warn of data that are unlike those that ICLabel learnt from, and of blinks that remain."""
    if info["lowpass"] < LOWEST_LOW_PASS:
        erpkit.warn(
            f"ICLabel learnt from spectra up to 100 Hz, and these data end at {info['lowpass']:g} "
            "Hz, so its labels are less sure. Put ica before any low-pass filter or resample."
        )
    if len(mne.pick_types(info, meg=True, ref_meg=False)):
        erpkit.warn(
            "ICLabel knows only EEG, so ICA left MEG as it was. For MEG, remove classifier."
        )
    if no_eyes:
        erpkit.warn(
            "ICA found no eye component, so any blinks remain. Look at the maps and labels in the "
            "report, and if one is of the eyes, name it as exclude under [subjects.ID.ica]."
        )
