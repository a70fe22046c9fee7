"""Run one subject through every variant, and save their waveforms and arrays."""

from __future__ import annotations

import contextvars
import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from erpkit.cache.inputs import Inputs
from erpkit.cache.store import Store
from erpkit.context import Context, Note, library_warnings, scope, warn
from erpkit.engine.contrasts import account, build_waveforms
from erpkit.engine.keys import Keys
from erpkit.engine.record import Record, as_arrays, recorded
from erpkit.engine.remembered import Deferred, Remembered, summarize
from erpkit.engine.tree import Opened, Tree, in_tree_order
from erpkit.engine.waveform import Waveform
from erpkit.errors import DataError, StudyError, explain, listing
from erpkit.methods.base import blame
from erpkit.methods.feature import Measurement
from erpkit.results.names import Names, channel_list, fif_comment
from erpkit.results.saved import Saved, save
from erpkit.study.subjects import Subject
from erpkit.study.variants import Variant


@dataclass(frozen=True)
class Workplace:
    """Where subjects' files and cache entries go. With `debug`, a subject's error gets through."""

    names: Names
    folder: Path
    store: Store
    debug: bool = False


@dataclass
class Output:
    """One subject's rows of the result tables, or their `failure`. Rows have a ``variant``."""

    features: list[dict[str, Any]] = field(default_factory=list)
    trials: list[dict[str, Any]] = field(default_factory=list)
    waveforms: list[dict[str, Any]] = field(default_factory=list)
    saved: list[Saved] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    inputs: dict[Path, str] = field(default_factory=dict)
    readings: set[tuple[str, str]] = field(default_factory=set)
    applied: list[dict[str, Any]] = field(default_factory=list)
    failure: str = ""


def warn_of_mixed_readings(outputs: list[Output]) -> None:
    """Warn of each name that is a label in one recording, and means other labels in another."""
    readings = sorted({pair for output in outputs for pair in output.readings})
    for name in [name for name, label in readings if name == label]:
        if others := [label for other, label in readings if other == name != label]:
            warn(
                f"The event {name!r} is an exact label in some recordings, and in others matched "
                f"{listing(others)}. If these are not the same trials, exclude those recordings."
            )


def run_subject(subject: Subject, workplace: Workplace, opened: Opened | None = None) -> Output:
    """Write the subject's files. `opened` holds recordings that are open already."""
    # SciPy has a BLAS of its own, which has to be loaded for the limit to reach it.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    # Once glibc has freed a block this large, it reuses the memory of smaller ones (mallopt(3)).
    # Otherwise it maps each temporary array afresh, which takes as long as the filter's arithmetic.
    np.empty(16_000_000, np.uint8)
    study, work = subject.study, _Work(subject, workplace, opened)
    place = {"seed": study.seed, "subject": subject.name, "session": subject.session}
    try:
        # Sums are rounded differently on more threads, so every kind of run uses one.
        with scope(**place, notes=work.output.notes), library_warnings(), threadpool_limits(1):
            for variant in in_tree_order(study.variants(), study.compared):
                with scope(variant=variant.labels, kept=[]):
                    work.run(variant)
    except StudyError as error:
        raise StudyError(f"{study.file.name}: subject {subject.name}: {error}") from error
    except Exception as error:
        # Errors in reading arrive as DataError, so an OSError means that nothing can be saved.
        if workplace.debug or isinstance(error, OSError):
            raise
        return Output(notes=work.output.notes, failure=explain(error))
    return work.output


class _Work:
    """One subject's work. A variant's averages and each feature come from the cache if they can."""

    def __init__(self, subject: Subject, workplace: Workplace, opened: Opened | None) -> None:
        self.subject, self.study, self.workplace = subject, subject.study, workplace
        self.store, self.keys = workplace.store, Keys(subject, Inputs(workplace.store))
        self.tree = Tree(subject, self.keys, self.store, opened)
        self.output = Output(inputs=self.keys.inputs.digests)
        self._saved: set[tuple[str, int]] = set()

    def run(self, variant: Variant) -> None:
        """Add a variant's rows and files."""
        subject, output, key = self.subject, self.output, self.keys.variant(variant)
        file = self.workplace.names.averages(subject.name, subject.session, variant)
        # A feature may be the first to need the trials. Its context must not reach their stages.
        context = contextvars.copy_context()
        built = functools.cache(lambda: context.run(recorded, lambda: self._build(variant)))
        if (entry := self.store.get(key)) is None:
            (waveforms, entry, _), record = built()
            entry["file"] = _write_averages(waveforms, entry["blank"], self.workplace.folder / file)
            entry |= {"waveforms": summarize(waveforms), "record": record.packed()}
            self._put(key, entry)
        else:
            self.store.touch(self.keys.cut(variant))
            if len(entry["file"]):
                (self.workplace.folder / file).parent.mkdir(parents=True, exist_ok=True)
                (self.workplace.folder / file).write_bytes(entry["file"])
            shared, own = entry["waveforms"]
            shared |= {"selector": variant.pipeline.select, "estimator": variant.pipeline.estimator}
            waveforms = {w["name"]: Remembered(shared | w, lambda n: built()[0][0][n]) for w in own}
        self._replay(entry["record"], once=True)
        row = {"subject": subject.name, "session": subject.session, "variant": variant.number}
        row |= variant.labels
        output.readings.update(entry["readings"])
        for recording in entry["applied"]:
            applied = {"subject": subject.name, "session": subject.session, **recording}
            if applied not in output.applied:
                output.applied.append(applied)
        output.trials += [row | counts for counts in entry["trials"]]
        remarks = {n: _remark(w, self.study.epochs.min_trials) for n, w in waveforms.items()}
        for name, waveform in waveforms.items():
            output.waveforms.append(row | {
                "waveform": name,
                "n_trials": waveform.n_trials,
                "included": not remarks[name],
                "bad_channels": channel_list(waveform.info["bads"]),
                "file": "" if waveform.missing else file,
                "note": remarks[name],
            })  # fmt: skip
        with scope(infos=Deferred(lambda: built()[0][2])):
            for label in self.study.features:
                for name, found in self._measure(label, waveforms, key):
                    note = "; ".join(dict.fromkeys(filter(None, [found.note, remarks[name]])))
                    cells = {"waveform": name, "feature": label, **vars(found), "note": note}
                    output.features.append(row | cells | {"n_trials": waveforms[name].n_trials})

    def _build(self, variant: Variant) -> tuple[dict[str, Waveform], dict[str, Any], Any]:
        """Return the waveforms, what the cache holds beside them, and the recordings' infos."""
        whole, clean = self.tree.clean(variant)
        with scope(infos=whole.infos):
            waveforms = build_waveforms(self.study, variant.pipeline, whole, clean)
            counts = [
                account(waveforms[name], variant.pipeline, whole, clean)
                for name in self.study.conditions
            ]
            for waveform in waveforms.values():
                waveform.missing  # noqa: B018  (select and estimator run now, in this record)
        entry = {"trials": counts, "readings": sorted(whole.readings), "blank": whole.blank}
        entry["applied"] = whole.applied
        return waveforms, entry, whole.infos

    def _measure(
        self, label: str, waveforms: dict[str, Waveform], variant_key: str
    ) -> list[tuple[str, Measurement]]:
        feature = self.study.features[label]

        def measure(name: str) -> tuple[str, list[Any], dict[str, Any], dict[str, Any]]:
            with scope(waveform=name), blame(f"features.{label}"):
                found = feature.evaluate(waveforms[name])
                rows = list(map(astuple, found.measurements))
                return name, rows, as_arrays(found.arrays), dict(found.tables)

        key = self.keys.feature(variant_key, feature)
        if (entry := self.store.get(key)) is None:
            parts, record = recorded(lambda: list(map(measure, self.study.waveforms_of(feature))))
            self._put(key, entry := (parts, record.packed()))
        for name, _, arrays, tables in entry[0]:
            if arrays or tables:
                with scope(waveform=name) as place:
                    self._save(label, place, arrays, tables)
        self._replay(entry[1], once=False)
        return [(name, Measurement(*row)) for name, rows, *_ in entry[0] for row in rows]

    def _put(self, key: str, entry: Any) -> None:
        self.keys.inputs.check_unchanged()
        self.store.put(key, entry)

    def _replay(self, packed: Any, once: bool) -> None:
        """Note and save what a record holds. What variants share is saved `once`."""
        record, counts = Record.unpacked(*packed), Counter[str]()
        Record(record.notes).replay()
        for name, place, arrays in record.kept:
            counts[where := repr((name, place))] += 1
            if not once or (where, counts[where]) not in self._saved:
                self._save(name, place, arrays, {})
            if once:
                self._saved.add((where, counts[where]))

    def _save(
        self, name: str, place: Context, arrays: Mapping[str, Any], tables: Mapping[str, Any]
    ) -> None:
        stem = self.workplace.names.saved(place, name, len(self.output.saved))
        self.output.saved.append(save(self.workplace.folder, stem, name, place, arrays, tables))


def _remark(waveform: Waveform, min_trials: int) -> str:
    """Return why a waveform is left out of statistics, or ``""``."""
    if waveform.missing:
        warn(f"{waveform.missing}.")
        return waveform.missing
    if waveform.n_trials < min_trials:
        warn(f"{waveform.name} has fewer than {min_trials} trials, and is left out of statistics.")
        return f"fewer than min_trials = {min_trials}, so left out of statistics"
    return ""


def _write_averages(waveforms: dict[str, Waveform], blank: list[str], path: Path) -> np.ndarray:
    """Write the waveforms that exist, and return the file's bytes."""
    averages = [waveform.evoked for waveform in waveforms.values() if not waveform.missing]
    if not averages:
        return np.zeros(0, np.uint8)
    for average in averages:
        average.data[np.isin(average.ch_names, list({*blank} & {*average.info["bads"]}))] = np.nan
        average.comment = fif_comment(average.comment)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        mne.write_evokeds(path, averages, overwrite=True, verbose="error")
    except UnicodeEncodeError as error:
        if odd := [name for name in averages[0].ch_names if not name.isascii()]:
            raise DataError(
                f"A FIF file cannot hold the channel names {listing(odd)}. Give them names of "
                "plain Latin letters and digits, with rename under [channels]."
            ) from error
        raise
    return np.fromfile(path, np.uint8)
