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
    spectra: list[Work[None]]
    """For the primary variant: those of each recording, and then of the clean trials."""


def plan_variants(start: Start) -> list[Planned]:
    """Plan every variant. Those that differ only in their features need one plan between them."""
    by_labels: dict[tuple[str, ...], steps.Goals] = {}
    planned = []
    for variant in start.variants:
        labels = tuple(variant.labels_up_to("contrasts").values())
        if labels not in by_labels:
            by_labels[labels] = steps.plan(start, variant, shortcuts.quicker)
        goals = by_labels[labels]
        spectra = _spectra(start, variant, goals) if variant.number == 0 else []
        planned.append(Planned(variant, goals, steps.plan_features(goals, variant), spectra))
    return planned


def _spectra(start: Start, variant: Variant, goals: steps.Goals) -> list[Work[None]]:
    channels = variant.study.channels
    recorded = [
        steps.recorded_power(steps.open_file(origin), channels, start.names_under(channels))
        for origin in start.origins
    ]
    return [*recorded, steps.clean_power(goals.clean)]
