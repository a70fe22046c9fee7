"""Read the sensors, the head and its place in the helmet from MNE's measurement info."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_virtual_sensors.sphere import Coils, lead_field

KINDS = {"grad": "planar gradiometers", "axial": "axial gradiometers", "mag": "magnetometers"}
FEWEST_SENSORS = 20
_KIT_FIX = "For KIT files, set the reader's markers, fiducials and head_shape."


def choose_sensors(info: mne.Info, wanted: str) -> tuple[str, list[str]]:
    """Return one kind of MEG sensor, and the good ones of that kind."""
    picks = mne.pick_types(info, meg=True, ref_meg=False)
    if not len(picks):
        raise erpkit.DataError(
            "The data has no good MEG sensors. Remove virtual-sensors, and measure electrodes."
        )
    groups: dict[str, list[str]] = {kind: [] for kind in KINDS}
    axial = erpkit.axial_gradiometers(info)
    for index in picks:
        name = info.ch_names[index]
        groups["axial" if name in axial else mne.channel_type(info, index)].append(name)
    enough = [kind for kind, names in groups.items() if len(names) >= FEWEST_SENSORS]
    kind = next(iter(enough), "") if wanted == "auto" else wanted
    if kind not in enough:
        counts = ", ".join(f"{len(v)} {KINDS[k]} ({k})" for k, v in groups.items() if v)
        raise erpkit.DataError(
            f"Two dipoles need at least {FEWEST_SENSORS} good {KINDS.get(kind, 'sensors')} of "
            f"one kind, and the data has {counts}. Change sensors, or keep more channels."
        )
    return kind, groups[kind]


def _definitions(info: mne.Info, picks: list[int]) -> list[dict[str, np.ndarray]]:
    # MNE has no public way to its coils' integration points.
    from mne.forward import _create_meg_coils

    channels = [info["chs"][index] for index in picks]
    if not np.isfinite([channel["loc"] for channel in channels]).all():
        raise erpkit.DataError("Some MEG sensors have no position. List them as [channels] bad.")
    return _create_meg_coils(channels, "accurate")


def head_sphere(info: mne.Info) -> tuple[np.ndarray, float]:
    """Return the centre and radius of the sphere that fits the head shape, in metres."""
    try:
        radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="warning")
    except (RuntimeError, ValueError) as error:
        raise erpkit.DataError(
            f"The recording has no digitized head shape to fit a sphere to. {_KIT_FIX}"
        ) from error
    return centre, float(radius)


@functools.cache
def _mni_to_head() -> mne.Transform:
    path = Path(mne.__file__).parent / "data" / "fsaverage" / "fsaverage-trans.fif"
    return mne.transforms.invert_transform(mne.read_trans(path, verbose="error"))


def priors_in_head(mni: tuple[float, float, float]) -> np.ndarray:
    """Return a place in MNI mm and its mirror image in head coordinates: left, then right, in m."""
    x, y, z = np.divide(mni, 1000)
    return mne.transforms.apply_trans(_mni_to_head(), [[-abs(x), y, z], [abs(x), y, z]])


@dataclass(frozen=True)
class Placement:
    """The sensors around the head in one recording, with that recording's projectors."""

    coils: Coils
    centre: np.ndarray
    radius: float
    removed: np.ndarray
    """An orthonormal basis of what the projectors remove, shape (n_sensors, n_projectors)."""

    def project(self, values: np.ndarray) -> np.ndarray:
        """Apply the projectors to shape (..., n_sensors, n_columns)."""
        return values - self.removed @ (self.removed.T @ values) if self.removed.size else values

    def gain(self, position: np.ndarray) -> np.ndarray:
        """Return the projected lead field at a place in head coordinates, shape (n_sensors, 3)."""
        return self.project(lead_field(self.coils, position - self.centre))


def place(
    info: mne.Info, names: list[str], recordings: dict[int, mne.Info]
) -> dict[int, Placement]:
    """Put the sensors `names` of `info` where each recording has them, around the first's head."""
    if any(recording["dev_head_t"] is None for recording in recordings.values()):
        raise erpkit.DataError(f"The head's position in the helmet is unknown. {_KIT_FIX}")
    if any(recording.compensation_grade for recording in recordings.values()):
        raise erpkit.DataError(
            "The sphere model lacks CTF's gradient compensation. Undo it with MNE's "
            "apply_gradient_compensation(0), and save the recording again."
        )
    centre, radius = head_sphere(next(iter(recordings.values())))
    coils = _definitions(info, [info.ch_names.index(name) for name in names])
    points = np.vstack([coil["rmag"] for coil in coils])
    normals = np.vstack([coil["cosmag"] * coil["w"][:, None] for coil in coils])
    starts = np.cumsum([0, *(len(coil["w"]) for coil in coils[:-1])])
    placements = {}
    for number, recording in recordings.items():
        matrix = recording["dev_head_t"]["trans"]
        moved = mne.transforms.apply_trans(matrix, points) - centre
        if (depth := radius - np.linalg.norm(moved, axis=1).min()) > 0.01:
            erpkit.warn(
                f"A sensor lies {depth * 1000:.0f} mm inside the head's sphere, so the sources are "
                "doubtful. Check the head shape and the head's position."
            )
        own = Coils(moved, normals @ matrix[:3, :3].T, starts)
        placements[number] = Placement(own, centre, radius, _removed(recording, names))
    return placements


def _removed(info: mne.Info, names: list[str]) -> np.ndarray:
    vectors = []
    for projector in info["projs"]:
        for row in projector["data"]["data"]:
            weights = dict(zip(projector["data"]["col_names"], row, strict=True))
            vector = np.array([weights.get(name, 0) for name in names], dtype=float)
            if vector.any():
                vectors.append(vector / np.linalg.norm(vector))
    if not vectors:
        return np.zeros((len(names), 0))
    basis, sizes, _ = np.linalg.svd(np.transpose(vectors), full_matrices=False)
    # MNE's own limit for projectors that repeat each other.
    return basis[:, sizes > 0.01 * sizes[0]]
