"""Take REST's weights from a user's own MNE forward model."""

from __future__ import annotations

import functools
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_rest.weights import scaled_weights

# A mean this far below the lead field's size is the rounding error of a file's single precision.
_NO_MEAN = 1e-5


def check_exists(path: Path) -> None:
    """Raise ``erpkit.StudyError`` unless `path` is a file."""
    if not path.is_file():
        raise erpkit.StudyError(
            f"There is no forward model at {path}. Give forward the path of a -fwd.fif file, "
            "relative to the study file."
        )


def forward_weights(path: Path, electrodes: list[str]) -> np.ndarray:
    """Return shape (len(electrodes),), from the rows of the model that have these names."""
    check_exists(path)
    status = path.stat()
    return _weights(path.resolve(), (status.st_mtime_ns, status.st_size), tuple(electrodes)).copy()


@functools.lru_cache(maxsize=256)
def _weights(path: Path, version: tuple[int, int], electrodes: tuple[str, ...]) -> np.ndarray:
    """Compute the weights. `version` keeps the cache from answering for a rewritten file."""
    model = _read(path)
    rows = model["sol"]["row_names"]
    keys = {erpkit.channel_key(name) for name in rows}
    if absent := [name for name in electrodes if erpkit.channel_key(name) not in keys]:
        raise erpkit.DataError(
            f"The forward model {path.name} lacks {', '.join(absent)}. Compute it for every "
            "electrode in use, or leave these out with electrodes."
        )
    names = erpkit.find_channels(rows, electrodes)
    whole = np.asarray(model["sol"]["data"], float)
    field = whole[[rows.index(name) for name in names]]
    if not np.isfinite(field).all():
        raise erpkit.StudyError(f"The forward model {path.name} holds NaN. Compute it again.")
    zero = _NO_MEAN * np.abs(field).max()
    if np.abs(whole.mean(axis=0)).max() <= zero or np.abs(whole).max(axis=1).min() <= zero:
        raise erpkit.StudyError(
            f"The forward model {path.name} has been re-referenced, and REST needs potentials "
            "against infinity. Save it as mne.make_forward_solution returns it."
        )
    points = erpkit.positions(model["info"], names)
    return scaled_weights(field, points - erpkit.fit_sphere(points)[0])


def _read(path: Path) -> mne.Forward:
    try:
        model = mne.read_forward_solution(path, verbose="error")
        return mne.pick_types_forward(model, meg=False, eeg=True, exclude=[])
    except Exception as error:
        raise erpkit.StudyError(
            f"Cannot read an EEG forward model from {path} ({error}). Make one with "
            "mne.make_forward_solution, and save it with mne.write_forward_solution."
        ) from error
