"""Run one subject through every variant, and turn the results into rows and files."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erpkit.cache.store import Store
from erpkit.context import Context, Note, library_warnings, scope, warn
from erpkit.engine import steps
from erpkit.engine.goals import plan_variants
from erpkit.engine.measuring import OfWaveform, Summary
from erpkit.engine.memo import Memo
from erpkit.engine.opening import Loaded, Opened
from erpkit.engine.record import Record
from erpkit.engine.start import Start
from erpkit.errors import StudyError, explain, listing
from erpkit.results.names import Names, channel_list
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
class Rows:
    """Rows that all have the same keys, held by column, which takes a fraction of the memory."""

    columns: dict[str, list[Any]] = field(default_factory=dict)

    def append(self, row: dict[str, Any]) -> None:
        """Add a row. Its texts repeat in thousands of others, and are held once."""
        for key, cell in row.items():
            self.columns.setdefault(key, []).append(sys.intern(cell) if type(cell) is str else cell)


@dataclass
class Output:
    """One subject's rows of the result tables, or their `failure`. Rows have a ``variant``."""

    features: Rows = field(default_factory=Rows)
    trials: Rows = field(default_factory=Rows)
    waveforms: Rows = field(default_factory=Rows)
    single_trials: list[SingleTrials] = field(default_factory=list)
    saved: list[Saved] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    inputs: dict[Path, str] = field(default_factory=dict)
    readings: set[tuple[str, str]] = field(default_factory=set)
    applied: list[dict[str, Any]] = field(default_factory=list)
    failure: str = ""


@dataclass(frozen=True)
class SingleTrials:
    """A feature's table of one waveform's trials. `place` has the cells that go before its own."""

    feature: str
    place: dict[str, Any]
    table: pd.DataFrame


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
    study, output = subject.study, Output()
    place = {"seed": study.seed, "subject": subject.name, "session": subject.session}
    try:
        # Sums are rounded differently on more threads, so every kind of run uses one.
        with scope(**place, notes=output.notes), library_warnings(), threadpool_limits(1):
            _run_variants(subject, _Recorder(subject, workplace, output), opened or {})
    except StudyError as error:
        raise StudyError(f"{study.file.name}: subject {subject.name}: {error}") from error
    except Exception as error:
        # Errors in reading arrive as DataError, so an OSError means that nothing can be saved.
        if workplace.debug or isinstance(error, OSError):
            raise
        return Output(notes=output.notes, failure=explain(error))
    return output


def _run_variants(subject: Subject, recorder: _Recorder, opened: Opened) -> None:
    memo = Memo(recorder.workplace.store)
    recorder.output.inputs = memo.inputs.digests
    start = Start.of(subject, memo.inputs)
    plans = plan_variants(start)
    for plan in plans:
        memo.expect(plan.goals.summary)
        for picture in plan.pictures:
            memo.expect(picture)
        for work in plan.features.values():
            memo.expect(work)
    for number, origin in enumerate(start.origins):
        if number in opened:
            header = opened.pop(number)
            loaded = Loaded(header.inst, origin.source)
            memo.offer(steps.open_file(origin), loaded, header.notes, header.kept)
            del header, loaded  # The memo decides how long the signals stay in memory.

    pictures = []
    for plan in plans:
        variant, goals = plan.variant, plan.goals
        for picture in plan.pictures:
            pictures.append((variant, memo.get(picture, variant).trail))
            memo.release(picture)
        summary = memo.get(goals.summary, variant)
        recorder.add_kept(variant, summary.trail)
        remarks = recorder.add_waveforms(variant, summary.value)
        for label, work in plan.features.items():
            measures = memo.get(work, variant)
            for measured in measures.value:
                recorder.add_measures(variant, label, measured, summary.value, remarks)
            recorder.add_kept(variant, measures.trail)
            memo.release(work)
        memo.release(goals.summary)
    # Saved files are numbered in order, and these must not move the numbers of methods' own.
    for variant, trail in pictures:
        recorder.add_kept(variant, trail)


class _Recorder:
    """Adds each variant's rows to the subject's `output`, and writes its files."""

    def __init__(self, subject: Subject, workplace: Workplace, output: Output) -> None:
        self.subject, self.workplace, self.output = subject, workplace, output
        self._written: set[str] = set()
        self._saved: set[tuple[str, ...]] = set()

    def add_waveforms(self, variant: Variant, summary: Summary) -> dict[str, str]:
        """Write the averages and count their trials. Return why statistics leave each one out."""
        subject, output, row = self.subject, self.output, self._row(variant)
        file = self.workplace.names.averages(subject.name, subject.session, variant)
        if summary.file and file not in self._written:
            self._written.add(file)
            (self.workplace.folder / file).parent.mkdir(parents=True, exist_ok=True)
            (self.workplace.folder / file).write_bytes(summary.file)
        output.readings.update(summary.reading.labels)
        for recording in summary.reading.applied:
            applied = {"subject": subject.name, "session": subject.session, **asdict(recording)}
            if applied not in output.applied:
                output.applied.append(applied)
        for count in summary.counts:
            output.trials.append(row | vars(count))
        remarks, epochs = {}, variant.study.epochs
        too_many = _remark_on_losses(summary.share_lost, epochs.max_rejected)
        for name, missing in summary.missing.items():
            n_trials = summary.n_trials[name]
            remarks[name] = _remark(name, missing, n_trials, epochs.min_trials) or too_many
            cells = {
                "waveform": name,
                "n_trials": n_trials,
                "included": not remarks[name],
                "bad_channels": channel_list(summary.bad_channels),
                "file": "" if missing else file,
                "note": remarks[name],
            }
            output.waveforms.append(row | cells)
        return remarks

    def add_measures(
        self,
        variant: Variant,
        feature: str,
        measured: OfWaveform,
        summary: Summary,
        remarks: dict[str, str],
    ) -> None:
        """Add what a feature returned for one waveform."""
        name = measured.waveform
        row = self._row(variant) | {"waveform": name}
        for found in measured.measurements:
            note = "; ".join(dict.fromkeys(filter(None, [found.note, remarks[name]])))
            cells = {"feature": feature, "n_trials": summary.n_trials[name], "note": note}
            self.output.features.append(row | vars(found) | cells)
        if measured.arrays or measured.tables:
            place = Context(variant=variant.labels, waveform=name, **self._who())
            self._save(feature, place, measured.arrays, measured.tables)
        if measured.single_trials is not None:
            self.output.single_trials.append(SingleTrials(feature, row, measured.single_trials))

    def add_kept(self, variant: Variant, trail: tuple[Record, ...]) -> None:
        """Save what methods kept, once for all the variants that agree up to their stage."""
        for record in trail:
            if not record.kept:
                continue
            labels = variant.labels_up_to(record.stage)
            if (record.key, *labels.values()) not in self._saved:
                self._saved.add((record.key, *labels.values()))
                for kept in record.kept:
                    place = kept.place(variant=labels, **self._who())
                    self._save(kept.method, place, kept.arrays, {})

    def _who(self) -> dict[str, Any]:
        return {"subject": self.subject.name, "session": self.subject.session}

    def _row(self, variant: Variant) -> dict[str, Any]:
        return self._who() | {"variant": variant.number, **variant.labels}

    def _save(
        self, name: str, place: Context, arrays: Mapping[str, Any], tables: Mapping[str, Any]
    ) -> None:
        stem = self.workplace.names.saved(place, name, len(self.output.saved))
        self.output.saved.append(save(self.workplace.folder, stem, name, place, arrays, tables))


def _remark_on_losses(share: float, most: float | None) -> str:
    """Return why all of a subject's waveforms are left out of statistics, or ``""``."""
    if most is None or share <= most:
        return ""
    warn(f"Left out of statistics, for losing more than max_rejected = {most:g} of the trials.")
    return (
        f"lost {share:.1%} of the trials, over max_rejected = {most:g}, so left out of statistics"
    )


def _remark(name: str, missing: str, n_trials: int, min_trials: int) -> str:
    """Return why a waveform is left out of statistics, or ``""``."""
    if missing:
        warn(f"{missing}.")
        return missing
    if n_trials < min_trials:
        warn(f"{name} has fewer than {min_trials} trials, and is left out of statistics.")
        return f"fewer than min_trials = {min_trials}, so left out of statistics"
    return ""
