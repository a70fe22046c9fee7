"""Gather the choices that a study allows, fit them to the size limit, and write the new text."""

from __future__ import annotations

import itertools
import math
import tempfile
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import tomli_w

import erpkit
from erpkit_tools.varying import cleaning, processing, scoring
from erpkit_tools.varying.choice import Choice, NotOfferedError, choice_edits, kept_apart
from erpkit_tools.varying.facts import Facts
from erpkit_tools.varying.paths import path_edits
from erpkit_tools.varying.rewriting import as_comment, rewritten
from erpkit_tools.varying.statistics import statistic_edits, tested_features
from erpkit_tools.varying.tables import Edit, Table, edited
from erpkit_tools.varying.trial_run import bearable

MOST_VARIANTS = 1000
ENOUGH_VARIANTS = 100
MOST_COMBINATIONS = 200_000
"""What a study file may have before ``without``."""


@dataclass(frozen=True)
class Proposal:
    """The new study file."""

    text: str
    choices: list[Choice]
    refused: dict[str, str]
    """For each choice that lacks some or all alternatives, the reason."""
    warnings: list[str]


def propose(study: erpkit.Study, file: Path) -> Proposal:
    """Return the study with choices and joint tests, for saving as `file`."""
    if not study.features:
        raise erpkit.StudyError("The study has no result to test. Add a [features.NAME] table.")
    erpkit.find_method("multiverse", "statistic")
    table, facts = tomllib.loads(study.text), Facts.of(study)
    with tempfile.TemporaryDirectory(prefix="erpkit-vary-") as folder:
        choices, refused = _allowed(facts, table, Path(folder))
    fitted = _fitted(choices, study)
    for name in {choice.name for choice in choices} - {choice.name for choice in fitted}:
        refused[name] = f"There would be more than {MOST_VARIANTS:,} variants."
    if not fitted and not study.compared:
        reasons = "".join(f"\n  {name}: {why}" for name, why in refused.items())
        raise erpkit.StudyError(f"Nothing in this study can be varied.{reasons}")

    edits = path_edits(table, facts.subjects, file.parent)
    edits += choice_edits(edited(table, edits), fitted, kept_apart(fitted))
    edits += statistic_edits(study, table, fitted)
    origin = (
        f"Written by `erpkit vary` from {study.file.name}. The first alternative of each choice is "
        "that study's own. Remove any other that you could not defend, before you see results."
    )
    edits.append(Edit(("out",), _results_folder(study, file), origin))
    warnings = [
        f"A multiverse takes no covariates, so the joint test of {name} is not adjusted for them."
        for name, test in study.statistics.items()
        if test.name == "t-test" and getattr(test, "covariates", None)
    ]
    remarks = [f"Not offered for {name}: {why}" for name, why in refused.items()] + warnings
    text = rewritten(study.text, edits) + "\n" + "".join(map(as_comment, remarks))
    return Proposal(text.rstrip() + "\n", fitted, refused, warnings)


def _offers(facts: Facts, table: Table) -> dict[str, Callable[[], Choice]]:
    offers: dict[str, Callable[[], Choice]] = {
        "highpass": partial(processing.highpass, facts, table),
        "lowpass": partial(processing.lowpass, facts, table),
        # These two add steps, so they follow the choices that find a step by its number.
        "bad_electrodes": partial(cleaning.bad_channels, facts, table),
        "blinks": partial(cleaning.blinks, facts),
        "baseline": partial(processing.baseline, facts, table),
        "reference": partial(processing.reference, facts, table),
        "limit": partial(processing.limit, facts, table),
    }
    features = tested_features(facts.study, table)
    for feature in features:
        for kind, offer in ("window", scoring.window), ("site", scoring.site):
            name = f"{feature}_{kind}" if features[1:] else kind
            offers[name] = partial(offer, facts, table, feature, name)
    return offers


def _allowed(facts: Facts, table: Table, folder: Path) -> tuple[list[Choice], dict[str, str]]:
    """Return the choices that pass a run's own checks and a trial run, both made in `folder`."""
    file, moved = folder / "study.toml", edited(table, path_edits(table, facts.subjects, folder))

    def load(draft: Table) -> erpkit.Study:
        file.write_text(tomli_w.dumps(draft), "utf-8")
        return erpkit.load_study(file)

    def run(draft: Table) -> erpkit.Results:
        return erpkit.run(load(draft), out=folder / "results", report=False, cache=False)

    def checked(choice: Choice) -> Choice:
        if not choice.labels[1:]:
            raise NotOfferedError("No alternative fits the data.")
        try:
            erpkit.study_recordings(load(edited(moved, choice.edits(moved))))
        except erpkit.StudyError as error:
            raise NotOfferedError(str(error).replace(f"{file}: ", "")) from error
        return choice

    choices, refused = [], {}
    if 2 * len(facts.study.variants()) > MOST_VARIANTS:
        return [], {"any choice": f"There would be more than {MOST_VARIANTS:,} variants."}
    for name, offer in _offers(facts, table).items():
        try:
            choices.append(checked(offer()))
        except NotOfferedError as reason:
            refused[name] = str(reason)
    if early := [choice for choice in choices if not choice.feature]:
        early, lost = bearable(early, facts.study, moved, run)
        choices = [own for own in early if own.labels[1:]] + [x for x in choices if x.feature]
        refused |= lost
    return choices, refused


def _fitted(choices: list[Choice], study: erpkit.Study) -> list[Choice]:
    """Take last alternatives from the longest choices, until the variants are few enough."""
    own = len(study.variants())
    combinations = math.prod(map(len, study.compared.values()))
    usual = [choice.keeping(choice.labels[: choice.usual]) for choice in choices]
    choices = usual if own * _count(usual) >= ENOUGH_VARIANTS else list(choices)
    while choices and (
        own * _count(choices) > MOST_VARIANTS
        or combinations * math.prod(len(x.labels) for x in choices) > MOST_COMBINATIONS
    ):
        # Windows and sites cost next to nothing to compute, and cleaning adds few variants, so
        # they keep one alternative more.
        spare = [choice for choice in choices if choice.labels[2:]] or choices
        longest = max(spare, key=lambda x: len(x.labels) - bool(x.feature or x.is_cleaning))
        choices = [x.keeping(x.labels[:-1]) if x is longest else x for x in choices]
        choices = [choice for choice in choices if choice.labels[1:]]
    return choices


def _count(choices: list[Choice]) -> int:
    """Count the variants that ``kept_apart`` leaves."""
    sizes: dict[str, int] = {}
    filters, cleanings = 1, 0
    for choice in choices:
        if choice.is_cleaning:
            cleanings += len(choice.labels) - 1
        elif choice.preprocesses:
            filters *= len(choice.labels)
        else:
            sizes[choice.feature] = sizes.get(choice.feature, 1) * len(choice.labels)
    return (filters + cleanings) * sizes.pop("", 1) * (1 + sum(size - 1 for size in sizes.values()))


def _results_folder(study: erpkit.Study, file: Path) -> str:
    """Name a folder beside the new file that does not exist, and that the study does not use."""
    stem = f"results-{file.stem.removeprefix('study-')}"
    theirs = (study.out or study.file.parent / "results").resolve()
    folders = (file.parent / (f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    return next(x.name for x in folders if not x.exists() and x.resolve() != theirs)
