"""Run subjects on a Dask cluster whose workers see the same files."""

from __future__ import annotations

import os
import threading
from collections.abc import Generator
from pathlib import Path
from typing import Any

from erpkit.engine.subject import Output, Workplace, run_subject
from erpkit.errors import StudyError, explain
from erpkit.methods.base import Method, nested
from erpkit.methods.code import code_of
from erpkit.methods.discovery import find_method
from erpkit.study.memory import InMemory
from erpkit.study.subjects import Subject

# MNE's log level, the warning filters and the BLAS limit belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()

Needs = tuple[dict[tuple[str, str], str], list[str]]
"""The fingerprint of each method by its kind and name, and the paths that must exist."""


def run_on_cluster(
    subjects: list[Subject], workplace: Workplace, address: str
) -> Generator[tuple[int, Output], None, None]:
    """Yield each subject's number and output as it is done. Wait if there is no worker yet."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise StudyError(
            '--scheduler needs Dask. In the clone, run pip install ".[cluster]".'
        ) from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask "
            "scheduler` prints, such as tcp://HOST:8786."
        ) from error
    with client:
        client.wait_for_workers(1)
        answers = client.run(problem, _needs(subjects, workplace), on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, BaseException):
                answer = f"cannot run erpkit ({explain(answer)}). Install the same erpkit there."
            if answer:
                raise StudyError(f"The worker {worker} {answer}")
        numbers = {
            client.submit(_run, subject, workplace, _needs([subject], workplace), pure=False): n
            for n, subject in enumerate(subjects)
        }
        for future in as_completed(numbers, loop=client.loop):
            try:
                output = future.result()
            except KilledWorker:
                output = Output(failure="Each worker that tried it died. Give them more memory.")
            yield numbers[future], output


def _needs(subjects: list[Subject], workplace: Workplace) -> Needs:
    used: list[Any] = [source.reader for subject in subjects for source in subject.sources]
    used = [reader for reader in used if not isinstance(reader, InMemory)]
    for study in {id(subject.study): subject.study for subject in subjects}.values():
        used += [method for place, method in study.methods() if place[0] != "statistics"]
        used += [channels.montage for channels in study.alternatives("channels")]
    held = list(nested(used))
    methods = {(m.kind, m.name): code_of(type(m)).digest for m in held if isinstance(m, Method)}
    paths = [workplace.folder, *(item for item in held if isinstance(item, Path))]
    paths += [source.recording.path for subject in subjects for source in subject.sources]
    return methods, [str(path) for path in paths if path.exists()]


def problem(needs: Needs) -> str:
    """On a worker, say what keeps it from the work, or return ``""``."""
    methods, paths = needs
    for (kind, name), digest in methods.items():
        try:
            code = code_of(find_method(name, kind))
        except StudyError as error:
            return f"lacks a plugin. {error} Then restart it."
        if code.digest != digest:
            return (
                f"has another version of the {kind} {name}, of erpkit or of a library that they "
                "require. Install the same versions there, and restart it."
            )
    for path in paths:
        if not os.access(path, os.R_OK):
            return (
                f"cannot see {path}. Put the data and the results folder on storage that every "
                "worker has at the same path."
            )
    return ""


def _run(subject: Subject, workplace: Workplace, needs: Needs) -> Output:
    with _ONE_AT_A_TIME:
        # This worker may have joined after the check.
        if answer := problem(needs):
            raise StudyError(f"A worker {answer}")
        return run_subject(subject, workplace)
