"""Run a study from its file to its results."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erpkit.cache.inputs import Inputs
from erpkit.context import Note, library_warnings, scope
from erpkit.engine.cluster import run_on_cluster
from erpkit.engine.plan import Plan
from erpkit.engine.single_trials import write_single_trials
from erpkit.engine.statistics import run_statistics
from erpkit.engine.subject import Output, Workplace, warn_of_mixed_readings
from erpkit.engine.workers import run_locally
from erpkit.errors import DataError, StudyError, explain, listing
from erpkit.methods.base import nested
from erpkit.methods.discovery import discover, installed_methods
from erpkit.results import bids, files, records
from erpkit.results.names import Names
from erpkit.results.results import Results
from erpkit.study.file import checked_study
from erpkit.study.model import Study
from erpkit.study.subjects import Subject

_COLUMNS = {
    "features": ["waveform", "feature", "measure", "channel", "value", "unit", "n_trials", "note"],
    "trials": ["condition", "found", "kept", "dropped_by"],
    "waveforms": ["waveform", "n_trials", "included", "bad_channels", "file", "note"],
}


def run(
    study: Path | str | Study | Mapping[str, Any],
    out: Path | str | None = None,
    *,
    data: Mapping[Any, Any] | None = None,
    report: bool = True,
    cache: bool = True,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    debug: bool = False,
) -> Results:
    """Run a study, write its results to `out`, and return them.

    `study` is a file, a dict of its tables or a Study. `data` maps subjects to MNE objects, in
    place of ``[data] path``. `out` defaults to the study's own, or ``results`` beside it.

    `jobs` subjects run side by side, or with
    None, as many as suit the machine. `scheduler` is the address of a Dask cluster to run them on
    instead. A subject who fails is listed in the results' ``failures``, unless `debug` lets the
    error through. `progress` is called with the coming step, the steps done and their total. Raise
    ``erpkit.StudyError`` if the study is wrong, and ``erpkit.DataError`` if no subject could run.
    """
    if jobs is not None and jobs < 1:
        raise StudyError(f"jobs is {jobs}. Set it to 1 or more, or leave it out.")
    study = checked_study(study, in_memory=data is not None)
    notes = [Note(problem, warning=True) for problem in discover().problems]
    notes += [Note(text) for text in discover().notes]
    with scope(seed=study.seed, notes=notes), library_warnings():
        plan = Plan.of(study, out, data)
        folder, subjects, keys, store = plan.folder, plan.subjects, plan.keys, plan.store(cache)

        def step(text: str, done: int) -> None:
            if progress:
                progress(text, done, len(subjects) + 2)

        # Nothing is written before the folder is known to be ours.
        named = Inputs(earlier := plan.store(cache, read_only=True))
        inputs = {path: named.digest(path) for path in _named_files(subjects, plan.people_file)}
        step("Checking the data", 0)
        opened, checked = plan.check_data(earlier)
        with folder.opened(files.FIXED_FILES) as staging:
            store.put(*checked)
            names = Names(study, [s.name for s in subjects], [s.session for s in subjects])
            workplace = Workplace(names, staging, store, debug)
            if scheduler:
                step(f"Waiting for the workers at {scheduler}", 0)
                work = run_on_cluster(subjects, workplace, scheduler)
            else:
                step("Running the subjects", 0)
                work = run_locally(subjects, workplace, jobs, opened, fresh=bool(opened))
            try:
                outputs, failures = _gather(work, subjects, workplace, notes, step)
            finally:
                store.trim()
            warn_of_mixed_readings(outputs)
            tables = {name: _table(outputs, name, keys) for name in _COLUMNS}
            saved = [item for output in outputs for item in output.saved]
            results = Results(
                study, staging, keys, **tables, participants=plan.people, _saved=saved
            )
            results.notes, results.failures = notes, failures + _nothing_kept(tables["trials"])
            if single_trials := write_single_trials(outputs, keys, staging):
                results.provenance["single_trials"] = single_trials
            step("Statistics", len(subjects))
            wrong = run_statistics(results, debug)
            inputs |= {path: digest for output in outputs for path, digest in output.inputs.items()}
            results.provenance = records.provenance(results, subjects, inputs)
            results.provenance["applied"] = [row for output in outputs for row in output.applied]
            files.write_tables(results, staging)
            step("Writing the results", len(subjects) + 1)
            _run_writers(results, report, debug)
            results.provenance["study_file"] = records.study_path(study.file, folder.path)
            keep = folder.to_keep(results.provenance)
            if keep.message:
                # It comes first, since the command shows only the first warnings.
                results.notes.insert(0, Note(keep.message, warning=True))
            if advice := bids.advice(folder.path, study.file):
                results.notes.append(Note(advice))
            results.provenance = records.write_records(results, staging)
            results._hashes = folder.commit(results.provenance, keep)
    results.folder = folder.path
    if wrong:
        others = [f"Failed: {failure}" for failure in results.failures if failure.text != wrong]
        where = f"The other results are in {folder.path}."
        raise StudyError("\n".join([f"{study.file.name}: {wrong}", *others, where]))
    return results


def _gather(
    work: Generator[tuple[int, Output], None, None],
    subjects: list[Subject],
    workplace: Workplace,
    notes: list[Note],
    step: Callable[[str, int], None],
) -> tuple[list[Output], list[Note]]:
    """Return the outputs and the failures in the subjects' order, however the work finishes."""
    done: dict[int, Output] = {}
    with closing(work):
        for number, output in work:
            done[number] = output
            step(f"{len(done)} of {len(subjects)} subjects done", len(done))
    outputs, failures = [], []
    for number, subject in enumerate(subjects):
        notes += done[number].notes
        if cause := done[number].failure:
            failures.append(Note(cause, subject.name, subject.session, warning=True))
            stem = workplace.folder / workplace.names.stem(subject.name, subject.session)
            for path in stem.parent.glob(f"{stem.name}_*"):
                path.unlink()
        else:
            outputs.append(done[number])
    if not outputs:
        if len(failures) > 1 and len({failure.text for failure in failures}) == 1:
            raise DataError(f"No subject could run, all for one reason: {failures[0].text}")
        more = [f"and {len(failures) - 10} more"] * (len(failures) > 10)
        raise DataError("\n  ".join(["No subject could run.", *map(str, failures[:10]), *more]))
    return outputs, failures


def _table(outputs: list[Output], name: str, keys: list[str]) -> pd.DataFrame:
    """Join the subjects' rows, each in the order of the variants, and free them."""
    columns: dict[str, list[Any]] = {column: [] for column in [*keys, *_COLUMNS[name]]}
    for output in outputs:
        own = getattr(output, name).columns
        order = np.argsort(own.get("variant", []), kind="stable").tolist()
        for column, cells in columns.items():
            cells += [own[column][row] for row in order]
        own.clear()
    table = pd.DataFrame(columns) if columns["subject"] else pd.DataFrame(columns=list(columns))
    if name == "features":
        # A row with no value takes its unit from the rows that have one.
        units = table["unit"].mask(table["unit"] == "")
        by = [table[column] for column in ("feature", "measure", "channel")]
        # Where variants differ in it, only those of its own variant count.
        kinds = units.groupby([table["feature"], table["measure"]]).transform("nunique")
        shared = units.groupby(by).transform("first").where(kinds == 1)
        if units.isna().any() and shared.isna().any():
            own = [*by, *(table[key] for key in keys if key not in ("subject", "session"))]
            shared = shared.fillna(units.groupby(own).transform("first"))
        table["unit"] = units.fillna(shared).fillna("")
        table["value"] = table["value"].astype(float)
    return table


def _nothing_kept(trials: pd.DataFrame) -> list[Note]:
    """Return a failure if no subject has a trial left in any variant."""
    if trials["kept"].any():
        return []
    losses: Counter[str] = Counter()
    for part in ";".join(trials["dropped_by"]).split(";"):
        reason, _, count = part.rpartition(":")
        losses[reason] += int(count or 0)
    causes = [f"{reason} ({n / losses.total():.0%})" for reason, n in losses.most_common() if n]
    text = f"No trial was kept, so nothing was measured. They were dropped by {listing(causes)}."
    fix = "Check the data's unit, the limits under reject and the epoch's window."
    return [Note(f"{text} {fix}" if causes else "No trial was found.", warning=True)]


def _run_writers(results: Results, report: bool, debug: bool) -> None:
    for writer in installed_methods("writer"):
        try:
            if report or not writer.is_report:
                writer().write(results, results.folder)
        except Exception as error:
            if debug or isinstance(error, OSError):
                raise
            results.failures.append(
                Note(f"The writer {writer.name}: {explain(error)}", warning=True)
            )


def _named_files(subjects: list[Subject], participants: Path | None) -> list[Path]:
    """List the files that settings name, such as a montage or a forward model."""
    named: list[Any] = [participants]
    for study in {id(subject.study): subject.study for subject in subjects}.values():
        named += [study.file, study.data.settings]
        named += [*(channels.montage for channels in study.alternatives("channels"))]
        named += nested([method for _, method in study.methods()])
    return [path for path in named if isinstance(path, Path) and path.is_file()]
