"""Continuous noise, simulated or recorded, and the known response that is laid in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_recipes.simulation import Head, add_blinks, add_responses, background, bump, pink

SFREQ, SECONDS = 250, 80
WINDOW = -0.2, 0.8
EVENT = "response"
FAULTS = {
    "blinks": "20 blinks a minute, of about 200 µV on the forehead.",
    "bad-channels": "One flat, one hissing (100 µV) and one loose (200 µV) electrode, unmarked.",
    "drift": "Slow drift of 100 µV at each electrode.",
    "mains": "50 Hz hum of 10 to 50 µV, by electrode.",
}
# Each peak's dipole (place, direction), latency and width in s, and largest potential in V.
_PEAKS = (
    ((0, 0.1, 0.5), (0, 0.3, 1), 0.10, 0.04, -5e-6),
    ((0, -0.2, 0.4), (0, -0.5, 1), 0.38, 0.22, 10e-6),
)
_MOST_RECORDINGS, _FEWEST_CHANNELS = 20, 4


def simulated_noise(rng: np.random.Generator, faults: Sequence[str]) -> mne.io.BaseRaw:
    """Return 10 µV of 1/f noise at 32 electrodes and 4 eye channels, with some `FAULTS`."""
    head, n = Head.wearing("biosemi32", mastoids=False), SFREQ * SECONDS
    data = background(rng, head.scattered_field(rng), n, SFREQ, 10e-6)
    times = np.arange(n) / SFREQ
    if "blinks" in faults:
        add_blinks(rng, data, head.blink_pattern(), SFREQ, per_minute=20)
    if "drift" in faults:
        hertz = np.geomspace(0.01, 0.2, 12)[:, None]
        waves = np.exp(2j * np.pi * hertz * times) / hertz
        drift = (rng.normal(size=(len(data), 2 * len(hertz))).view(complex) @ waves).real
        data += 100e-6 * drift / drift.std(axis=1, keepdims=True)
    if "mains" in faults:
        hum = np.sin(2 * np.pi * (50 * times + rng.random()))
        data += np.outer(rng.uniform(10e-6, 50e-6, len(data)), hum)
    return mne.io.RawArray(data, head.info(SFREQ), verbose="error")


def spoil_channels(rng: np.random.Generator, raw: mne.io.BaseRaw) -> None:
    """Spoil three electrodes in place. The flat and the loose one lose the response too."""
    flat, hissing, loose = rng.permutation(mne.pick_types(raw.info, eeg=True))[:3]
    raw[[flat], :] = 0.0
    raw[[hissing], :] = raw.get_data([hissing]) + rng.normal(0, 100e-6, raw.n_times)
    raw[[loose], :] = 200e-6 * pink(rng, 1, raw.n_times, raw.info["sfreq"])


def response(info: mne.Info) -> mne.Evoked:
    """Return an N1 and a P3 as they reach the channels that have a position."""
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    eeg, placed = mne.pick_types(info, eeg=True), _placed(info)
    centre, radius = erpkit.fit_sphere(points[eeg])
    outward = points[placed] - centre
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    head = Head([info.ch_names[row] for row in np.flatnonzero(placed)], outward, centre, radius)
    first, last = (round(edge * info["sfreq"]) for edge in WINDOW)
    times = np.arange(first, last + 1) / info["sfreq"]
    data = np.zeros((info["nchan"], len(times)))
    for place, direction, latency, width, height in _PEAKS:
        pattern = head.field(place, direction)
        data[placed] += height * pattern / abs(pattern).max() * bump(times, latency, width)
    return mne.EvokedArray(data, info, times[0], baseline=(None, 0), verbose="error")


def _placed(info: mne.Info) -> np.ndarray:
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    return np.isfinite(points).all(axis=1) & points.any(axis=1)


def draw_onsets(rng: np.random.Generator, raw: mne.io.BaseRaw) -> np.ndarray:
    """Return samples 1.1 to 1.5 s apart, which owe nothing to the recording's own events."""
    seconds = np.cumsum(rng.uniform(1.1, 1.5, SECONDS))
    return np.round(seconds[seconds < raw.times[-1] - 2] * raw.info["sfreq"]).astype(int)


def planted(
    noise: mne.io.BaseRaw, truth: mne.Evoked, onsets: np.ndarray, sign: int = 1
) -> mne.io.BaseRaw:
    """Return a copy of the noise with the response, and an event, at each onset."""
    raw, data = noise.copy(), noise.get_data()
    add_responses(data, sign * truth.data, onsets + truth.first)
    raw[:, :] = data
    raw.annotations.append(raw.first_time + onsets / raw.info["sfreq"], 0, EVENT)
    return raw


@dataclass(frozen=True)
class Recordings:
    """The recordings of a study that can serve as noise."""

    usable: list[erpkit.StudyRecording]

    @classmethod
    def of(cls, file: Path) -> Recordings:
        """Look at up to 20 recordings, spread over the study, and warn of those left out."""
        found = erpkit.study_recordings(erpkit.load_study(file))
        usable, problems = [], []
        for recording in found[:: max(1, -(-len(found) // _MOST_RECORDINGS))]:
            try:
                _opened(recording)
                usable.append(recording)
            except erpkit.ErpkitError as error:
                problems.append(f"{recording.source.recording.path.name}: {error}")
        if not usable:
            raise erpkit.DataError(
                f"{file}: no recording can serve as noise. Use another study, or leave out "
                f"--study. {''.join(problems[:1])}"
            )
        for problem in problems:
            erpkit.warn(f"Left out {problem}")
        return cls(usable)

    def draw(self, rng: np.random.Generator, repeat: int) -> mne.io.BaseRaw:
        """Return a stretch of the next recording, with its breaks and bad spans but no events."""
        raw = _opened(self.usable[repeat % len(self.usable)])
        start = rng.uniform(0, max(raw.times[-1] - SECONDS, 0))
        raw.crop(start, min(start + SECONDS, raw.times[-1])).load_data()
        if raw.info["sfreq"] > 1.05 * SFREQ:
            raw.resample(SFREQ)
        marks = [text.lower() for text in raw.annotations.description]
        kept = "bad", "edge", erpkit.BREAK.lower()
        raw.annotations.delete([n for n, text in enumerate(marks) if not text.startswith(kept)])
        return raw


def _opened(recording: erpkit.StudyRecording) -> mne.io.BaseRaw:
    """Return the good EEG channels that have a position, and the eye and heart channels."""
    raw, kind = recording.open()
    if not isinstance(raw, mne.io.BaseRaw):
        raise erpkit.DataError(f"It holds {kind}, and the suite needs continuous data.")
    if raw.n_times < SECONDS * raw.info["sfreq"]:
        raise erpkit.DataError(f"It lasts {raw.times[-1]:.0f} s, and the suite needs {SECONDS}.")
    eeg = [row for row in mne.pick_types(raw.info, eeg=True) if _placed(raw.info)[row]]
    if len(eeg) < _FEWEST_CHANNELS:
        raise erpkit.DataError(
            f"It has under {_FEWEST_CHANNELS} good EEG channels with a position. If it is EEG, "
            "set [channels] montage."
        )
    return raw.pick(sorted([*eeg, *mne.pick_types(raw.info, eog=True, ecg=True)]))
