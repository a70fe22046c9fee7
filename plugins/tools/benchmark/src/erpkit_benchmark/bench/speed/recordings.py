"""Simulated recordings of the size of Mahajan et al. (2017), and study files for them."""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path

import numpy as np

import erpkit
from erpkit_recipes import simulation
from erpkit_rest import Rest

SFREQ = 256
CAPS = ("16", "32", "64")
_STUDY = """\
simulated = true

[data]
path = "sub-{{subject}}_raw.fif"

[conditions]
deviant = "deviant"
standard = "standard"

[contrasts]
mmn = "deviant - standard"

[epochs]
window = [-0.1, 0.7]

[features.mmn]
use = "mean-amplitude"
channels = ["Fz"]
window = {window}

[pipeline]
preprocess = [{{ use = "filter", low = 0.1, high = 30 }}]
{stages}
"""
_REJECT = 'reject = [{ use = "amplitude", limit = 100 }]\n'
_ONE = _REJECT + 'reference = "rest"\nelectrodes = "64"'
_NINE = """
[compare]
reference = ["linked-mastoids", "average", "rest"]
electrodes = ["16", "32", "64"]
"""


def simulate(folder: Path, subjects: int, trials: int, seed: int) -> float:
    """Write FIF files of 66 channels, and REST's matrices. Return one's size in float64, in MB."""
    folder.mkdir()
    head = simulation.Head.wearing(eyes=False)
    info, times = head.info(SFREQ), np.arange(SFREQ // 2) / SFREQ
    source = head.field([(-0.55, 0, 0.1), (0.55, 0, 0.1)], [(0, 0.5, 0.85)] * 2).sum(axis=1)
    mmn = np.outer(-3e-6 * source / source.max(), simulation.bump(times, 0.19, 0.08))
    for number, rng in enumerate(np.random.default_rng(seed).spawn(subjects), 1):
        labels = simulation.oddball(rng, ["deviant"] * (trials * 3 // 20 + 1))[:trials]
        onsets = simulation.onsets(rng, len(labels), (0.76, 0.86), SFREQ)
        length = onsets[-1] + 2 * SFREQ
        data = simulation.background(rng, head.scattered_field(rng), length, SFREQ, 12e-6)
        simulation.add_responses(data, mmn, onsets[labels == "deviant"])
        simulation.add_blinks(rng, data, head.blink_pattern(), SFREQ)
        data += rng.normal(0, 0.01, (len(data), 1))  # A BioSemi electrode's offset, in volts.
        simulation.as_raw(data, info, onsets, labels).save(folder / f"sub-{number:02}_raw.fif")
    matrices = {}
    for size in CAPS:
        cap = [name for name in head.names if name in erpkit.montage_positions(f"biosemi{size}")]
        matrices[size] = Rest().matrix(info, cap)[:, [head.names.index(name) for name in cap]]
    np.savez(folder / "rest.npz", allow_pickle=False, **matrices)
    return data.nbytes / 1e6


def repeat(source: Path, folder: Path, subjects: int) -> Path:
    """Fill a folder with this many subjects, taking the files of `source` in turn."""
    folder.mkdir()
    files, links = sorted(source.glob("sub-*")), {folder / "rest.npz": source / "rest.npz"}
    for number in range(subjects):
        file = files[number % len(files)]
        links[folder / re.sub(r"\d+", f"{number + 1:02}", file.name, count=1)] = file
    for link, file in links.items():
        try:
            os.link(file, link)
        except OSError:
            shutil.copyfile(file, link)
    return folder


def study(folder: Path, variants: int, window: tuple[float, float] = (0.15, 0.25)) -> Path:
    """Write a study file of one variant, or of the fewest nines that make `variants`."""
    stages = _ONE if variants == 1 else _REJECT + _NINE
    if variants > 9:
        limits = range(50, 50 + -(-variants // 9))
        lines = [f'{limit}uV = [{{ use = "amplitude", limit = {limit} }}]' for limit in limits]
        stages = "\n".join([_NINE, "[compare.reject]", *lines])
    file = folder / "study.toml"
    file.write_text(_STUDY.format(window=list(window), stages=stages), "utf-8")
    return file
