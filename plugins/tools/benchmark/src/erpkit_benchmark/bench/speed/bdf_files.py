"""Simulated BioSemi recordings, written a second at a time, and study files for them."""

from __future__ import annotations

from pathlib import Path

import mne
import numpy as np

from erpkit_recipes import simulation
from erpkit_rest import Rest

SFREQ = 2048
# The brain's activity is simulated at this rate, and joined by straight lines.
_SLOW = 256
_FACTOR = SFREQ // _SLOW
# BioSemi's step, in volts.
_STEP = 1e-6 / 32
_CMS_IN_RANGE = 1 << 20
_SOURCES = 60
_STUDY = """\
simulated = true

[data]
path = "sub-{{subject}}.bdf"

[channels]
{channels}

[conditions]
deviant = 2
standard = 1

[contrasts]
mmn = "deviant - standard"

[epochs]
window = [-0.1, 0.7]

[features.mmn]
use = "mean-amplitude"
channels = ["{site}"]
window = [0.15, 0.25]

[pipeline]
preprocess = [
    {{ use = "resample", rate = 256 }},
    {{ use = "filter", low = 0.1, high = 30 }},{ica}
]
reject = [{{ use = "amplitude", limit = {limit} }}]
{stages}
"""
# With one eye channel, erpkit and the script look for the same components.
_CHANNELS = """\
montage = "biosemi64"
eog = ["SO1"]
misc = ["IO1", "LO1", "LO2"]
drop = ["EXG7", "EXG8"]"""
_REFERENCES = 'electrodes = "64"\n\n[compare]\nreference = ["linked-mastoids", "average", "rest"]'


def simulate(folder: Path, subjects: int, seconds: int, seed: int) -> None:
    """Write files of 64 electrodes, 8 external inputs and Status, and REST's matrix."""
    folder.mkdir()
    head = simulation.Head.wearing()
    for number, rng in enumerate(np.random.default_rng(seed).spawn(subjects), 1):
        signal, status = _session(rng, head, seconds)
        unused = np.zeros((2, signal.shape[1]))
        names = [*head.names, "EXG7", "EXG8"]
        write(folder / f"sub-{number:02}.bdf", names, np.vstack([signal, unused]), status, rng)
    cap = head.names[:64]
    info = mne.create_info(cap, _SLOW, "eeg").set_montage("biosemi64")
    np.savez(folder / "rest.npz", allow_pickle=False, **{"64": Rest().matrix(info, cap)})


def simulate_dense(folder: Path, seconds: int, tiles: int, seed: int) -> None:
    """Write one file of 128 electrodes and Status, in which `seconds` repeat `tiles` times."""
    head = simulation.Head.wearing("biosemi128", mastoids=False, eyes=False)
    rng = np.random.default_rng(seed)
    write(folder / "sub-01.bdf", head.names, *_session(rng, head, seconds), rng, tiles)


def _session(
    rng: np.random.Generator, head: simulation.Head, seconds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return volts at the slow rate, shape (n_channels, n_times), and Status at the full rate."""
    length, trials = seconds * _SLOW + 1, int((seconds - 4) / 0.83)
    # Each source waxes and wanes. ICA could not separate Gaussian ones, and would never converge.
    sources = simulation.pink(rng, _SOURCES, length, _SLOW)
    sources *= np.exp(0.5 * simulation.pink(rng, _SOURCES, length, _SLOW, exponent=4))
    signal = head.scattered_field(rng, _SOURCES) @ sources
    signal *= 12e-6 / signal.std()

    labels = simulation.oddball(rng, ["deviant"] * (trials * 3 // 20 + 1))[:trials]
    onsets = simulation.onsets(rng, len(labels), (0.76, 0.86), _SLOW)
    source = head.field([(-0.55, 0, 0.1), (0.55, 0, 0.1)], [(0, 0.5, 0.85)] * 2).sum(axis=1)
    course = simulation.bump(np.arange(_SLOW // 2) / _SLOW, 0.19, 0.08)
    mmn = np.outer(-3e-6 * source / source.max(), course)
    simulation.add_responses(signal, mmn, onsets[labels == "deviant"])
    simulation.add_blinks(rng, signal, head.blink_pattern(), _SLOW, per_minute=12)
    # Electrodes' offsets of some 10 mV, which wander by about 5 µV a second at most.
    signal += rng.normal(0, 0.01, (len(signal), 1))
    wander = np.sin(np.linspace(0, 2 * np.pi, length))
    signal += np.outer(rng.normal(0, 0.3e-6 * seconds, len(signal)), wander)

    # No trigger lies midway between two samples at 256 Hz, where either would be right.
    starts = onsets * _FACTOR + rng.integers(-3, 4, len(onsets))
    status = np.full(seconds * SFREQ, _CMS_IN_RANGE)
    status[starts[:, None] + np.arange(16)] += np.where(labels == "deviant", 2, 1)[:, None]
    return signal, status


def write(
    file: Path,
    names: list[str],
    signal: np.ndarray,
    status: np.ndarray,
    rng: np.random.Generator,
    tiles: int = 1,
) -> None:
    """Write `signal` at the full rate, with the amplifier's noise and the mains, `tiles` times."""
    seconds, header = len(status) // SFREQ, _header(names, tiles * len(status) // SFREQ)
    # Each second takes its noise from another place in this, which is quicker than drawing it.
    noise = rng.normal(0, 2e-6 / _STEP, (len(names), 16 * SFREQ))
    mains = np.sin(2 * np.pi * 50 * np.arange(SFREQ) / SFREQ)
    mains = np.outer(rng.normal(0, 5e-6 / _STEP, len(names)), mains)
    shares = np.arange(_FACTOR) / _FACTOR
    words = np.empty((len(names) + 1, SFREQ), "<i4")
    packed = np.empty((words.size, 3), np.uint8)
    with file.open("w+b") as stream:
        stream.write(header)
        for second, place in enumerate(rng.integers(15 * SFREQ, size=seconds)):
            slow = signal[:, second * _SLOW : (second + 1) * _SLOW + 1] / _STEP
            fast = np.dstack([slow[:, :-1], slow[:, 1:]]) @ np.array([1 - shares, shares])
            words[:-1] = fast.reshape(len(names), SFREQ) + noise[:, place : place + SFREQ] + mains
            words[-1] = status[second * SFREQ : (second + 1) * SFREQ]
            for byte in range(3):
                packed[:, byte] = words.view(np.uint8).ravel()[byte::4]
            stream.write(packed.data)
        if tiles > 1:
            stream.seek(len(header))
            tile = stream.read()
            stream.writelines([tile] * (tiles - 1))


def _header(names: list[str], records: int) -> bytes:
    """Lay out the fields of https://www.biosemi.com/faq/file_format.htm, for records of 1 s."""
    count, low, high = len(names) + 1, -(2**23), 2**23 - 1
    whole = [("BIOSEMI", 7), ("Simulated", 80), ("Simulated", 80), ("01.01.20", 8), ("00.00.00", 8)]
    whole += [(str(256 * (count + 1)), 8), ("24BIT", 44), (str(records), 8), ("1", 8)]
    text = "".join(value.ljust(width) for value, width in whole) + f"{count:<4}"
    text += "".join(f"{name:<16}" for name in [*names, "Status"])
    for electrode, status, width in (
        ("Active Electrode", "Triggers and Status", 80),
        ("uV", "Boolean", 8),
        (-262144, low, 8),
        (262143, high, 8),
        (low, low, 8),
        (high, high, 8),
        ("HP:DC; LP:417 Hz", "No filtering", 80),
        (SFREQ, SFREQ, 8),
        ("", "", 32),
    ):
        text += f"{electrode:<{width}}" * len(names) + f"{status:<{width}}"
    return b"\xff" + text.encode("ascii")


def study(folder: Path, components: int = 0, limit: int = 100) -> Path:
    """Write the study of three references, with an ICA if there are `components`."""
    ica = f'\n    {{ use = "ica", components = {components} }},' if components else ""
    text = _STUDY.format(channels=_CHANNELS, site="Fz", ica=ica, limit=limit, stages=_REFERENCES)
    file = folder / ("study-ica.toml" if components else "study.toml")
    file.write_text(text, "utf-8")
    return file


def dense_study(folder: Path) -> Path:
    """Write the study of 128 electrodes, which has no mastoids. C21 is at Fz."""
    channels, stages = 'montage = "biosemi128"', '\n[compare]\nreference = ["average", "rest"]'
    file = folder / "study.toml"
    text = _STUDY.format(channels=channels, site="C21", ica="", limit=100, stages=stages)
    file.write_text(text, "utf-8")
    return file
