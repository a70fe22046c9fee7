"""The table of suites, and what a suite provides."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import erpkit
from erpkit_benchmark.bench.scenario import Metric, Scenario, Scored

# Each suite's class, within this package. It is imported only when the suite is run.
SUITES = {
    "references": "references.References",
    "miners": "miners.Miners",
    "detection": "detection.Detection",
    "cleaning": "cleaning.Cleaning",
    "speed": "speed.suite.Speed",
}


@dataclass(frozen=True)
class Options:
    """What the command was asked for."""

    quick: bool = False
    seed: int = 1
    repeats: int | None = None
    study: Path | None = None
    methods: tuple[str, ...] = ()
    """The only methods to run, beside the baseline. By default, all that are installed."""
    added: tuple[str, ...] = ()
    scenarios: tuple[str, ...] = ()
    baseline: str | None = None


@dataclass(frozen=True)
class Entrant:
    """A method in the contest, under the label that its rows carry."""

    label: str
    method: Any
    """What `Scenario.run` gets: usually an ``erpkit.Method``. It is None with a `problem`."""
    problem: str = ""
    """Why the method could not be made."""
    control: str = ""
    """The label of an entrant that it is compared with, as well as with the baseline."""
    ranked: bool = True


@dataclass(frozen=True)
class Row:
    """A line of ``scores.tsv``. A paired difference has the metric ``METRIC minus LABEL``."""

    scenario: str
    method: str
    metric: str
    value: float
    ci_low: float = float("nan")
    ci_high: float = float("nan")
    n: int = 0
    note: str = ""


@dataclass
class Contest:
    """A suite's run."""

    scenarios: list[Scenario]
    entrants: list[Entrant]
    baseline: str
    scored: dict[tuple[str, str], list[Scored]] = field(default_factory=dict)
    """By scenario name and entrant label, one for each repeat. A failure has no values."""
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The warnings from setting up and simulating."""


class Suite:
    """A set of scenarios for one job. The first line of the docstring heads the report."""

    kinds: ClassVar[tuple[str, ...]] = ()
    """The kinds of method that compete."""
    baseline: ClassVar[str] = ""
    """The method from which paired differences are taken, unless the user names another."""
    takes_study: ClassVar[bool] = False
    """Whether ``--study`` is allowed. The suite then reads ``self.options.study``."""
    metrics: ClassVar[tuple[Metric, ...]] = ()
    """The metrics of `rows`, for the report to explain."""
    parts: ClassVar[tuple[str, ...]] = ()
    """The names that ``--scenario`` may choose among `rows`."""

    def __init__(self, options: Options) -> None:
        self.options = options

    def data_label(self) -> str:
        """Say what the data is, in a few words that go on the report and on every figure."""
        return "Simulated responses in recorded noise" if self.options.study else "Simulated data"

    def scenarios(self) -> Iterable[Scenario]:
        """Return the bundled scenarios. Those of ``erpkit_scenarios`` are added to them."""
        return ()

    def admits(self, method: type[erpkit.Method]) -> bool:
        """Tell whether an installed method of one of the `kinds` competes without being named."""
        return True

    def example(self, method: type[erpkit.Method]) -> dict[str, Any]:
        """Return a method's parameters, before the user's are laid over them."""
        return dict(method.example)

    def entrants(self, found: list[Entrant]) -> list[Entrant]:
        """Return those that run, in order. Override it to add controls."""
        return found

    def disqualified(self, contest: Contest) -> dict[str, str]:
        """Return the reason, by label, for each entrant whose scores do not deserve a rank."""
        return {}

    def about_data(self) -> list[str]:
        """Return paragraphs for the report on how the data was made."""
        return []

    def rows(self, progress: Callable[[str], None]) -> Iterable[Row]:
        """Return scores that come from no scenario, and tell `progress` of each step."""
        return ()

    def figures(self, contest: Contest) -> Iterable[erpkit.Figure]:
        """Draw figures, beside the one that each metric of the leaderboard gets."""
        return ()

    def provenance(self) -> dict[str, Any]:
        """Return more for ``provenance.json``, in the types that JSON has."""
        return {}


def find_suite(name: str, options: Options) -> Suite:
    """Return the named suite, set up with the options."""
    if name not in SUITES:
        raise erpkit.StudyError(f"There is no suite named {name!r}. {erpkit.suggest(name, SUITES)}")
    module, _, title = f"{__package__}.{SUITES[name]}".rpartition(".")
    cls = getattr(importlib.import_module(module), title)
    if options.study and not cls.takes_study:
        raise erpkit.StudyError(f"The suite {name} does not use recordings. Leave out --study.")
    return cls(options)
