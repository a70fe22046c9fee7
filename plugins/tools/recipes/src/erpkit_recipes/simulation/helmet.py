"""A head in a helmet of axial gradiometers, with MNE's spherical forward model."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import resources

import mne
import numpy as np
from numpy.typing import ArrayLike

N_SENSORS = 160
# Half the helmet's width, length and height in metres. Its centre is the device's origin.
_HELMET = np.array([0.108, 0.125, 0.118])
# The sensors reach this far below the centre, as a share of the height, except over the face.
_RIM, _BROW = -0.5, 0.05
_SHAPE_POINTS, _PEN_ERROR = 150, 0.001
_SCATTERED, _CORTEX = 120, (0.04, 0.07)


@dataclass(frozen=True)
class MegHead:
    """MNE's bundled fsaverage scalp at one person's size. Places are in head coordinates."""

    shape: mne.channels.DigMontage
    """The fiducials and the head shape, as digitised."""
    centre: np.ndarray
    """The centre of the spherical conductor."""
    from_mni: np.ndarray
    """The affine map from MNI coordinates, shape (4, 4)."""

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> MegHead:
        """Return a head whose size has an SD of 3%, digitised with errors of 1 mm."""
        folder = resources.files("mne") / "data" / "fsaverage"
        to_mni = mne.read_trans(str(folder / "fsaverage-trans.fif"), verbose="error")["trans"]
        from_mni = np.diag([*[rng.normal(1, 0.03)] * 3, 1]) @ np.linalg.inv(to_mni)
        surface = mne.read_bem_surfaces(str(folder / "fsaverage-head.fif"), verbose="error")[0]
        scalp = mne.transforms.apply_trans(from_mni, surface["rr"])
        scalp = scalp[scalp[:, 2] > 0]  # Above the plane of the ears and the nasion.
        # |x|² = 2 x·centre + a constant, on a sphere.
        design = np.column_stack([2 * scalp, np.ones(len(scalp))])
        centre = np.linalg.lstsq(design, (scalp**2).sum(axis=1))[0][:3]
        marks = mne.io.read_fiducials(str(folder / "fsaverage-fiducials.fif"), verbose="error")[0]
        lpa, nasion, rpa = mne.transforms.apply_trans(from_mni, [mark["r"] for mark in marks])
        points = rng.normal(rng.choice(scalp, _SHAPE_POINTS, replace=False), _PEN_ERROR)
        shape = mne.channels.make_dig_montage(None, nasion, lpa, rpa, points, coord_frame="head")
        return cls(shape, centre, from_mni)

    def place(self, mni: ArrayLike) -> np.ndarray:
        """Return where MNI coordinates, in metres, lie in this head."""
        return np.asarray(mne.transforms.apply_trans(self.from_mni, mni))

    def tangential(self, places: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the unit vectors along the part of each direction that MEG can see."""
        radial = _unit(places - self.centre)
        return _unit(directions - radial * (directions * radial).sum(axis=1, keepdims=True))

    def in_helmet(self, rng: np.random.Generator, sfreq: float) -> mne.Info:
        """Return a recording's info, with the head off centre by SDs of 3 mm and 3°."""
        info = mne.create_info([f"MEG {n + 1:03}" for n in range(N_SENSORS)], sfreq, "mag")
        # CTF's coil has KIT's baseline of 50 mm. mne-bids writes KIT's only from a KIT file.
        for channel, frame in zip(info["chs"], _sensors(), strict=True):
            channel.update(loc=frame, coil_type=mne.io.constants.FIFF.FIFFV_COIL_CTF_GRAD)
        to_head = mne.transforms.rotation(*rng.normal(0, np.radians(3), 3))
        to_head[:3, 3] = rng.normal(self.centre, 0.003)
        info["dev_head_t"] = mne.Transform("meg", "head", to_head)
        info["line_freq"] = 50
        return info.set_montage(self.shape, verbose="error")

    def field(self, info: mne.Info, places: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return tesla for each A·m, shape (n_channels, n_dipoles)."""
        sphere = mne.make_sphere_model(self.centre, None, verbose="error")
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": directions}, verbose="error")
        forward = mne.make_forward_solution(info, None, space, sphere, eeg=False, verbose="error")
        gain = forward["sol"]["data"].reshape(N_SENSORS, len(places), 3)
        return np.asarray(np.einsum("cdk,dk->cd", gain, directions))

    def scattered(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the places and directions of dipoles all over the cortex, for the background."""
        outward, directions = _unit(rng.normal(size=(2, _SCATTERED, 3)))
        outward[:, 2] = np.where(outward[:, 2] < -0.3, -outward[:, 2], outward[:, 2])
        return self.centre + outward * rng.uniform(*_CORTEX, (_SCATTERED, 1)), directions


def _sensors() -> np.ndarray:
    """Return each sensor's place and three axes in the device, shape (N_SENSORS, 12)."""
    # A Fibonacci spiral from the top, with just enough spare points for those lost to the face.
    for count in range(N_SENSORS, 2 * N_SENSORS):
        turns = np.arange(count) * np.pi * (3 - np.sqrt(5))
        z = 1 - (1 - _RIM) * (np.arange(count) + 0.5) / count
        x, y = np.sqrt(1 - z**2) * [np.cos(turns), np.sin(turns)]
        points = np.column_stack([x, y, z])[(z > _BROW) | (y < 0.65)]
        if len(points) >= N_SENSORS:
            break
    points = points[:N_SENSORS]
    normal = _unit(points / _HELMET)
    across = _unit(np.cross([0, 0, 1], normal))
    return np.hstack([points * _HELMET, across, np.cross(normal, across), normal])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
