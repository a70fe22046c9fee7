"""Run a preprocessor on a recording, and score the average that comes of it."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np

import erpkit
from erpkit_benchmark.bench import cleaning_data
from erpkit_benchmark.bench.cleaning_data import EVENT, FAULTS, WINDOW, Recordings
from erpkit_benchmark.bench.entrants import reason
from erpkit_benchmark.bench.scenario import TIME, Case, Metric, Scenario, Scored

ERROR = Metric("error", "The RMS of the average less the true response, over the EEG.", "uV")
DISTORTION = Metric(
    "distortion", "The RMS change to the response itself, as a share of the response's RMS.", "%"
)
NOISE = Metric("noise", "The RMS of the noise in the average.", "uV", leaderboard=False)
KEPT = Metric("trials_kept", "The share of trials in the average.", better=None, leaderboard=False)


@dataclass(frozen=True)
class Cleaned:
    """The average of a recording after a preprocessor."""

    average: mne.Evoked
    kept: float
    note: str


class Noisy(Scenario):
    """A response in simulated noise with faults, or in a study's recordings."""

    suite = "cleaning"
    repeats = 3

    def __init__(
        self, name: str, faults: tuple[str, ...] = (), recordings: Recordings | None = None
    ) -> None:
        self.name, self.faults, self.recordings = name, faults, recordings
        plain = "The study's recordings." if recordings else "Background activity alone."
        self.description = " ".join(FAULTS[fault] for fault in faults) or plain
        self.metrics = (ERROR, KEPT, TIME) if faults else (ERROR, DISTORTION, NOISE, KEPT)
        self.quick_repeats = 0 if len(faults) == 1 else 2
        if recordings:
            self.repeats = 10

    def simulate(self, rng: np.random.Generator, repeat: int) -> Case:
        """Return the recording and, for `DISTORTION`, its twin with the response inverted."""
        if self.recordings:
            noise = self.recordings.draw(rng, repeat)
        else:
            noise = cleaning_data.simulated_noise(rng, self.faults)
        truth, onsets = cleaning_data.response(noise.info), cleaning_data.draw_onsets(rng, noise)
        signs = (1, -1) if DISTORTION in self.metrics else (1,)
        raws = [cleaning_data.planted(noise, truth, onsets, sign) for sign in signs]
        if "bad-channels" in self.faults:
            cleaning_data.spoil_channels(rng, raws[0])
        return Case(raws, truth.pick("eeg"))

    def run(self, method: erpkit.Preprocessor, data: list[mne.io.BaseRaw]) -> list[Cleaned]:
        """Clean and average each recording by itself."""
        return [clean(method, raw) for raw in data]

    def score(self, output: list[Cleaned], truth: mne.Evoked) -> Scored:
        """Compare the averages with the response."""
        upright, *inverted = (_like(truth, cleaned.average) for cleaned in output)
        values = {ERROR.name: 1e6 * _rms(upright - truth.data), KEPT.name: output[0].kept}
        if inverted:
            # Hagerman and Olofsson (2004): the noise cancels in the twins' difference, and the
            # response in their sum.
            passed = (upright - inverted[0]) / 2
            values[DISTORTION.name] = round(100 * _rms(passed - truth.data) / _rms(truth.data), 6)
            values[NOISE.name] = 1e6 * _rms((upright + inverted[0]) / 2)
        return Scored(values, note=output[0].note)


def clean(method: erpkit.Preprocessor, raw: mne.io.BaseRaw) -> Cleaned:
    """Apply a method to the recording or, if it refuses that, to its epochs."""
    total, notes = np.sum(raw.annotations.description == EVENT), []
    try:
        out = method.apply(raw.copy())
    except Exception as refusal:
        try:
            out = method.apply(_epochs(raw))
        except Exception as error:
            if reason(error) == reason(refusal):
                raise
            both = f"on epochs: {reason(error)} On continuous data: {reason(refusal)}"
            raise erpkit.DataError(both) from error
        notes.append(f"run on epochs, as continuous data gave: {reason(refusal)}")
    if not isinstance(out, mne.io.BaseRaw | mne.BaseEpochs):
        raise erpkit.DataError(f"apply must return Raw or Epochs, and gave {type(out).__name__}.")
    if out.info["bads"]:
        notes.append(f"followed by interpolate, for {', '.join(out.info['bads'])}")
        out = erpkit.find_method("interpolate", "preprocessor")().apply(out)
    epochs = _epochs(out) if isinstance(out, mne.io.BaseRaw) else out
    if not len(epochs):
        raise erpkit.DataError("No trial was left.")
    return Cleaned(epochs.average("all"), len(epochs) / total, "; ".join(notes))


def _epochs(raw: mne.io.BaseRaw) -> mne.Epochs:
    events, names = mne.events_from_annotations(raw, {EVENT: 1})
    return mne.Epochs(raw, events, names, *WINDOW, preload=True, proj=False)


def _like(truth: mne.Evoked, average: mne.Evoked) -> np.ndarray:
    """Return the average at the truth's channels and times, less its baseline."""
    from scipy.interpolate import CubicSpline

    if lost := [name for name in truth.ch_names if name not in average.ch_names]:
        raise erpkit.DataError(f"It removed {erpkit.listing(lost)}, and every electrode is scored.")
    if abs(average.times[[0, -1]] - truth.times[[0, -1]]).max() > 1.5 / average.info["sfreq"]:
        raise erpkit.DataError(f"Its epochs no longer run from {WINDOW[0]} to {WINDOW[1]} s.")
    data = average.data[[average.ch_names.index(name) for name in truth.ch_names]]
    if not np.isfinite(data).all():
        raise erpkit.DataError("The average holds values that are not numbers.")
    data = CubicSpline(average.times, data, axis=1)(truth.times.clip(*average.times[[0, -1]]))
    return data - data[:, truth.times <= 0].mean(axis=1, keepdims=True)


def _rms(data: np.ndarray) -> float:
    return float(np.sqrt(np.mean(data**2)))
