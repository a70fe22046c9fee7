"""Run subjects one after another, or side by side in worker processes."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

from erpkit.context import warn
from erpkit.engine.opening import Opened
from erpkit.engine.subject import Output, Workplace, run_subject
from erpkit.errors import DataError
from erpkit.methods.base import Method, nested
from erpkit.study.subjects import Subject

# A worker takes seconds to start, which pays only with this much work left, in bytes or seconds.
_WORTH_BYTES, _WORTH_SECONDS = 300e6, 15
# Samples of 16 bits take four times the room in float64, and the engine holds up to three copies.
_MEMORY_PER_BYTE, _MEMORY_AT_REST = 12, 500e6
# Windows waits on at most 63 handles, of which a pool needs two for itself.
_MOST_ON_WINDOWS = 61


def run_locally(
    subjects: list[Subject], workplace: Workplace, jobs: int | None, opened: Opened, fresh: bool
) -> Generator[tuple[int, Output], None, None]:
    """Yield each subject's number and output as it is done.

    Without `jobs`, workers start once the work proves long, or at once for large recordings that
    are `fresh`, which means not in the cache. `opened` holds the first subject's recordings.
    """
    sizes = [] if jobs else list(map(_bytes, subjects))
    count, start = jobs or suitable_jobs(max(sizes)), time.monotonic()
    if count > 1 and (name := _only_in_this_process(subjects)):
        if jobs:
            warn(
                f"The subjects ran one at a time, since workers cannot import {name}, a class "
                "defined in a notebook or a function. For several jobs, move it into a module."
            )
        count = 1
    for done, subject in enumerate(subjects):
        left = len(subjects) - done
        expected = (time.monotonic() - start) / max(done, 1) * left
        is_long = expected > _WORTH_SECONDS or (fresh and sum(sizes) > _WORTH_BYTES)
        if min(count, left) > 1 and (jobs or is_long):
            opened.clear()
            yield from _in_processes(dict(list(enumerate(subjects))[done:]), workplace, count)
            return
        yield done, run_subject(subject, workplace, opened)
        opened.clear()


def _only_in_this_process(subjects: list[Subject]) -> str:
    """Name a class in the subjects' settings that a new process could not import, or ``""``."""
    studies = {id(subject.study): subject.study for subject in subjects}
    for setting in nested([*studies.values(), *(s.reader for x in subjects for s in x.sources)]):
        cls = type(setting)
        module = sys.modules.get(cls.__module__)
        has_file = os.path.isfile(getattr(module, "__file__", None) or "")  # noqa: PTH113
        if isinstance(setting, Method) and (not has_file or "<locals>" in cls.__qualname__):
            return cls.__name__
    return ""


def _bytes(subject: Subject) -> int:
    total = 0
    for source in subject.sources:
        # The subject's own run meets any error again, and reports it.
        with suppress(Exception):
            files = source.reader.files(source.recording.path) if source.reader else []
            total += sum(file.stat().st_size for file in files)
    return total


def suitable_jobs(largest: int) -> int:
    """Return how many subjects of this many bytes the free cores and memory can hold at once."""
    import psutil

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = psutil.virtual_memory().available
    # A container's limits are not in those figures.
    with suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text("ascii")))
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text("ascii").split())
        cores = min(cores or 1, quota // period)
    return max(1, min(cores or 1, int(memory // (_MEMORY_PER_BYTE * largest + _MEMORY_AT_REST))))


def _pool_size(jobs: int, subjects: int) -> int:
    return min(jobs, subjects, _MOST_ON_WINDOWS if sys.platform == "win32" else jobs)


def _in_processes(
    subjects: dict[int, Subject], workplace: Workplace, count: int
) -> Generator[tuple[int, Output], None, None]:
    # A forked copy of a process that has threads can hang.
    context = multiprocessing.get_context("spawn")
    listener, lifeline = context.Pipe(duplex=False)
    size = _pool_size(count, len(subjects))
    pool = ProcessPoolExecutor(size, context, _start_worker, (listener,))
    try:
        numbers = {pool.submit(run_subject, s, workplace): n for n, s in subjects.items()}
        for future in as_completed(numbers):
            yield numbers[future], future.result()
    except BrokenProcessPool as error:
        raise DataError(
            "A worker process ended abruptly, most likely for lack of memory. Run again with fewer "
            '--jobs. From a Python script, call erpkit.run under `if __name__ == "__main__":`.'
        ) from error
    finally:
        lifeline.close()
        pool.shutdown(cancel_futures=True)


def _start_worker(listener: Any) -> None:  # A pipe has another class on Windows.
    """Leave Ctrl-C to the run, and end as soon as the run does, even if it is killed."""

    def watch() -> None:
        with suppress(OSError):
            listener.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
