"""What the suites on single trials share: their sites, and simulated or recorded noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import erpkit
from erpkit_benchmark.bench.own_noise import OwnNoise, own_noise
from erpkit_benchmark.bench.suite import Entrant, Suite
from erpkit_benchmark.bench.trials import SITES, ar_noise, less_baseline


@dataclass(frozen=True)
class Background:
    """Where a scenario's noise comes from."""

    sites: tuple[str, ...] = SITES
    recorded: OwnNoise | None = None

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Return n trials of noise less their baseline, shape (n, n_sites, n_times)."""
        if self.recorded:
            return self.recorded.draw(rng, n)
        return less_baseline(ar_noise(rng, n, len(self.sites)))

    def __str__(self) -> str:
        return "the study's noise" if self.recorded else "AR(5) noise"


class TrialSuite(Suite):
    """A suite whose methods get epochs, at Fz, Cz, Pz and any other 10-05 site that one names."""

    takes_study = True
    modes: ClassVar[dict[str, tuple[str, tuple[str, ...]]]] = {}
    """For a method's name, a parameter and its other values, which also compete by default."""
    sites: tuple[str, ...] = SITES
    recorded: OwnNoise | None = None

    def entrants(self, found: list[Entrant]) -> list[Entrant]:
        """Add the `modes`, and take note of the channels that the methods need."""
        known = {erpkit.channel_key(n): n for n in erpkit.montage_positions("standard_1005")}
        named = [getattr(entrant.method, "channels", None) for entrant in found]
        keys = [erpkit.channel_key(n) for names in named if isinstance(names, list) for n in names]
        self.sites = tuple(dict.fromkeys([*SITES, *(known[key] for key in keys if key in known)]))
        return list({e.label: e for entrant in found for e in self._with_modes(entrant)}.values())

    def _with_modes(self, entrant: Entrant) -> Iterator[Entrant]:
        yield entrant
        if entrant.method and not self.options.methods and entrant.label in self.modes:
            key, values = self.modes[entrant.label]
            for value in values:
                method = entrant.method.model_copy(update={key: value})
                yield Entrant(f'{entrant.label}:{key}="{value}"', method)

    def background(self) -> Background:
        """Return the noise, running the study for it if there is one."""
        if self.options.study:
            self.recorded = own_noise(self.options.study, self.sites)
            for remark in self.recorded.remarks:
                erpkit.warn(remark)
        return Background(self.sites, self.recorded)

    def about_data(self) -> list[str]:
        """Say how a study's response was cancelled."""
        return self.recorded.about if self.recorded else []

    def provenance(self) -> dict[str, Any]:
        """Give the sites, and the record of the study's run, with its settings and input hashes."""
        study = {"study": self.recorded.provenance} if self.recorded else {}
        return {"sites": list(self.sites), **study}
