"""A simulated MEG recording, on which ``erpkit check-plugin`` checks the method."""

from __future__ import annotations

import mne
import numpy as np

from erpkit_virtual_sensors import head

SENSORS = 48
CENTRE = np.array([0, 0.01, 0.04])


def auditory_fields(raw: mne.io.BaseRaw, prior: tuple[float, float, float]) -> mne.io.BaseRaw:
    """Return magnetometers that see an M100 from near both priors after each event of `raw`."""
    # A golden-angle spiral covers the top of a sphere evenly.
    height, turn = np.linspace(-0.2, 0.98, SENSORS), 2.4 * np.arange(SENSORS)
    ring = np.sqrt(1 - height**2)
    normals = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    info = mne.create_info([f"MEG{n:02}" for n in range(SENSORS)], raw.info["sfreq"], "mag")
    info["dev_head_t"] = mne.Transform("meg", "head")
    for channel, normal, angle in zip(info["chs"], normals, turn, strict=True):
        east = np.array([-np.sin(angle), np.cos(angle), 0])
        channel["loc"][:] = np.r_[CENTRE + 0.11 * normal, east, np.cross(normal, east), normal]
    shape = mne.channels.make_dig_montage(
        nasion=[0, 0.09, 0], lpa=[-0.08, 0, 0], rpa=[0.08, 0, 0],
        hsp=CENTRE + 0.09 * normals, coord_frame="head",
    )  # fmt: skip
    info.set_montage(shape)
    placement = head.place(info, info.ch_names, {0: info})[0]
    places = head.priors_in_head(prior) + 0.003
    field = np.sum([placement.gain(place) @ [0, -20e-9, -30e-9] for place in places], axis=0)
    lags = raw.times - raw.annotations.onset[:, None]
    m100 = np.exp(-0.5 * ((lags - 0.1) / 0.02) ** 2).sum(axis=0)
    noise = np.random.default_rng(0).normal(0, 50e-15, (SENSORS, raw.n_times))
    return mne.io.RawArray(np.outer(field, m100) + noise, info).set_annotations(raw.annotations)
