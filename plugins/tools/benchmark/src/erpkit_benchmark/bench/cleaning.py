"""The suite ``cleaning``."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np

import erpkit
from erpkit_benchmark.bench import filter_curves
from erpkit_benchmark.bench.cleaning_data import FAULTS, SECONDS, Recordings
from erpkit_benchmark.bench.cleaning_scenarios import DISTORTION, NOISE, Noisy
from erpkit_benchmark.bench.contest import repeats
from erpkit_benchmark.bench.scenario import Case
from erpkit_benchmark.bench.suite import Contest, Entrant, Row, Suite

_CURVE_CHANNELS = 4


class Untouched(erpkit.Preprocessor):
    """Leave the recording as it is."""

    name = "none"

    def apply(self, inst: Any) -> Any:
        """Return a copy."""
        return inst.copy()


class Cleaning(Suite):
    """The error that each preprocessor leaves in an average, and how it distorts the response."""

    kinds = ("preprocessor",)
    baseline = "none"
    takes_study = True
    metrics = (NOISE, DISTORTION)
    parts = tuple(filter_curves.CURVES)
    _filters: dict[str, Any]

    @cached_property
    def _recordings(self) -> Recordings | None:
        return Recordings.of(self.options.study) if self.options.study else None

    def entrants(self, found: list[Entrant]) -> list[Entrant]:
        """Add no cleaning at all, and a band-pass, as the example of ``filter`` keeps drift."""
        everyone = {self.baseline: Entrant(self.baseline, Untouched())}
        for entrant in found:
            everyone[entrant.label] = entrant
            if entrant.label == "filter" and entrant.method and not self.options.methods:
                band = entrant.method.model_copy(update={"low": 0.1})
                everyone["filter:low=0.1"] = Entrant("filter:low=0.1", band)
        self._filters = filter_curves.filters(found)
        return list(everyone.values())

    def scenarios(self) -> list[Noisy]:
        """Return clean data, each fault and all of them, or else the study's recordings."""
        if self._recordings:
            return [Noisy("recorded", recordings=self._recordings)]
        single = [Noisy(fault, (fault,)) for fault in FAULTS]
        return [Noisy("clean"), *single, Noisy("combined", tuple(FAULTS))]

    def rows(self, progress: Callable[[str], None]) -> Iterator[Row]:
        """Yield the filters' curves, in drifting noise or in the study's."""
        patterns, seed = self.options.scenarios or ("*",), self.options.seed
        curves = [name for name in self.parts if any(fnmatchcase(name, p) for p in patterns)]
        for curve in curves if self._filters else ():
            progress(curve)
            drifts = curve == "curve/high-pass" and not self._recordings
            scenario = Noisy(curve, ("drift",) if drifts else (), self._recordings)
            scenario.metrics, scenario.quick_repeats = self.metrics, 2
            cases = [
                _at_few_channels(scenario.simulate(np.random.default_rng([seed, repeat]), repeat))
                for repeat in range(repeats(scenario, self.options))
            ]
            yield from filter_curves.curve_rows(curve, self._filters, scenario, cases, seed)

    def figures(self, contest: Contest) -> Iterator[erpkit.Figure]:
        """Draw the filters' curves."""
        return filter_curves.curve_figures(contest.rows)

    def about_data(self) -> list[str]:
        """Say how the methods were run, and where a study's noise came from."""
        about = [
            "Each method ran alone. Channels that it marked bad were then rebuilt by interpolate. "
            "Distortion comes from cleaning the same noise twice, once with the response inverted."
        ]
        if self._recordings:
            about.append(
                f"Each repeat takes {SECONDS} s of the next of {len(self._recordings.usable)} "
                "recordings, before any preprocessing. The simulated response lies at random "
                "times, so the real responses count as noise. Stretches of one recording may "
                "overlap, which makes the intervals too narrow."
            )
        return about

    def provenance(self) -> dict[str, Any]:
        """Name the recordings that could serve as noise."""
        usable = self._recordings.usable if self._recordings else []
        return {"recordings": [str(one.source.recording.path) for one in usable]} if usable else {}


def _at_few_channels(case: Case) -> Case:
    """Keep the electrodes with the largest response, where a user would measure it."""
    rows = np.argsort(-abs(case.truth.data).max(axis=1))[:_CURVE_CHANNELS]
    names = [case.truth.ch_names[row] for row in rows]
    return Case([raw.pick(names) for raw in case.data], case.truth.pick(names))
