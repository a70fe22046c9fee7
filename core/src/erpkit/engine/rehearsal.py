"""Find what would stop a subject's run, as far as headers and events can tell."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from erpkit.context import library_warnings, scope
from erpkit.data.names import eeg_names
from erpkit.data.trials import is_averaged, needs_trials
from erpkit.data.windows import window_slice
from erpkit.engine.cleaning import electrodes_of
from erpkit.engine.continuous import wants_continuous
from erpkit.engine.cutting import NEEDS_WINDOW
from erpkit.engine.opening import ChannelNames, apply_channels, at, open_source
from erpkit.engine.preflight import with_events
from erpkit.errors import DataError, StudyError
from erpkit.methods.base import Method, blame
from erpkit.methods.feature import Feature
from erpkit.methods.stages import All, LinearReference, Mean, Preprocessor
from erpkit.methods.waveform import Waveform
from erpkit.study.model import Study
from erpkit.study.subjects import Subject


def rehearse(subject: Subject) -> str:
    """Return why the subject would fail, or ``""``. Raise ``erpkit.StudyError`` as a run would."""
    study = subject.study
    try:
        with scope(subject=subject.name, session=subject.session, notes=[]), library_warnings():
            opened = {}
            for number, source in enumerate(subject.sources):
                with at(source):
                    opened[number] = open_source(source)
            with_events(subject, study, opened)
            for inst in opened.values():
                _check_kind(inst, study)
            _check_references(opened[0], study)
    except DataError as error:
        return str(error)
    except StudyError as error:
        raise StudyError(f"{study.file.name}: subject {subject.name}: {error}") from error
    return ""


def _check_kind(inst: Any, study: Study) -> None:
    """Check that the recording is continuous, or has trials, where the study needs that."""
    if isinstance(inst, mne.io.BaseRaw):
        if any(epochs.window is None for epochs in study.alternatives("epochs")):
            raise StudyError(NEEDS_WINDOW)
        return
    for epochs in study.alternatives("epochs"):
        with blame("epochs.window"):
            window_slice(inst.times - epochs.shift, epochs.window)
    for place, method in study.methods():
        if place[0] not in ("reader", "statistics") and wants_continuous(method):
            raise StudyError(
                f"The {method.kind} {method.name} needs the continuous signal, and the data holds "
                "epochs or averages. Remove it, or point [data] path to the continuous recordings."
            )
        if is_averaged(inst) and _needs_trials(method, inst):
            raise needs_trials(f"The {method.kind} {method.name}")
    if is_averaged(inst) and study.paired_contrasts:
        raise needs_trials(f"The paired contrast {next(iter(study.paired_contrasts))}")


def _needs_trials(method: Method, averages: Any) -> bool:
    if isinstance(method, Preprocessor):
        return method.needs_trials
    if not isinstance(method, Feature):
        return method.kind in ("selector", "estimator") and not isinstance(method, All | Mean)
    # A feature declares nothing, so it is tried on noise. Any other fault is the run's to find.
    noise = np.random.default_rng(0).normal(0, 1e-6, (averages.info["nchan"], len(averages.times)))
    average = mne.EvokedArray(noise, averages.info, averages.times[0], verbose="error")
    try:
        method.evaluate(Waveform.from_mne(average))
    except Exception as error:
        return str(needs_trials("")) in str(error)
    return False


def _check_references(inst: Any, study: Study) -> None:
    """Make each linear reference's matrix for each set of electrodes."""
    steps = [step for own in study.alternatives("preprocess") for step in own]
    if any(step.new_channels() for step in steps):
        return
    stub = mne.EpochsArray(np.zeros((1, inst.info["nchan"], 1)), inst.info, proj=False)
    apply_channels(stub, study.channels, ChannelNames.of(study, study.channels))
    if steps:
        stub.info["bads"] = []  # A preprocessor may rebuild them.
    pipelines = [variant.pipeline for variant in study.variants()]
    for own in {(id(x.electrodes), id(x.reference)): x for x in pipelines}.values():
        electrodes = electrodes_of(stub.info, own.electrodes, study.channels.drop)
        if isinstance(own.reference, LinearReference) and eeg_names(stub.info):
            with blame(own.reference.name):
                own.reference.checked_matrix(stub.info, electrodes)
