"""Run every entrant on every case."""

from __future__ import annotations

import copy
import hashlib
import json
import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase

import mne
import numpy as np

import erpkit
from erpkit_benchmark.bench.entrants import find_entrants, reason
from erpkit_benchmark.bench.scenario import TIME, Case, Scenario, Scored
from erpkit_benchmark.bench.scores import score_rows
from erpkit_benchmark.bench.suite import SUITES, Contest, Entrant, Options, Suite


def hold(name: str, suite: Suite, progress: Callable[[str], None] = lambda _: None) -> Contest:
    """Run the suite that is called `name`, and tell `progress` of each step."""
    options = suite.options
    with _listening() as heard:
        entrants, baseline = find_entrants(suite)
        if options.study:
            progress(f"Taking the noise from {options.study}")
        contest = Contest(_scenarios(name, suite), entrants, baseline)
        if suite.kinds and not entrants:
            kinds = " or ".join(suite.kinds)
            raise erpkit.StudyError(f"No installed {kinds} fits the suite {name}. Install one.")
        for number, scenario in enumerate(contest.scenarios, 1):
            count = repeats(scenario, options)
            progress(f"[{number}/{len(contest.scenarios)}] {scenario.name}, {count} repeats")
            for repeat in range(count):
                results = _repeat(scenario, entrants, options.seed, repeat)
                for entrant, scored in zip(entrants, results, strict=True):
                    contest.scored.setdefault((scenario.name, entrant.label), []).append(scored)
        contest.rows = [*score_rows(contest, options.seed), *suite.rows(progress)]
    barred = suite.disqualified(contest)
    contest.entrants = [replace(e, ranked=e.ranked and e.label not in barred) for e in entrants]
    contest.notes = heard + [f"{label} is not ranked: {why}" for label, why in barred.items()]
    return contest


def repeats(scenario: Scenario, options: Options) -> int:
    """Return how many cases a scenario gets."""
    quick = options.quick and scenario.quick_repeats
    return options.repeats or quick or scenario.repeats


def _scenarios(name: str, suite: Suite) -> list[Scenario]:
    found, options = {item.name: item for item in suite.scenarios()}, suite.options
    for item in erpkit.collect("erpkit_scenarios"):
        needed = "suite", "name", "metrics"
        if not isinstance(item, Scenario) or not all(getattr(item, key, "") for key in needed):
            erpkit.warn(
                f"{item!r} was skipped: erpkit_scenarios must return instances of "
                "erpkit_benchmark.Scenario, each with a suite, a name and metrics."
            )
        elif item.suite not in SUITES:
            hint = erpkit.suggest(item.suite, SUITES)
            erpkit.warn(f"The scenario {item.name} names no suite, and was skipped. {hint}")
        elif item.suite == name and item.name in found:
            erpkit.warn(f"A second scenario named {item.name} was skipped. Rename it.")
        elif item.suite == name and not options.study:
            found[item.name] = item
    names = [*found, *suite.parts]
    for pattern in options.scenarios:
        if not any(_matches(known, pattern) for known in names):
            raise erpkit.StudyError(
                f"No scenario matches {pattern!r}. {erpkit.suggest(pattern, names)}"
            )
    if options.scenarios:
        return [s for s in found.values() if any(_matches(s.name, p) for p in options.scenarios)]
    return [item for item in found.values() if item.quick_repeats or not options.quick]


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def _repeat(scenario: Scenario, entrants: list[Entrant], seed: int, repeat: int) -> list[Scored]:
    key = hashlib.sha256(json.dumps([seed, scenario.name, repeat]).encode()).digest()
    try:
        case = scenario.simulate(np.random.default_rng(int.from_bytes(key)), repeat)
    except Exception as error:
        return [Scored({}, note=f"the scenario could not be made: {reason(error)}")] * len(entrants)
    # A method's own random numbers differ by case, and its context tells nothing of the scenario.
    with erpkit.scope(seed=int.from_bytes(hashlib.sha256(key).digest()[:4])):
        return [_attempt(scenario, entrant, case) for entrant in entrants]


def _attempt(scenario: Scenario, entrant: Entrant, case: Case) -> Scored:
    if entrant.problem:
        return Scored({}, note=entrant.problem)
    try:
        with _listening() as heard:
            data, start = copy.deepcopy(case.data), time.process_time()
            output = scenario.run(entrant.method, data)
            spent = time.process_time() - start
            result = scenario.score(output, case.truth)
        scored = result if isinstance(result, Scored) else Scored(result)
        values = {name: float(value) for name, value in scored.values.items()}
        if unknown := values.keys() - {metric.name for metric in scenario.metrics}:
            raise erpkit.StudyError(f"the scenario does not list {min(unknown)} among its metrics")
    except (Exception, SystemExit) as error:
        return Scored({}, note=reason(error))
    values = {name: value if math.isfinite(value) else math.nan for name, value in values.items()}
    # A control's time would be mostly that of the method that it matches.
    if values and entrant.ranked and TIME in scenario.metrics:
        values.setdefault(TIME.name, spent)
    return Scored(values, scored.details, scored.note or "".join(heard[:1]))


@contextmanager
def _listening() -> Iterator[list[str]]:
    """Yield a list that holds the block's warnings once it has ended."""
    notes: list[erpkit.Note] = []
    heard: list[str] = []
    with (
        erpkit.scope(notes=notes),
        mne.use_log_level("error"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        yield heard
    texts = [note.text for note in notes if note.warning]
    texts += [
        str(w.message) for w in caught if issubclass(w.category, RuntimeWarning | UserWarning)
    ]
    heard += dict.fromkeys(" ".join(text.split()) for text in texts)
