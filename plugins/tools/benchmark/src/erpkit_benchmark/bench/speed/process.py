"""Run a Python program on one thread, and measure its time and peak memory."""

from __future__ import annotations

import os
import subprocess
import sys
from dataclasses import dataclass

import erpkit

_ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A process starts with its parent's peak memory as its own, so a small one does the starting.
_STARTER = """
import os, sys, time
start = time.perf_counter()
_, status, used = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, sys.argv[1:]), 0)
print(f"\\n{time.perf_counter() - start} {used.ru_utime + used.ru_stime} {used.ru_maxrss}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Usage:
    """What a program took from its start to its end, in seconds and MB, and what it printed."""

    time: float
    processor_time: float
    memory: float
    output: str


def measure(*arguments: object) -> Usage:
    """Run Python with these arguments. A failure is raised as ``erpkit.DataError``."""
    if not hasattr(os, "wait4"):
        raise erpkit.StudyError("Measuring a program's memory needs Linux or macOS.")
    command = [sys.executable, "-S", "-c", _STARTER, sys.executable, *map(str, arguments)]
    # Numba is optional for MNE, and compiling with it would slow the peer.
    settings = os.environ | dict.fromkeys(_ONE_THREAD, "1") | {"MNE_USE_NUMBA": "false"}
    done = subprocess.run(command, env=settings, capture_output=True, text=True, errors="replace")
    if done.returncode:
        last = done.stderr.strip().splitlines()[-1:]
        raise erpkit.DataError("".join(last) or f"It ended with status {done.returncode}.")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    time, processor_time, peak = map(float, figures.split())
    return Usage(
        time, processor_time, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output
    )
