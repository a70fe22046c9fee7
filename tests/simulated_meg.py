"""Simulated auditory fields in real helmets, computed with MNE's forward model."""

from __future__ import annotations

import mne
import numpy as np
import pandas as pd

SFREQ = 200
TIMES = np.arange(-20, 61) / SFREQ
TRUTH = np.array([[-50, 14, 56], [47, 5, 58]]) / 1000
DIRECTIONS = np.array([[0.1, -0.5, -0.8], [0, -0.3, -0.9]])


def bump(centre, width=0.02):
    return np.exp(-0.5 * ((TIMES - centre) / width) ** 2)


WAVES = 1e-9 * np.array([40 * bump(0.1) - 20 * bump(0.2), 30 * bump(0.095) + 15 * bump(0.23)])


def helmets(data):
    """Return a Vectorview and a KIT helmet with no projectors, around the same real head."""
    vectorview = mne.io.read_info(data / "meg-auditory/auditory-ave.fif", verbose="error")
    kit = mne.io.read_raw_kit(data / "vendor/kit/test.sqd", stim=None, verbose="error").info
    infos = {}
    for name, source in ("vectorview", vectorview), ("kit", kit):
        source = mne.pick_info(source, mne.pick_types(source, meg=True, ref_meg=True, exclude=[]))
        info = infos[name] = mne.create_info(source.ch_names, SFREQ)
        with info._unlock():
            info.update(chs=source["chs"], dig=vectorview["dig"])
        info["dev_head_t"] = vectorview["dev_head_t"]
    shift = mne.transforms.translation(0, 0.015, 0.05)
    infos["kit"]["dev_head_t"] = mne.Transform("meg", "head", shift)
    return infos


def centre_of(info):
    return mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")[1]


def forward(info, places):
    """Return MNE's lead field, (n_channels, n_places, 3), which is zero on reference sensors."""
    sphere = mne.make_sphere_model(centre_of(info), None, verbose="error")
    points = {"rr": places, "nn": np.tile([0.0, 0, 1], (len(places), 1))}
    space = mne.setup_volume_source_space(pos=points, verbose="error")
    solution = mne.make_forward_solution(
        info, None, space, sphere, eeg=False, ignore_ref=True, verbose="error"
    )["sol"]
    lead = np.zeros((info["nchan"], len(places), 3))
    rows = [info.ch_names.index(name) for name in solution["row_names"]]
    lead[rows] = solution["data"].reshape(len(rows), -1, 3)
    return lead


def patterns(info, places=TRUTH, lead=None):
    """Return the fields of two tangential dipoles of 1 Am, shape (n_channels, 2)."""
    radial = places - centre_of(info)
    along = np.cross(np.cross(radial, DIRECTIONS), radial)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    return np.einsum("csk,sk->cs", forward(info, places) if lead is None else lead, along)


def trials(info, fields, count=12, seed=0, noise=0.2):
    """Return epochs of WAVES in white noise of 100 fT or 40 fT/cm, times `noise`."""
    sizes = noise * np.where(np.array(info.get_channel_types()) == "grad", 40e-13, 100e-15)
    shape = count, info["nchan"], len(TIMES)
    data = fields @ WAVES + sizes[:, None] * np.random.default_rng(seed).normal(size=shape)
    events = np.column_stack([np.arange(count) * 200 + 50, np.zeros(count), np.ones(count)])
    return mne.EpochsArray(
        data, info, events.astype(int), TIMES[0], {"tone": 1},
        metadata=pd.DataFrame({"number": range(count)}), proj=False, verbose="error",
    )  # fmt: skip


def moved(info, metres):
    """Return a copy with the head shifted in the helmet."""
    info = info.copy()
    matrix = mne.transforms.translation(*metres) @ info["dev_head_t"]["trans"]
    info["dev_head_t"] = mne.Transform("meg", "head", matrix)
    return info
