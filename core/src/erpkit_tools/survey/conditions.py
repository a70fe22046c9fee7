"""Guess which events are conditions, and which of them is the standard."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import erpkit
from erpkit_tools.survey.contrasts import STANDARD
from erpkit_tools.survey.findings import Finding
from erpkit_tools.survey.meanings import names_from_column, names_from_descriptions

MOST_CONDITIONS = 12
_NO_STIMULUS = re.compile(
    r"(resp(onse)?|rt|button|key(pad|board|press)?|press|(rec\w*[ _])?(start|end|stop)s?|begin"
    r"|pause|break|comment|sync\w*|impedance|blink|saccade|fix(ation)?|ignore|status|n/a)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Event:
    """An event as the study file names it. `pairs` are the labels and values that it covers."""

    text: str
    count: int
    pairs: list[tuple[str, str]]
    codes: tuple[int, ...] = ()
    """The codes of a group, whose `text` is the data set's word for them."""

    @property
    def setting(self) -> int | str:
        """The code, or else the label, which always matches exactly."""
        plain = re.fullmatch(r"[1-9][0-9]{0,9}", self.text)
        return int(self.text) if plain and {v for _, v in self.pairs} == {self.text} else self.text


def guess_groups(findings: list[Finding]) -> tuple[dict[str, Event], str, list[Event]]:
    """Return the same as `guess_events`, with codes grouped as the data set describes them."""
    conditions, standard, others = guess_events(findings)
    counts = sum((finding.trials for finding in findings), Counter[tuple[str, str]]())
    labels = {label for event in conditions.values() for label, _ in event.pairs}
    pairs = [pair for pair in counts if pair[0] in labels]
    elsewhere = {value for label, value in counts if label not in labels}
    # Labels that tell the conditions apart are better names than any guess.
    is_named = len(labels) > 1 and any(erpkit.code_of(label) is None for label in labels)
    if is_named or not all(re.fullmatch("[0-9]{1,9}", v) and v not in elsewhere for _, v in pairs):
        return conditions, standard, others
    names = names_from_column(findings, pairs, MOST_CONDITIONS)
    if not (names := names or names_from_descriptions(findings, pairs)):
        return conditions, standard, others
    groups = {}
    for name in sorted(set(names.values())):
        own = [pair for pair in names if names[pair] == name]
        codes = tuple(sorted({int(value) for _, value in own}))
        groups[name] = Event(name, sum(counts[pair] for pair in own), own, codes)
    others = [event for event in others if not set(event.pairs) & set(pairs)]
    others += [Event(pair[1], counts[pair], [pair]) for pair in sorted(pairs) if pair not in names]
    standards = [name for name in groups if STANDARD.search(name)]
    return groups, standards[0] if len(standards) == 1 else "", others


def guess_events(findings: list[Finding]) -> tuple[dict[str, Event], str, list[Event]]:
    """Return the conditions by name, the name of the standard or ``""``, and the other events."""
    counts = sum((finding.trials for finding in findings), Counter[tuple[str, str]]())
    if not counts:
        raise erpkit.DataError(
            "The data has no events to make conditions of. See `erpkit inspect`."
        )
    labels, values = Counter(x for x, _ in counts), Counter(value for _, value in counts)
    shared = {label for label, value in counts if values[value] > 1 or value in labels}
    groups: dict[str, list[tuple[str, str]]] = {}
    for label, value in counts:
        # A label such as "stimulus" may leave it to the value to say which one.
        split = 1 < labels[label] <= MOST_CONDITIONS and label not in shared
        groups.setdefault(value if split else label, []).append((label, value))
    events = [Event(text, sum(counts[p] for p in pairs), pairs) for text, pairs in groups.items()]
    events.sort(key=lambda event: erpkit.natural_key(event.text))
    chosen = [event for event in events if _is_stimulus(event)] or events
    if findings[0].kind != "averages":
        people = len({finding.source.recording.subject for finding in findings})
        least = max(3 * people, 0.02 * max(event.count for event in chosen))
        chosen = [event for event in chosen if event.count >= least] or chosen
    ranked = sorted(chosen, key=lambda event: -event.count)[:MOST_CONDITIONS]
    chosen = [event for event in chosen if event in ranked]
    named = [event for event in chosen if STANDARD.search(event.text)]
    frequent = ranked[:1] if ranked[1:] and ranked[0].count >= 2 * ranked[1].count else []
    standard = (named or frequent)[0] if len(named or frequent) == 1 < len(chosen) else None
    conditions, common = {}, set.intersection(*(set(event.text.split("/")) for event in chosen))
    for event in chosen:
        tags = "/".join(tag for tag in event.text.split("/") if tag not in common) or event.text
        name = tags if (code := erpkit.code_of(event.text)) is None else f"code_{code}"
        if code is not None and standard:
            name = "standard" if event is standard else "deviant" + f"_{code}" * (len(chosen) > 2)
        while name in conditions:
            name += "_"
        conditions[name] = event
    name = next((name for name, event in conditions.items() if event is standard), "")
    return conditions, name, [event for event in events if event not in chosen]


def _is_stimulus(event: Event) -> bool:
    texts = event.text, event.pairs[0][0]
    return not any(
        _NO_STIMULUS.match(text) or isinstance(erpkit.code_of(text), str) for text in texts
    )
