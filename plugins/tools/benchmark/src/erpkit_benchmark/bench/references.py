"""The suite ``references``."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import erpkit
from erpkit_benchmark.bench import reference_maps
from erpkit_benchmark.bench.reference_scenarios import CAPS, CONDITIONS, Dipoles, Mismatch
from erpkit_benchmark.bench.scenario import Scenario
from erpkit_benchmark.bench.suite import Contest, Suite


class References(Suite):
    """How near each EEG reference comes to the potential against infinity."""

    kinds = ("reference",)
    baseline = "average"

    def scenarios(self) -> Iterator[Scenario]:
        """Yield each kind of source with each cap, in each condition."""
        try:
            center = erpkit.find_method("center-of-mass", "feature")
        except erpkit.StudyError as error:
            erpkit.warn(f"The center of mass is not scored. {error}")
            center = None
        for sources, size, condition in product((Dipoles, Mismatch), CAPS, CONDITIONS):
            yield sources(size, condition, center)

    def admits(self, method: type[erpkit.Method]) -> bool:
        """Leave out a reference that declares another unit, which no potential can score."""
        return getattr(method, "output_type", "eeg") != "csd"

    def figures(self, contest: Contest) -> Iterator[erpkit.Figure]:
        """Draw where in the head each reference misplaces the center of mass."""
        return reference_maps.slice_figures(contest)
