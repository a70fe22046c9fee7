"""Small simulated recordings, and study files for them.

raw = synthetic.recording("1 1 2 1 2")
results = synthetic.run(tmp_path, raw, conditions={"a": 1}, compare={"reference": [...]})
"""

import json
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit.methods import discovery

CHANNELS = ("Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "Oz", "M1", "M2")
WINDOW = (-0.1, 0.4)


def recording(events="1 2 " * 6, channels=CHANNELS, sfreq=100, seed=0, first_samp=0, types="eeg"):
    """Return white noise of 10 µV on offsets, annotated with events.

    `events` is labels, as a list or split at spaces, that come at 1, 2, 3… s. It may also be a
    list of (onset, label) or (onset, label, duration). The recording ends 1 s after the last.
    """
    events = events.split() if isinstance(events, str) else events
    marks = [e if isinstance(e, tuple) else (at, e) for at, e in enumerate(events, 1)]
    length = round((max((mark[0] for mark in marks), default=1) + 1) * sfreq)
    rng = np.random.default_rng(seed)
    data = rng.normal(0, 10e-6, (len(channels), length)) + rng.normal(0, 5e-6, (len(channels), 1))
    info = mne.create_info(list(channels), sfreq, types)
    # Rounded as FIF stores it, so that the file and the object hold the same numbers.
    raw = mne.io.RawArray(data.astype("f4").astype(float), info, first_samp, verbose="error")
    for onset, label, *duration in marks:
        raw.annotations.append(raw.first_time + onset, sum(duration), str(label))
    return raw


def trials(raw, onsets, window=WINDOW, baseline=(None, 0)):
    """Cut at `onsets`, in seconds from the first sample. Return (trial, channel, time) in volts."""
    sfreq, data = raw.info["sfreq"], raw.get_data()
    lags = np.arange(round(window[0] * sfreq), round(window[1] * sfreq) + 1)
    cut = np.array([data[:, round(onset * sfreq) + lags] for onset in onsets])
    if baseline:
        start = lags[0] if baseline[0] is None else round(baseline[0] * sfreq)
        inside = (lags >= start) & (lags <= round(baseline[1] * sfreq))
        cut -= cut[..., inside].mean(axis=-1, keepdims=True)
    return cut


def epochs(raw, window=WINDOW):
    """Return the events of a recording as MNE epochs, with no baseline."""
    events, event_id = mne.events_from_annotations(raw, verbose="error")
    return mne.Epochs(raw, events, event_id, *window, baseline=None, preload=True, verbose="error")


def averages(raw, window=WINDOW):
    """Return one average for each label of a recording, with no baseline."""
    return epochs(raw, window).average(picks="all", by_event_type=True)


def save(inst, folder, stem="sub-01"):
    """Write a Raw, Epochs or list of averages as ``folder/data/STEM.fif``, and return the path."""
    path = Path(folder) / "data" / f"{stem}.fif"
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(inst, list):
        mne.write_evokeds(path, inst, overwrite=True, verbose="error")
    else:
        inst.save(path, overwrite=True, verbose="error")
    return path


def toml(value):
    """Return a value as inline TOML. Keys whose value is None are left out."""
    if isinstance(value, dict):
        items = [f"{toml(str(k))} = {toml(v)}" for k, v in value.items() if v is not None]
        return "{ " + ", ".join(items) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)


def write_study(folder, *recordings, **tables):
    """Save the recordings as subjects 01, 02… and return the path of a study file for them.

    Each keyword is a table of the file. ``data`` and ``epochs`` add to their defaults, the other
    tables replace theirs, and None removes a key.
    """
    for number, inst in enumerate(recordings, 1):
        save(inst, folder, f"sub-{number:02}")
    study = {
        "conditions": {"a": 1, "b": 2},
        "features": {"mean": {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}},
        **tables,
        "data": {"path": "data/sub-{subject}.fif", **tables.get("data", {})},
        "epochs": {"window": WINDOW, **tables.get("epochs", {})},
    }
    path = Path(folder) / "study.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"{key} = {toml(value)}\n" for key, value in study.items() if value is not None]
    path.write_text("".join(lines), encoding="utf-8")
    return path


def run(folder, *recordings, **tables):
    """Call `write_study` and run it, with no report."""
    return erpkit.run(write_study(folder, *recordings, **tables), report=False)


def install(monkeypatch, *methods):
    """Make method classes known to study files for the length of a test."""
    registry = discovery.discover()
    added = [discovery.Installed(method, "erpkit-test", "0") for method in methods]
    monkeypatch.setattr(registry, "methods", [*registry.methods, *added])


def warnings_of(results):
    """Return a run's warnings, one a line."""
    return "\n".join(str(note) for note in results.notes if note.warning)


def notes_of(results):
    """Return a run's notes and warnings, one a line."""
    return "\n".join(map(str, results.notes))
