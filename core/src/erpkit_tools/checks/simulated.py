"""The small simulated oddball on which methods are checked."""

from __future__ import annotations

import contextlib
import functools
import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import mne
import numpy as np

import erpkit

if TYPE_CHECKING:
    from collections.abc import Iterator


CHANNELS = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 M1 M2".split()  # noqa: SIM905
SFREQ, TRIALS, SUBJECTS, WINDOW = 125, 40, 6, (-0.2, 0.8)
CONDITIONS = ("standard", "target")
Change = Literal["", "reordered", "spoiled"]


def recording(subject: int = 0) -> mne.io.BaseRaw:
    """Return an N100 in every trial and a P300 in the targets, in noise and with three blinks."""
    return _recording(subject).copy()


@functools.cache
def _recording(subject: int) -> mne.io.BaseRaw:
    rng, places = np.random.default_rng(subject), erpkit.montage_positions("standard_1005")
    points = np.array([places[name] for name in CHANNELS])
    onsets = 1 + 1.2 * np.arange(TRIALS)
    labels = rng.permutation(["standard", "target"] * (TRIALS // 2))
    times = np.arange(round((onsets[-1] + 2) * SFREQ)) / SFREQ
    near = np.exp(-((np.linalg.norm(points[:, None] - points, axis=2) / 0.08) ** 2))

    def wave(channel: str, peaks: np.ndarray, width: float, size: float) -> np.ndarray:
        peaks = rng.normal(peaks, 0.01)
        bumps = np.exp(-0.5 * ((times - peaks[:, None]) / width) ** 2)
        return np.outer(near[CHANNELS.index(channel)], rng.normal(size, 1, len(peaks)) @ bumps)

    data = (near + np.eye(len(near))) @ rng.laplace(0, 1.2, (len(near), len(times)))
    data += wave("Cz", onsets + 0.1, 0.025, -6) + wave("Fz", onsets + 0.2, 0.03, 4)
    data += wave("Pz", onsets[labels == "target"] + 0.35, 0.06, 12)
    blinks = wave("Fp1", onsets[3::14] + 0.65, 0.05, 150)
    eye = blinks[0] + rng.normal(0, 3, len(times))
    info = mne.create_info([*CHANNELS, "EOG"], SFREQ, [*["eeg"] * len(CHANNELS), "eog"])
    sites = {name: places[name] for name in CHANNELS}
    info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
    raw = mne.io.RawArray(1e-6 * np.vstack([data + blinks, eye]), info)
    return raw.set_annotations(mne.Annotations(onsets, 0, labels))


def with_break(raw: mne.io.BaseRaw, seconds: float = 0) -> mne.io.BaseRaw:
    """Return a copy that starts after sample 0, and whose offsets jump at a break near its middle.

    The signal is repeated until it lasts at least `seconds`.
    """
    sfreq, marks = raw.info["sfreq"], raw.annotations
    data = np.tile(raw.get_data(), int(seconds * sfreq / raw.n_times) + 1)
    join = round(0.47 * data.shape[1])
    offsets = data.std(axis=1) * np.random.default_rng(0).normal(0, 2, (2, len(data)))
    offsets[:, np.array(raw.get_channel_types()) == "stim"] = 0
    data[:, :join] += offsets[0, :, None]
    data[:, join:] += offsets[1, :, None]
    new = mne.io.RawArray(data, raw.info, first_samp=333)
    onsets = np.append(marks.onset - raw.first_time, join / sfreq)
    labels, durations = [*marks.description, erpkit.BREAK], np.append(marks.duration, 0)
    extras = [{"row": row} for row in range(len(labels))]
    new.annotations.append(new.first_time + onsets, durations, labels, extras=extras)
    return new


def cut(raw: mne.io.BaseRaw) -> mne.BaseEpochs:
    """Return the trials of a recording, with their baseline subtracted."""
    events, names = mne.events_from_annotations(raw)
    sfreq = raw.info["sfreq"]
    lags = np.arange(round(WINDOW[0] * sfreq), round(WINDOW[1] * sfreq) + 1)
    # One slice of the array is several times faster than mne.Epochs.
    trials = raw.get_data()[:, events[:, :1] - raw.first_samp + lags].swapaxes(0, 1).copy()
    return mne.EpochsArray(trials, raw.info, events, lags[0] / sfreq, names, baseline=(None, 0))


def as_continuous(raw: mne.io.BaseRaw) -> contextlib.AbstractContextManager[Any]:
    """Return a scope in which ``erpkit.continuous()`` gives this recording, as a study would."""

    def recordings() -> list[erpkit.Continuous]:
        events, codes = mne.events_from_annotations(raw)
        samples = events[:, 0] - raw.first_samp
        conditions = {name: samples[events[:, 2] == codes[name]] for name in CONDITIONS}
        return [erpkit.Continuous(raw, conditions=conditions, dropped=samples[:0])]

    return erpkit.scope(recordings=recordings)


def named_channels(method: erpkit.Method, info: mne.Info) -> list[str]:
    """Return the good channels that a method's parameters mention."""
    text = json.dumps(method.settings()).casefold()
    return [name for name in erpkit.good_channels(info) if json.dumps(name).casefold() in text]


def altered(raw: mne.io.BaseRaw, bad: list[str], change: Change) -> mne.io.BaseRaw:
    """Mark channels bad in a copy, and then shuffle the channels or put junk in the bad ones."""
    raw, rng = raw.copy().load_data(), np.random.default_rng(0)
    raw.info["bads"] = list(dict.fromkeys(raw.info["bads"] + bad))
    if change == "reordered":
        raw.reorder_channels(rng.permutation(raw.ch_names).tolist())
    if change == "spoiled" and raw.info["bads"]:
        # In bursts, so that some trials stand out from the others.
        junk = rng.normal(size=raw.n_times) * (np.sin(raw.times) > 0.5)
        raw.apply_function(lambda signal: 300 * signal.std() * junk, raw.info["bads"])
    return raw


def spare_channel(method: erpkit.Method, info: mne.Info) -> list[str]:
    """Choose a channel to mark bad, among those that the parameters do not mention."""
    named = named_channels(method, info)
    spare = [name for name in erpkit.good_channels(info) if name not in named]
    # The seventh, or the last of fewer. An only channel stays good, to leave something to check.
    return spare[:7][-1:] if len(erpkit.good_channels(info)) > 1 else []


class _Amplitude(erpkit.Feature):
    name = "simulated"
    measures = ("amplitude",)

    def measure(self, waveform: erpkit.Waveform) -> Iterator[erpkit.Measurement]:
        for signal in self.signals(waveform.evoked):
            value = signal.data[signal.window].mean()
            yield erpkit.Measurement("amplitude", signal.channel, value, signal.unit)


def results(method: erpkit.Method, change: Change) -> erpkit.Results:
    """Run a study of simulated subjects. Methods that ask for nothing special share one run."""
    own = type(method).example_data is not erpkit.Method.example_data
    bad = spare_channel(method, method.example_data(recording()).info)
    key = json.dumps([method.example_study, bad, method.settings() if own else None])
    return _run(key, type(method) if own else None, change)[0]


@functools.lru_cache(maxsize=24)
def _run(
    key: str, supplier: type[erpkit.Method] | None, change: Change
) -> tuple[erpkit.Results, object]:
    """Return the results, and the owner of their folder, which lasts as long as it does."""
    tables, bad, settings = json.loads(key)
    owner = tempfile.TemporaryDirectory(prefix="erpkit-check-")
    recordings = {}
    for number in range(SUBJECTS):
        raw = recording(number)
        raw = supplier.model_validate(settings).example_data(raw) if supplier else raw
        recordings[str(number + 1)] = altered(raw, bad, change)
    measured = {"channels": ["Cz", "Pz"], "waveforms": list(CONDITIONS), "window": (0.3, 0.5)}
    features = {"amplitude": _Amplitude.model_validate(measured)}
    return run_study(recordings, {"features": features} | tables, Path(owner.name)), owner


def run_study(
    recordings: dict[str, mne.io.BaseRaw], tables: dict[str, Any], folder: Path
) -> erpkit.Results:
    """Run the oddball's study on each subject's recording, with `tables` added or replaced."""
    study = {
        "simulated": True,
        "conditions": {name: name for name in CONDITIONS},
        "contrasts": {"difference": "target - standard"},
        "epochs": {"window": WINDOW},
    }
    return erpkit.run(
        study | tables, folder / "results", data=recordings, report=False, cache=False, debug=True
    )
