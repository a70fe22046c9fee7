"""List what is wanted of each of a subject's variants."""

from __future__ import annotations

from dataclasses import dataclass

from erpkit.engine import shortcuts, steps
from erpkit.engine.measuring import Measures
from erpkit.engine.start import Start
from erpkit.engine.work import Work
from erpkit.study.variants import Variant


@dataclass(frozen=True)
class Planned:
    """One variant's work."""

    variant: Variant
    goals: steps.Goals
    features: dict[str, Work[Measures]]
    pictures: list[Work[None]]
    """For the primary variant: what the report shows of the signals beside their averages."""


def plan_variants(start: Start) -> list[Planned]:
    """Plan every variant. Those that differ only in their features need one plan between them."""
    by_labels: dict[tuple[str, ...], steps.Goals] = {}
    planned = []
    for variant in start.variants:
        labels = tuple(variant.labels_up_to("contrasts").values())
        if labels not in by_labels:
            by_labels[labels] = steps.plan(start, variant, shortcuts.quicker)
        goals = by_labels[labels]
        pictures = _pictures(start, variant, goals) if variant.number == 0 else []
        planned.append(Planned(variant, goals, steps.plan_features(goals, variant), pictures))
    return planned


def _pictures(start: Start, variant: Variant, goals: steps.Goals) -> list[Work[None]]:
    channels = variant.study.channels
    recorded = [
        steps.recorded_power(steps.open_file(origin), channels, start.names_under(channels))
        for origin in start.origins
    ]
    first = next((x for x in variant.study.features.values() if x.channels), None)
    place = (first.channels or [])[: None if first.pool else 1] if first else []
    return [*recorded, steps.clean_power(goals.clean), steps.trial_image(goals.gathered, place)]
