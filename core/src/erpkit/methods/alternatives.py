"""Find what a feature that uses choices is in some of the variants."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from erpkit.errors import StudyError, listing

if TYPE_CHECKING:
    from erpkit.methods.feature import Feature
    from erpkit.study.model import Study


def feature_alternatives(
    study: Study, name: str, among: Mapping[str, Collection[str]] | None = None
) -> list[tuple[dict[str, str], Feature]]:
    """List each form of a feature after the labels of its choices, or nothing if it is unknown.

    `among` keeps only some labels of some choices. An exact spelling wins over another case.
    """
    every = getattr(study, "_multiverse", None)
    part = every.parts.get(("features", name)) if every else None
    if every is None or part is None:
        return [({}, study.features[name])] if name in study.features else []
    allowed = []
    for choice in part.choices:
        known = every.columns[choice]
        wanted = (among or {}).get(choice, known)
        loose = {label.casefold() for label in wanted if label not in known}
        allowed.append([label for label in known if label in wanted or label.casefold() in loose])
    if math.prod(map(len, allowed)) <= len(part.values):
        kept = [key for key in itertools.product(*allowed) if key in part.values]
    else:
        kept = [key for key in part.values if all(map(list.__contains__, allowed, key))]
    return [(dict(zip(part.choices, key, strict=True)), part.values[key]) for key in kept]


def check_one_measure_each(
    study: Study, name: str, measures: list[str], among: Mapping[str, Collection[str]]
) -> None:
    """Refuse a list of measures of which a variant of a feature has none or several."""
    for labels, feature in feature_alternatives(study, name, among):
        offered = feature.measure_names()
        found = [measure for measure in measures if measure in offered]
        if not offered or len(found) == 1:
            continue
        chosen = " and ".join(f"{choice} = {label}" for choice, label in labels.items())
        if found:
            has, fix = listing(found), "Keep one, and give each other a statistic of its own."
        else:
            has, fix = "none of them", f"Add one of {listing(offered)}."
        raise StudyError(
            f"Each variant must have exactly one of the list of measures, and the feature {name} "
            f"has {has}{f' with {chosen}' if chosen else ''}. {fix}"
        )
