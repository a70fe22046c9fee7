"""What each alternative of a choice changes, and a run as one variant saw it."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

import erpkit
from erpkit_report import wording

MOST_RULES = 6
"""Of ``without``."""
Part = tuple[str, ...]
"""Such as ``("epochs",)``, ``("reject",)`` or ``("features", NAME)``."""


@dataclass(frozen=True)
class Change:
    """The `parts` in which `variant` differs from `beside`, which has the first alternative."""

    variant: erpkit.Variant
    beside: erpkit.Variant
    parts: list[Part]


@dataclass(frozen=True, kw_only=True)
class HindsightOf(erpkit.Hindsight):
    """Tells a method only of what it kept under one variant."""

    variant: erpkit.Variant

    def kept(self, name: str) -> list[erpkit.Saved]:
        """List what the method of this name kept, but for other variants."""
        labels = self.variant.labels.items()
        return [
            item
            for item in self.results.saved(name)
            if all(item.variant.get(column, label) == label for column, label in labels)
        ]


def has_joint_test(results: erpkit.Results) -> bool:
    """Tell whether a statistic has tested the variants together."""
    return any("joint" in outcome.more for outcome in results.outcomes.values())


def rows_of(table: pd.DataFrame, variant: erpkit.Variant) -> pd.DataFrame:
    """Keep a variant's rows of every session, and those that a statistic pooled over variants."""
    for column, label in variant.labels.items():
        table = table[table[column].isin([label, ""])] if column in table else table
    return table


def seen_by(results: erpkit.Results, variant: erpkit.Variant) -> erpkit.Results:
    """Return the results with one variant's settings and rows."""
    sessions = results.sessions

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([results.rows(table, variant, session) for session in sessions])

    # The record of each recording's rate and shift does not name the variants.
    asked, applied = variant.study.epochs.shift, results.provenance.get("applied", [])
    nearest = [row for row in applied if abs(row["shift"] - asked) * row["sfreq"] <= 0.5 + 1e-6]
    return replace(
        results,
        study=variant.study,
        features=own(results.features),
        trials=own(results.trials),
        waveforms=own(results.waveforms),
        provenance=results.provenance | {"applied": nearest or applied},
    )


def parts_of(variant: erpkit.Variant) -> dict[Part, Any]:
    """Return all of a variant's settings that a choice can change, in the order of the work."""
    study = variant.study
    return {
        ("channels",): study.channels,
        ("events",): study.events,
        ("conditions",): study.conditions,
        ("epochs",): study.epochs,
        **{(stage,): value for stage, value in variant.pipeline},
        ("contrasts",): study.contrasts,
        **{("features", name): feature for name, feature in study.features.items()},
    }


def changes(variants: list[erpkit.Variant], column: str) -> dict[str, Change]:
    """Show each alternative but the first at work, as near to the primary variant as it can be.

    A choice inside another's alternative does nothing in the primary variant, and ``without`` may
    have removed its neighbour, so the search goes outward.
    """
    primary = variants[0]
    first = primary.labels[column]
    by_labels = {tuple(variant.labels.values()): variant for variant in variants}
    found: dict[str, Change] = {}
    for variant in sorted(variants, key=lambda v: len(v.labels.items() - primary.labels.items())):
        label = variant.labels[column]
        if label == first or (label in found and found[label].parts):
            continue
        beside = by_labels.get(tuple({**variant.labels, column: first}.values()), primary)
        theirs = parts_of(beside)
        parts = [
            part
            for part, value in parts_of(variant).items()
            if value is not theirs[part] and value != theirs[part]
        ]
        if parts or label not in found:
            found[label] = Change(variant, beside, parts)
    return found


def left_out(study: erpkit.Study) -> Iterator[str]:
    """Put the tables of ``without`` into words."""
    tables = {name.lower(): table for name, table in tomllib.loads(study.text).items()}
    compare = {name.lower(): value for name, value in tables.get("compare", {}).items()}
    rules = compare.get("without", [])
    rules = rules if isinstance(rules, list) else [rules]
    for rule in rules[:MOST_RULES]:
        yield " with ".join(f"{column} {_labels(given)}" for column, given in rule.items())
    if len(rules) > MOST_RULES:
        yield f"{len(rules) - MOST_RULES} more that the study file gives"


def _labels(given: Any) -> str:
    if isinstance(given, list):
        return wording.series(map(_labels, given), word="or")
    if given is False:
        return "“none”"
    return f"“{given}”" if isinstance(given, str) else f"“{given:g}”"
