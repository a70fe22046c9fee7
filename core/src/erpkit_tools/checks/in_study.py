"""Run a method in a one-subject study, and work out on MNE's own epochs what that must give."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_tools.checks import simulated
from erpkit_tools.checks.contents import Contents
from erpkit_tools.checks.probes import Probe, Skipped

# Where a study puts each kind of method.
PLACES = {
    "preprocessor": "transform",
    "reference": "reference",
    "selector": "select",
    "estimator": "estimator",
    "feature": "features",
}
SUBJECT = "1"


def both_answers(probe: Probe) -> tuple[Contents, Contents]:
    """Return what the method gives on MNE's own epochs, and in a study of the same recording."""
    kind = probe.method.kind
    if kind not in PLACES:
        raise Skipped(f"a {kind} is given no epochs")
    if kind == "feature":
        return _measurements(probe)
    if "epochs" not in probe.runs:
        raise Skipped("it refuses epochs")
    results = _run(probe, {"pipeline": {PLACES[kind]: probe.method}})
    counts = results.waveforms.set_index("waveform")["n_trials"]
    alone: Contents = {}
    in_study: Contents = {}
    with erpkit.scope(seed=results.study.seed, subject=SUBJECT):
        for name, evoked in _averages(probe).items():
            alone |= _parts(name, evoked, evoked.nave)
            if counts[name]:
                in_study |= _parts(name, results.evoked(SUBJECT, name), counts[name])
    return alone, in_study


def _run(probe: Probe, tables: dict[str, Any]) -> erpkit.Results:
    folder = Path(tempfile.mkdtemp(dir=probe.folder))
    try:
        return simulated.run_study({SUBJECT: probe.recording()}, tables, folder)
    except erpkit.StudyError as error:
        raise Skipped(f"it refuses the simulated study ({str(error).rstrip('.')})") from error


def _averages(probe: Probe) -> dict[str, mne.Evoked]:
    """Average each condition that has trials left, with MNE and the method alone."""
    method, raw = probe.method, probe.recording()
    epochs = simulated.cut(raw)
    if method.kind in ("preprocessor", "reference"):
        epochs = method.apply(epochs)
    if method.kind == "preprocessor":
        # The transform stage subtracts the baseline again.
        epochs.apply_baseline((None, 0))
    averages = {}
    for name in simulated.CONDITIONS:
        trials = epochs[epochs.events[:, 2] == epochs.event_id.get(name)]
        with erpkit.scope(waveform=name), simulated.as_continuous(raw):
            if method.kind == "selector":
                trials = trials[np.asarray(method.select(trials))]
            if method.kind == "estimator":
                evoked = method.estimate(trials).copy()
                # MNE's default of 1 says nothing, so a study counts the trials that it gave.
                evoked.nave = len(trials) if evoked.nave == 1 else evoked.nave
                averages[name] = evoked
            elif len(trials):
                averages[name] = trials.average(picks="all")
    return averages


def _parts(name: str, evoked: mne.Evoked, n_trials: int) -> Contents:
    parts: Contents = {f"the number of {name} trials": n_trials}
    by_type = erpkit.channels_by_type(evoked.info, sorted(erpkit.good_channels(evoked.info)))
    for kind, channels in by_type.items():
        parts[f"the {kind} average of {name}"] = evoked.get_data(channels)
    return parts


def _measurements(probe: Probe) -> tuple[Contents, Contents]:
    """Measure each waveform that the feature does not refuse, by itself and in a study."""
    waveforms = [probe.input(form) for form in probe.runs]
    method = probe.method.model_copy(update={"waveforms": [item.name for item in waveforms]})
    results = _run(probe, {"features": {"checked": method}})
    in_study = {
        f"{row.measure} of {row.waveform} at {row.channel}": row.value
        for row in results.features.itertuples()
    }
    alone = {}
    with erpkit.scope(seed=results.study.seed, subject=SUBJECT):
        for waveform in waveforms:
            with erpkit.scope(waveform=waveform.name), simulated.as_continuous(probe.recording()):
                for row in method.evaluate(waveform).measurements:
                    alone[f"{row.measure} of {waveform.name} at {row.channel}"] = row.value
    return alone, in_study
