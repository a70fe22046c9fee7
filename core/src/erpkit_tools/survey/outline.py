"""Sum up findings as the outline to which a recipe fits its settings."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from typing import Any

import erpkit
from erpkit_tools.survey.channels import good_everywhere, guess_cap, guess_mastoids
from erpkit_tools.survey.conditions import Event
from erpkit_tools.survey.findings import Finding


def shared_span(spans: list[tuple[float, float]]) -> tuple[float, float]:
    """Return the whole milliseconds that all spans cover."""
    starts, ends = zip(*spans, strict=True)
    return math.ceil(max(starts) * 1000 - 1e-3) / 1000, math.floor(min(ends) * 1000 + 1e-3) / 1000


def outline_of(findings: list[Finding], events: dict[str, Event], standard: str) -> erpkit.Outline:
    """Return what the recordings offer, given the conditions that were guessed."""
    renamed, first = (
        erpkit.biosemi_names(list(findings[0].channels), guess_cap(findings)),
        findings[0],
    )
    good = good_everywhere(findings, *erpkit.BRAIN_TYPES).values()
    everywhere = set.intersection(*({*map(erpkit.channel_key, f.channels)} for f in findings))
    bad = {
        renamed.get(n, n) for f in findings for n in f.bad if erpkit.channel_key(n) in everywhere
    }
    people: dict[tuple[Any, Any], Counter[tuple[str, str]]] = {}
    tasks: dict[str, set[tuple[str, str]]] = {}
    for finding in findings:
        recording = finding.source.recording
        people.setdefault((recording.subject, recording.session), Counter()).update(finding.trials)
        if recording.task:
            tasks.setdefault(recording.task, set()).update(finding.trials)
    kinds, rates = {f.kind for f in findings}, {f.sfreq for f in findings}
    cut = [f.times for f in findings if f.kind != "continuous"]
    unplaced = any("No position is known" in note.text for f in findings for note in f.notes)
    return erpkit.Outline(
        events={name: event.setting for name, event in events.items()},
        counts={
            name: statistics.median_low(sum(own[p] for p in event.pairs) for own in people.values())
            for name, event in events.items()
        },
        standard=standard,
        channels={renamed.get(name, name): first.channels[name] for name in good},
        bad=tuple(sorted(bad)),
        mastoids=tuple(guess_mastoids(findings)),
        has_positions=bool(guess_cap(findings)) or not unplaced,
        sfreq=min(rates),
        mixed_rates=len(rates) > 1,
        kind="averages" if "averages" in kinds else "epochs" if cut else "continuous",
        span=shared_span(cut or [(0, f.times[1] / (f.breaks + 1)) for f in findings]),
        swing=max(f.swings.get(p, 0) for f in findings for e in events.values() for p in e.pairs),
        n_subjects=len({subject for subject, _ in people}),
        tasks=tuple(sorted(tasks)),
        task_events={
            task: tuple(name for name, event in events.items() if pairs & set(event.pairs))
            for task, pairs in sorted(tasks.items())
        },
    )
