"""The parts of the ``speed`` suite, and their sizes."""

from __future__ import annotations

import functools
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import erpkit
from erpkit_benchmark.bench.scores import FAILED
from erpkit_benchmark.bench.speed import recordings, studies
from erpkit_benchmark.bench.speed.process import measure
from erpkit_benchmark.bench.speed.rows import METRICS, agreement, ratio_row
from erpkit_benchmark.bench.suite import Options, Row, Suite

_FULL = {
    "rounds": 3,
    "subjects": 6,
    "trials": 1998,
    "growth": 10,
    "variants": 1000,
    "hubs": (128, 205),
    "many hubs": (2000, 500),
    "mmr-tf": (600, 2000),
}
_QUICK = {
    "rounds": 1,
    "subjects": 1,
    "trials": 300,
    "growth": 3,
    "variants": 45,
    "hubs": (32, 205),
    "many hubs": (300, 200),
    "mmr-tf": (40, 1500),
}


class Speed(Suite):
    """Time and memory beside a peer that gives the same numbers, measured in one run."""

    metrics = METRICS
    parts = ("study", "subjects", "variants", "hubs", "mmr-tf")

    def __init__(self, options: Options) -> None:
        if options.methods or options.added or options.baseline:
            raise erpkit.StudyError(
                "The suite speed has fixed methods. Leave out --method, --add and --baseline, and "
                f"choose with --scenario among {', '.join(self.parts)}."
            )
        super().__init__(options)
        self.sizes: dict[str, Any] = dict(_QUICK if options.quick else _FULL)
        self.sizes["rounds"] = options.repeats or self.sizes["rounds"]

    def provenance(self) -> dict[str, Any]:
        """Return the sizes that ran."""
        return {"sizes": self.sizes, "cores": os.cpu_count()}

    def rows(self, progress: Callable[[str], None]) -> Iterable[Row]:
        """Run each part that is asked for. One that fails gets a row with the reason."""
        rows, sizes = [], self.sizes
        with tempfile.TemporaryDirectory(prefix="erpkit-speed-") as folder:

            @functools.cache
            def data() -> Path:
                progress("Simulating the recordings")
                path = Path(folder, "data")
                size = recordings.simulate(
                    path, sizes["subjects"], sizes["trials"], self.options.seed
                )
                rows.append(Row("recordings", "one subject", "size", size, n=1))
                return path

            parts: dict[str, Callable[[], Iterable[Row]]] = {
                "study": lambda: studies.against_script(data(), sizes["rounds"], progress),
                "subjects": lambda: studies.many_subjects(data(), sizes["growth"], progress),
                "variants": lambda: studies.many_variants(data(), sizes["variants"], progress),
                "hubs": lambda: self._hubs(progress),
                "mmr-tf": lambda: self._mmr_tf(progress),
            }
            for name in self.parts:
                if any(fnmatchcase(name, pattern) for pattern in self.options.scenarios or ["*"]):
                    try:
                        for row in parts[name]():
                            rows.append(row)
                    except erpkit.DataError as error:
                        rows.append(Row(name, "erpkit", FAILED, float("nan"), note=str(error)))
        return rows

    def _program(self, module: str, task: str, shape: tuple[int, int]) -> dict[str, float]:
        """Run a task in a process of its own, so that its peak memory is its own."""
        usage = measure("-m", f"{__package__}.{module}", task, *shape, self.options.seed)
        return {**json.loads(usage.output.strip().splitlines()[-1]), "memory": usage.memory}

    def _hubs(self, progress: Callable[[str], None]) -> Iterator[Row]:
        progress("hubs")
        name = "gabriel-hubs, {} trials of {} samples".format
        large = self._program("hubs", "alone", self.sizes["many hubs"])
        yield from _cost("hubs", name(*self.sizes["many hubs"]), large)
        found, ours = self._program("hubs", "peer", self.sizes["hubs"]), name(*self.sizes["hubs"])
        yield agreement("hubs", ours, found["gap"], 1e-9, "over the distances")
        peer = "dcor loop, distances alone"
        yield ratio_row("hubs", ours, "times as fast", [found["peer"]], [found["time"]], peer)
        yield Row("hubs", ours, "processor time", found["time"], n=1)
        yield Row("hubs", peer, "processor time", found["peer"], n=1)

    def _mmr_tf(self, progress: Callable[[str], None]) -> Iterator[Row]:
        progress("mmr-tf")
        tasks = "literal", "map", "test"
        literal, fast, whole = (self._program("mmr_tf", t, self.sizes["mmr-tf"]) for t in tasks)
        ours, peer = "map, {} trials of {} samples".format(*self.sizes["mmr-tf"]), "literal map"
        yield agreement("mmr-tf", ours, literal["gap"], 1e-8, "in probability")
        yield ratio_row("mmr-tf", ours, "times as fast", [literal["time"]], [fast["time"]], peer)
        over, under = ([found["time"] - found["pca"]] for found in (literal, fast))
        yield ratio_row("mmr-tf", "map, after the PCA", "times as fast", over, under, peer)
        for name, found in (peer, literal), (ours, fast), ("map and 999 permutations", whole):
            yield from _cost("mmr-tf", name, found)


def _cost(scenario: str, method: str, found: dict[str, float]) -> Iterator[Row]:
    yield Row(scenario, method, "processor time", found["time"], n=1)
    yield Row(scenario, method, "memory", found["memory"], n=1)
