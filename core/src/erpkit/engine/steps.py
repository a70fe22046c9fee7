"""The path of a trial from its file to its measurement, from top to bottom.

`plan` lists the steps of one variant, and the steps follow in the same order. A step sees only its
arguments. Calling one does not run it, but describes it for the memo, which gives it the results of
the steps that it was called with.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from erpkit.cache.store import TRIALS
from erpkit.context import note, scope
from erpkit.data.names import eeg_names
from erpkit.engine import averaging, cutting, opening, pooling, power
from erpkit.engine.averaging import Averages, Gathered
from erpkit.engine.cleaning import Clean, electrodes_of
from erpkit.engine.continuous import continuous_recordings, wants_continuous
from erpkit.engine.cutting import Cut
from erpkit.engine.logs import Markers, Rows, match_log
from erpkit.engine.measuring import Measures, Summary, Waveforms, measure_all
from erpkit.engine.opening import ChannelNames, Loaded, Marks, Origin, at
from erpkit.engine.start import Start
from erpkit.engine.trial_image import keep_image
from erpkit.engine.work import Handed, Later, Taken, Work, step
from erpkit.methods import calling
from erpkit.methods.base import blame
from erpkit.methods.calling import Selection
from erpkit.methods.continuous import Continuous
from erpkit.methods.feature import Feature
from erpkit.methods.stages import Estimator, Preprocessor, Reference, Selector
from erpkit.study.event_section import Log
from erpkit.study.sections import Channels, Condition, Contrast
from erpkit.study.variants import Variant


@dataclass(frozen=True)
class Goals:
    """The work behind a variant's waveforms."""

    trials: Work[Cut]
    clean: Work[Clean]
    gathered: Work[Gathered]
    averages: Work[Averages]
    summary: Work[Summary]
    waveforms: Work[Waveforms]
    signal: Later


def plan(start: Start, variant: Variant, quicker: Callable[[Work[Any]], Work[Any]]) -> Goals:
    """Describe the work that leads to one variant's waveforms for one subject.

    Nothing runs yet. `quicker`, from ``shortcuts.py``, may swap in work with the same result.
    """
    study, pipeline, epochs = variant.study, variant.pipeline, variant.study.epochs

    logged: dict[int, Work[dict[int, Rows]]] = {}
    for file, numbers in start.logs(study.events.log).items():
        found = [markers(open_file(start.origins[number]), start.labels) for number in numbers]
        rows = log_rows(study.events.log, file, start.log_formats, numbers, *found)
        logged |= dict.fromkeys(numbers, rows)

    recordings, cuts = [], []
    for number, origin in enumerate(start.origins):
        recording = read(
            Taken(open_file(origin)), study.channels, start.names_under(study.channels)
        )
        marks = Marks(number, origin.source.bad_spans, start.labels, study.events)
        recording = events(Taken(recording), marks, logged.get(number))
        for method in pipeline.preprocess:
            recording = quicker(preprocess(Taken(recording), method))
        recordings.append(recording)
        cuts.append(quicker(cut(recording, number, study.conditions, epochs.window, epochs.shift)))
    whole = pool(*cuts).kept_up_to(start.room_for_trials)
    corrected = baseline(whole, epochs.baseline)

    def after_reject(subset: str | list[str], referencing: Reference) -> Work[Clean]:
        clean = electrodes(corrected, subset, study.channels.drop)
        clean = reference(clean, referencing)
        for method in pipeline.reject:
            clean = reject(clean, method)
        return clean

    clean = after_reject(pipeline.electrodes, pipeline.reference)
    if epochs.common_trials:
        rivals = [after_reject(other.electrodes, other.reference) for other in start.rivals]
        clean = common_trials(clean, survivors(*rivals))
    for method in pipeline.transform:
        clean = transform(clean, method)

    signal = Later(continuous(clean, pipeline.reference, *recordings))
    trials = gather(clean, study.paired_contrasts)
    chosen = select(trials, pipeline.select)
    needed = signal if wants_continuous(pipeline.estimator) else None
    averages = estimate(trials, chosen, pipeline.select, pipeline.estimator, needed)
    waveforms = contrast(
        averages, Later(trials), study.contrasts, pipeline.select, pipeline.estimator
    )
    return Goals(whole, clean, trials, averages, summarize(waveforms), waveforms, signal)


def plan_features(goals: Goals, variant: Variant) -> dict[str, Work[Measures]]:
    """Describe the measuring of those waveforms, by each feature's name."""
    study, features = variant.study, {}
    for label, method in study.features.items():
        needed = goals.signal if wants_continuous(method, variant.pipeline.estimator) else None
        features[label] = feature(
            goals.waveforms, label, method, study.waveforms_of(method), needed
        )
    return features


@step("preprocess")
def open_file(origin: Origin) -> Loaded:
    """Read a recording's header and events."""
    with at(origin.source):
        return Loaded(opening.open_source(origin.source), origin.source)


@step("preprocess", shelf="averages")
def recorded_power(opened: Loaded, channels: Channels, names: ChannelNames) -> None:
    """Keep a recording's spectrum, for the report to show beside that of `clean_power`."""
    with at(opened.source):
        power.keep_recorded(opened.inst, channels, names)


@step("preprocess")
def markers(opened: Loaded, labels: list[str]) -> Markers:
    """Take a recording's events as they were recorded."""
    with at(opened.source):
        return Markers.of(opened.inst, labels)


@step("preprocess")
def log_rows(
    log: Log, file: Path, _formats: list[Any], numbers: list[int], *recordings: Markers
) -> dict[int, Rows]:
    """Match a log to the recordings of these numbers. The formats' code is part of the key."""
    with blame("events.log"):
        return dict(zip(numbers, match_log(log, file, recordings), strict=True))


@step("preprocess")
def read(opened: Handed[Loaded], channels: Channels, names: ChannelNames) -> Loaded:
    """Load the signals, apply ``[channels]``, and mark what is dead or missing."""
    recording = opened.value if opened.is_spare else opened.value.copy()
    with at(recording.source):
        blank = opening.prepare(recording.inst, recording.source, channels, names)
    return replace(recording, blank=blank)


@step("preprocess")
def events(loaded: Handed[Loaded], marks: Marks, rows: dict[int, Rows] | None) -> Loaded:
    """Tell events from marks, add the subject's bad spans, and apply ``[events]``."""
    recording = loaded.value if loaded.is_spare else loaded.value.copy()
    with at(recording.source):
        marks.settle(recording.inst, rows)
    return recording


@step("preprocess")
def preprocess(loaded: Handed[Loaded], method: Preprocessor) -> Loaded:
    """Run one preprocessor on a whole recording."""
    recording = loaded.value
    with at(recording.source):
        return replace(
            recording, inst=calling.preprocessed(method, recording.inst, loaded.is_spare)
        )


@step("epochs")
def cut(
    recording: Loaded,
    number: int,
    conditions: dict[str, Condition],
    window: tuple[float, float] | None,
    shift: float,
) -> Cut:
    """Find the conditions' events in one recording, and copy out the signal around each."""
    with at(recording.source):
        return cutting.cut(recording, number, conditions, window, shift)


@step("epochs", shelf=TRIALS)
def pool(*cuts: Cut) -> Cut:
    """Join the trials of the subject's recordings."""
    return pooling.pool(list(cuts))


@step("epochs")
def baseline(whole: Cut, window: Any) -> Clean:
    """Subtract from each trial its mean over the baseline."""
    return Clean.of(cutting.with_baseline(whole, window))


@step("electrodes")
def electrodes(clean: Clean, subset: str | list[str], dropped: list[str]) -> Clean:
    """Choose the EEG channels to use. The others stay for now, since a reference may read them."""
    return replace(clean, electrodes=electrodes_of(clean.trials.info, subset, dropped))


@step("reference")
def reference(clean: Clean, method: Reference) -> Clean:
    """Re-reference the chosen electrodes, and leave the other EEG out."""
    with scope(infos=clean.cut.infos), blame(method.name):
        return clean.referenced(method)


@step("reject")
def reject(clean: Clean, method: Selector | Preprocessor) -> Clean:
    """Drop the trials that a selector refuses, or repair and drop with a preprocessor."""
    if clean.potentials is not None:
        note("Rejection judged the potentials under the average reference, in µV.")
    judged = clean.trials if clean.potentials is None else clean.potentials
    with scope(infos=clean.cut.infos):
        if isinstance(method, Selector):
            return clean.keeping(calling.choose(method, judged), method.name)
        repaired = calling.transformed(method, judged, clean.cut.baseline)
        return clean.repaired(repaired, method)


@step("reject", notes_only=True)
def survivors(*rivals: Clean) -> np.ndarray:
    """Tell for each event whether its trial passes ``reject`` under every reference and subset."""
    return np.all([rival.lost == "" for rival in rivals], axis=0)


@step("reject")
def common_trials(clean: Clean, survives: np.ndarray) -> Clean:
    """Drop the trials that a rival pipeline rejected."""
    return clean.keeping(survives[clean.lost == ""], "common_trials")


@step("transform")
def transform(clean: Clean, method: Preprocessor | Reference) -> Clean:
    """Change the clean trials. The baseline is then subtracted again."""
    if not len(clean.trials):
        return clean
    trials, window = clean.trials, clean.cut.baseline
    with scope(infos=clean.cut.infos):
        if isinstance(method, Preprocessor):
            return clean.transformed(calling.transformed(method, trials, window), method)
        with blame(method.name):
            changed = calling.referenced(method, trials, eeg_names(trials.info), window)
        return clean.transformed(calling.Changed.whole(changed), method)


@step("transform", shelf="averages")
def clean_power(clean: Clean) -> None:
    """Keep the clean trials' spectrum."""
    power.keep_clean(clean.trials)


@step("transform")
def continuous(clean: Clean, method: Reference, *recordings: Loaded) -> list[Continuous]:
    """Re-reference the whole recordings, for an estimator or feature that asks for them."""
    return continuous_recordings(clean, method, recordings)


@step("select")
def gather(clean: Clean, paired: dict[str, Contrast]) -> Gathered:
    """Sort the clean trials into conditions, and pair those of the paired contrasts."""
    return averaging.gather(clean, paired)


@step("select", shelf="averages")
def trial_image(gathered: Gathered, channels: list[str]) -> None:
    """Keep the trials at some channels, for the report."""
    keep_image(gathered, channels)


@step("select")
def select(gathered: Gathered, selector: Selector) -> dict[str, Selection]:
    """Choose among the trials of each condition and paired contrast."""
    with scope(infos=gathered.clean.cut.infos):
        return {
            name: calling.select(selector, own.trials, name, own.absence)
            for name, own in gathered.sets.items()
        }


@step("estimator", shelf="averages")
def estimate(
    gathered: Gathered,
    selections: dict[str, Selection],
    selector: Selector,
    estimator: Estimator,
    recordings: Callable[[], list[Continuous]] | None,
) -> Averages:
    """Turn each set of chosen trials into an ERP, and account for every other trial."""
    with scope(infos=gathered.clean.cut.infos, recordings=recordings):
        averages = {
            name: calling.estimate(estimator, own.trials, selections[name], name)
            for name, own in gathered.sets.items()
        }
    return Averages.of(gathered, averages, selector.name, estimator.name)


@step("contrasts")
def contrast(
    averages: Averages,
    gathered: Callable[[], Gathered],
    contrasts: dict[str, Contrast],
    selector: Selector,
    estimator: Estimator,
) -> Waveforms:
    """Add the weighted sums of averages. A waveform fetches its trials if a feature asks."""
    return Waveforms.of(averages, gathered, contrasts, selector, estimator)


@step("contrasts")
def summarize(waveforms: Waveforms) -> Summary:
    """Count each waveform's trials, and write them all as the bytes of a FIF file."""
    return Summary.of(waveforms)


@step("features", shelf="measures")
def feature(
    waveforms: Waveforms,
    label: str,
    method: Feature,
    names: list[str],
    recordings: Callable[[], list[Continuous]] | None,
) -> Measures:
    """Measure the named waveforms."""
    with scope(infos=waveforms.infos, recordings=recordings), blame(f"features.{label}"):
        return measure_all(method, [waveforms.by_name[name] for name in names])
