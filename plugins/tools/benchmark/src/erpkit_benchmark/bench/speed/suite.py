"""The parts of the ``speed`` suite, and their sizes."""

from __future__ import annotations

import functools
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import erpkit
from erpkit_benchmark.bench.scores import FAILED
from erpkit_benchmark.bench.speed import bdf_files, bdf_studies, multiverses, recordings, studies
from erpkit_benchmark.bench.speed.process import measure
from erpkit_benchmark.bench.speed.rows import METRICS, agreement, ratio_row
from erpkit_benchmark.bench.suite import Options, Row, Suite

Progress = Callable[[str], None]
Parts = dict[str, Callable[[], Iterable[Row]]]

_FULL = {
    "rounds": 3,
    "subjects": 6,
    "trials": 1998,
    "growth": 10,
    "variants": 1000,
    "long rounds": 1,
    "multiverse subjects": 3,
    "bdf subjects": 3,
    "bdf seconds": 900,
    "components": 32,
    "hour": (60, 60),
    "large subjects": (6, 30),
    "large trials": 200,
    "hubs": (128, 205),
    "many hubs": (2000, 500),
    "mmr-tf": (600, 2000),
    "trial-model": (40, 200),
}
_QUICK = {
    "rounds": 1,
    "subjects": 1,
    "trials": 300,
    "growth": 3,
    "variants": 45,
    "long rounds": 1,
    "multiverse subjects": 1,
    "bdf subjects": 1,
    "bdf seconds": 120,
    "components": 16,
    "hour": (20, 3),
    "large subjects": (2, 6),
    "large trials": 60,
    "hubs": (32, 205),
    "many hubs": (300, 200),
    "mmr-tf": (40, 1500),
    "trial-model": (12, 40),
}


class Speed(Suite):
    """Time and memory beside a peer that gives the same numbers, measured in one run."""

    metrics = METRICS
    parts = (
        "study",
        "subjects",
        "variants",
        "multiverse",
        "bdf",
        "bdf-ica",
        "hour",
        "large",
        "jobs",
        "hubs",
        "mmr-tf",
        "trial-model",
    )

    def __init__(self, options: Options) -> None:
        if options.methods or options.added or options.baseline:
            raise erpkit.StudyError(
                "The suite speed has fixed methods. Leave out --method, --add and --baseline, and "
                f"choose with --scenario among {', '.join(self.parts)}."
            )
        super().__init__(options)
        self.sizes: dict[str, Any] = dict(_QUICK if options.quick else _FULL)
        if options.repeats:
            self.sizes["rounds"] = self.sizes["long rounds"] = options.repeats

    def provenance(self) -> dict[str, Any]:
        """Return the sizes that ran."""
        return {"sizes": self.sizes, "cores": os.cpu_count()}

    def rows(self, progress: Progress) -> Iterable[Row]:
        """Run each part that is asked for. One that fails gets a row with the reason."""
        patterns = self.options.scenarios or ["*"]
        rows: list[Row] = []
        for names, group in (
            (("study", "subjects", "variants", "multiverse"), self._fif_parts),
            (("bdf", "bdf-ica"), self._bdf_parts),
            (("hour",), self._hour_part),
            (("large", "jobs"), self._large_parts),
            (("hubs", "mmr-tf", "trial-model"), self._method_parts),
        ):
            chosen = [name for name in names if any(fnmatchcase(name, one) for one in patterns)]
            if not chosen:
                continue
            # A group's parts share the recordings in data/, and each has work/ to itself.
            with tempfile.TemporaryDirectory(prefix="erpkit-speed-") as folder:
                data, work = Path(folder, "data"), Path(folder, "work")
                parts = group(data, work, progress)
                rows += parts.pop("recordings", list)()
                for name in chosen:
                    try:
                        for row in parts[name]():
                            rows.append(row)
                    except erpkit.DataError as error:
                        rows.append(Row(name, "erpkit", FAILED, float("nan"), note=str(error)))
                    shutil.rmtree(work, ignore_errors=True)
        return rows

    def _fif_parts(self, data: Path, work: Path, progress: Progress) -> Parts:
        progress("Simulating the FIF recordings")
        sizes = self.sizes
        size = recordings.simulate(data, sizes["subjects"], sizes["trials"], self.options.seed)
        linked = functools.partial(recordings.repeat, data, work)
        return {
            "recordings": lambda: [Row("recordings", "one subject", "size", size, n=1)],
            "study": lambda: studies.against_script(
                linked(sizes["subjects"]), sizes["rounds"], progress
            ),
            "subjects": lambda: studies.many_subjects(data, sizes["growth"], progress),
            "variants": lambda: studies.many_variants(data, sizes["variants"], progress),
            "multiverse": lambda: multiverses.against_script(
                linked(sizes["multiverse subjects"]), sizes["long rounds"], progress
            ),
        }

    def _bdf_parts(self, data: Path, work: Path, progress: Progress) -> Parts:
        progress("Simulating the BDF recordings")
        sizes = self.sizes
        bdf_files.simulate(data, sizes["bdf subjects"], sizes["bdf seconds"], self.options.seed)

        def part(components: int) -> Iterator[Row]:
            folder = recordings.repeat(data, work, sizes["bdf subjects"])
            return bdf_studies.against_script(folder, components, sizes["long rounds"], progress)

        return {"bdf": lambda: part(0), "bdf-ica": lambda: part(sizes["components"])}

    def _hour_part(self, _data: Path, work: Path, progress: Progress) -> Parts:
        seconds, tiles = self.sizes["hour"]
        return {"hour": lambda: bdf_studies.hour(work, seconds, tiles, self.options.seed, progress)}

    def _large_parts(self, data: Path, _work: Path, progress: Progress) -> Parts:
        progress("Simulating the short recordings")
        (few, many), choices = self.sizes["large subjects"], multiverses.MORE_CHOICES
        if self.options.quick:
            choices = {**choices, "highpass": [0.5], "lowpass": [30]}
        recordings.simulate(data, many, self.sizes["large trials"], self.options.seed)

        @functools.cache
        def run(subjects: int, jobs: int) -> multiverses.Reported:
            progress(f"large, {subjects} subjects, --jobs {jobs}")
            return multiverses.reported(data, subjects, choices, jobs)

        return {
            "large": lambda: multiverses.growth(run(few, 1), run(many, 1)),
            "jobs": lambda: multiverses.two_jobs(run(many, 1), run(many, 2)),
        }

    def _method_parts(self, _data: Path, _work: Path, progress: Progress) -> Parts:
        return {
            "hubs": lambda: self._hubs(progress),
            "mmr-tf": lambda: self._mmr_tf(progress),
            "trial-model": lambda: self._trial_model(progress),
        }

    def _program(self, module: str, task: str, shape: tuple[int, int]) -> dict[str, float]:
        """Run a task in a process of its own, so that its peak memory is its own."""
        usage = measure("-m", f"{__package__}.{module}", task, *shape, self.options.seed)
        return {**json.loads(usage.output.strip().splitlines()[-1]), "memory": usage.memory}

    def _hubs(self, progress: Progress) -> Iterator[Row]:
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

    def _mmr_tf(self, progress: Progress) -> Iterator[Row]:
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

    def _trial_model(self, progress: Progress) -> Iterator[Row]:
        progress("trial-model")
        subjects, items = self.sizes["trial-model"]
        found = self._program("trial_model", "fit", (subjects, items))
        name = f"{subjects} subjects, {items} items, {found['trials']} trials"
        yield from _cost("trial-model", name, found)


def _cost(scenario: str, method: str, found: dict[str, float]) -> Iterator[Row]:
    yield Row(scenario, method, "processor time", found["time"], n=1)
    yield Row(scenario, method, "memory", found["memory"], n=1)
