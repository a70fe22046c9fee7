"""What a scenario is: data with a known truth, a way to run a method on it, and a score."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Metric:
    """A score, and how its values, one from each repeat, are summed up."""

    name: str
    description: str = ""
    unit: str = ""
    better: Literal["lower", "higher", "zero"] | None = "lower"
    """What wins. ``"zero"`` is for a bias, and None for a number that is not ranked."""
    summary: Literal["mean", "rate", "sd", "rms", "median"] = "mean"
    """A mean gets a t interval, a rate of 0s and 1s Wilson's, and the others a bootstrap's."""
    leaderboard: bool = True
    """Whether the report ranks and draws it. Every metric is in ``scores.tsv``."""
    mark: float | None = None
    """A value at which figures draw a line."""


TIME = Metric("time", "The processor time of one call, which varies by run.", "s", summary="median")
"""List this among a scenario's metrics, and `Scenario.run` is timed."""


@dataclass(frozen=True)
class Case:
    """One repeat. Each method gets its own copy of `data`, and only the scoring gets `truth`."""

    data: Any
    truth: Any


@dataclass(frozen=True)
class Scored:
    """One method's result on one case."""

    values: Mapping[str, float]
    """By metric. Leave out one that does not apply to the method, and give NaN if it failed."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Anything small that the suite's figures need."""
    note: str = ""


class Scenario(ABC):
    """A test of methods on known truth. Set the attributes on the class or on the instance."""

    suite: str
    """``"references"``, ``"miners"``, ``"detection"`` or ``"cleaning"``."""
    name: str
    description: str = ""
    metrics: Sequence[Metric]
    repeats: int = 20
    quick_repeats: int = 5
    """The repeats under ``--quick``. With 0, the scenario is left out."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, repeat: int) -> Case:
        """Return an independent case. `rng` is keyed on the seed, `name` and `repeat` (from 0)."""

    @abstractmethod
    def run(self, method: Any, data: Any) -> Any:
        """Return what `method` makes of `data`. An error fails that method on this case alone."""

    @abstractmethod
    def score(self, output: Any, truth: Any) -> Mapping[str, float] | Scored:
        """Return the value of each metric for what `run` returned, leaving `truth` as it is."""
