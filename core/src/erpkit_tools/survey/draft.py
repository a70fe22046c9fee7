"""Write the text of a first study file, with a comment on each guess."""

from __future__ import annotations

import json
import os
import re
import textwrap
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import erpkit
from erpkit_tools.survey.channels import fewest_placed, good_everywhere, guess_cap, guess_mastoids
from erpkit_tools.survey.conditions import Event, guess_events
from erpkit_tools.survey.findings import Finding, examine_all
from erpkit_tools.survey.layout import guess_pattern
from erpkit_tools.survey.outline import outline_of, shared_span
from erpkit_tools.survey.summary import oddities, summarize

_LIMITS = 100, 150, 200, 300
_FEWEST_SECONDS = 20
"""Twice what the search for bad channels needs, since it leaves out bad stretches."""
_FEWEST_ELECTRODES = 16
"""For telling a bad channel from the rest, and for the average reference."""


def draft(path: str, recipe: erpkit.Recipe | None = None) -> tuple[str, list[str]]:
    """Return a study file for the current folder (a recipe's first), and what to tell the user."""
    if recipe:
        texts, remarks = draft_with_recipe(path, recipe)
        return next(iter(texts.values())), remarks
    pattern, omitted = guess_pattern(path)
    everything = examine_all(erpkit.find_recordings(pattern))
    findings = [finding for finding in everything if not finding.error]
    conditions, standard, others = guess_events(findings)
    remarks = _remarks(everything, omitted)
    lines = [*_preamble(remarks), *_data_table(pattern, everything), *_channels_table(findings)]
    lines += [*_conditions_table(conditions, others), *_contrasts_table(list(conditions), standard)]
    lines += _analysis_tables(findings, list(conditions.values()), bool(standard))
    return "\n".join(lines).rstrip() + "\n", remarks


def draft_with_recipe(path: str, recipe: erpkit.Recipe) -> tuple[dict[str, str], list[str]]:
    """Return the text of each of a recipe's study files by name, and what the user must be told."""
    pattern, omitted = guess_pattern(path)
    everything = examine_all(erpkit.find_recordings(pattern))
    findings = [finding for finding in everything if not finding.error]
    conditions, standard, others = guess_events(findings)
    outline = replace(outline_of(findings, conditions, standard), eyes=_good_eyes(findings))
    notes: list[erpkit.Note] = []
    with erpkit.scope(notes=notes):
        files = recipe.study_files(outline)
    names = [file.name.casefold() for file in files]
    if not names or len(set(names)) < len(names) or not all(_key(n) == n for n in names):
        raise erpkit.StudyError(
            f"The recipe {recipe.name} must give at least one study file, each with its own name "
            f"of letters, digits, - and _. It gave {names}. Tell its author."
        )
    texts, told = {}, []
    for file in files:
        own = [f for f in everything if file.task in (None, f.source.recording.task)]
        remarks = _remarks(own, omitted)
        told += remarks
        lines = _preamble(remarks)
        lines += [f'out = "results-{file.name}"\n'] * (file.name != "study")
        lines += _data_table(pattern, own)
        lines += [f"task = {_literal(file.task)}"] * bool(file.task)
        lines += [*_channels_table([f for f in own if not f.error]), ""]
        # The events were guessed over all tasks, so they say nothing of one.
        lines += [] if file.task else _event_comments(others)
        texts[f"{file.name}.toml"] = "\n".join([*lines, file.text]).rstrip() + "\n"
    told += [note.text for note in notes if note.warning]
    return texts, list(dict.fromkeys(told))


def _remarks(everything: list[Finding], omitted: list[Path]) -> list[str]:
    """Say what is odd about these recordings, and which files the pattern leaves out."""
    summary = summarize(everything)
    remarks = list(oddities(summary, "error", "differences", "warnings"))
    findings = [finding for finding in everything if not finding.error]
    settled = ["look like eye channels", *["No position is known"] * bool(guess_cap(findings))]
    remarks = [remark for remark in remarks if not any(words in remark for words in settled)]
    if omitted:
        remarks.insert(
            0, f"The path leaves out {erpkit.listing((file.name for file in omitted), 6)}."
        )
    return remarks


def _preamble(remarks: list[str]) -> list[str]:
    first = "# Written by `erpkit init`. Times are in seconds, frequencies in Hz and EEG in µV."
    return [first, *(_comment(f"Note: {remark}") for remark in remarks[:20]), ""]


def _good_eyes(findings: list[Finding]) -> tuple[str, ...]:
    return tuple(
        name
        for name, kind in findings[0].channels.items()
        if (kind == "eog" or erpkit.is_eye(name))
        and all(name in finding.channels and name not in finding.bad for finding in findings)
    )


def _data_table(pattern: str, findings: list[Finding]) -> Iterator[str]:
    subjects = dict.fromkeys(finding.source.recording.subject for finding in findings)
    path = Path(pattern)
    here = Path.cwd()
    # Data in or beside the study's folder is likely to move with it.
    if path.is_relative_to(here.parent if len(here.parts) > 2 else here):
        path = Path(os.path.relpath(path))
    yield "[data]"
    yield _comment(
        f"Guess: {len(findings)} recording(s) of the subject(s) {erpkit.listing(subjects, 8)}."
    )
    yield "# Runs are pooled and sessions kept apart. With no {subject}, each * is a subject."
    yield f"path = {_literal(path.as_posix())}"
    if 0 < len(failed := {f.source.recording.subject for f in findings if f.error}) < len(subjects):
        yield f"exclude = {_literal(sorted(failed))}  # They have a file that cannot be read."


def _literal(value: Any) -> str:
    """Return text, a number or a list of them as TOML."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _comment(text: str) -> str:
    """Return any text as comment lines."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return "\n".join(f"# {line}" for line in textwrap.wrap(text, 98, break_on_hyphens=False))


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _literal(name)


def _method(role: str, **values: Any) -> str:
    """Return the template's text for a role, or ``""`` if its method is not installed."""
    text = tomllib.loads((resources.files(__package__) / "template.toml").read_text("utf-8"))[role]
    if {*re.findall(r'use = "(.*?)"', text)} - {entry.method.name for entry in erpkit.installed()}:
        return ""
    return Template(text).substitute({key: _literal(value) for key, value in values.items()})


def _channels_table(findings: list[Finding]) -> Iterator[str]:
    yield "\n[channels]"
    types = {name: kind for finding in findings for name, kind in finding.channels.items()}
    if cap := guess_cap(findings):
        yield _comment("Guess: channels numbered A1, A2, A3... are the sockets of a BioSemi cap.")
        yield f'montage = "{cap}"'
    else:
        yield "# Positions come from the recording, or else from the 10-05 system by name."
        yield '# montage = "positions.elc"'
    if eyes := [name for name, kind in types.items() if kind == "eog" or erpkit.is_eye(name)]:
        yield f"eog = {_literal(eyes)}  # Guess: from their names or types."
    if {"EXG1", "EXG2"} <= set(types) and not guess_mastoids(findings):
        yield "# The file does not say where the EXG electrodes were. If these were the mastoids:"
        yield '# rename = { EXG1 = "M1", EXG2 = "M2" }'


def _conditions_table(conditions: dict[str, Event], others: list[Event]) -> Iterator[str]:
    yield "\n[conditions]"
    yield from _event_comments(others)
    for name, event in conditions.items():
        yield f"{_key(name)} = {_literal(event.setting)}  # {event.count} found"


def _event_comments(others: list[Event]) -> Iterator[str]:
    yield "# Guess: the conditions' events are the stimuli. Counts are over all recordings."
    if others:
        left = erpkit.listing(
            (f"{_literal(event.setting)} ({event.count})" for event in others), 40
        )
        yield _comment(f"Left out, as responses, markers or rarer events: {left}.")


def _contrasts_table(conditions: list[str], standard: str) -> Iterator[str]:
    yield "\n[contrasts]"
    if not standard:
        yield '# No event stands out as a standard. To subtract: difference = "a - b"'
        return
    yield _comment(
        f"Guess: {standard} is the standard, by its name or for being the most frequent."
    )
    for name in (name for name in conditions if name != standard):
        table = f"{{ of = {_literal(name)}, minus = {_literal(standard)} }}"
        plain = (name + standard).isidentifier()
        yield f"{_key(f'{name}_minus_{standard}')} = " + (
            f'"{name} - {standard}"' if plain else table
        )


def _analysis_tables(findings: list[Finding], events: list[Event], contrast: bool) -> Iterator[str]:
    """Yield the lines of ``[epochs]``, ``[pipeline]``, a feature and a statistic."""
    cut = [finding.times for finding in findings if finding.kind != "continuous"]
    start, end = shared_span(cut) if cut else (-0.2, 0.8)
    yield "\n[epochs]"
    if len(cut) < len(findings) or len(set(cut)) > 1:
        yield f"window = {_literal([start, end])}  # Guess: seconds around each event."
    if start < 0 < end:
        yield f"baseline = {_literal([max(start, -0.2), 0])}  # Guess: the time before the event."
    else:
        yield "baseline = false  # The data does not span the event, so there is no baseline."
    yield from _pipeline(findings, events)
    if not (
        good := good_everywhere(findings, *erpkit.BRAIN_TYPES)
        or good_everywhere(findings[:1], *erpkit.BRAIN_TYPES)
    ):
        raise erpkit.DataError("The data has no good EEG or MEG channel. See `erpkit inspect`.")
    renamed = erpkit.biosemi_names(list(findings[0].channels), guess_cap(findings))
    good = {erpkit.channel_key(renamed.get(n, n)): renamed.get(n, n) for n in good.values()}
    midline = [good[key] for key in ("fz", "cz", "pz") if key in good]
    mastoids = guess_mastoids(findings)
    sites = [name for name in good.values() if name not in mastoids] or [*good.values()]
    window = (
        [0.2, 0.4] if start <= 0.2 and end >= 0.4 else [start if end <= 0 else max(start, 0), end]
    )
    if feature := _method("measure", channels=midline or sites[:4], window=window):
        yield "\n" + feature
        people = len({finding.source.recording.subject for finding in findings})
        yield "\n" + _method("test" if contrast and people > 2 else "overview")


def _has_cap(findings: list[Finding]) -> bool:
    return len(good_everywhere(findings, "eeg")) >= _FEWEST_ELECTRODES


def _can_be_searched(findings: list[Finding]) -> bool:
    """Tell whether every recording has the electrodes and the length to find bad channels in."""
    seconds = min(
        f.n_samples / f.sfreq * (1 if f.kind == "continuous" else f.events.total())
        for f in findings
    )
    return seconds >= _FEWEST_SECONDS and fewest_placed(findings) >= _FEWEST_ELECTRODES


def _preprocess(findings: list[Finding]) -> Iterator[str]:
    """Yield the lines of ``preprocess``, with one step on each."""
    kinds, rates = {f.kind for f in findings}, sorted({f.sfreq for f in findings})
    has_trials = "averages" not in kinds
    steps = []
    search, rebuild = _method("find-bad"), _method("rebuild")
    repairs = search and rebuild and has_trials and _can_be_searched(findings)
    if repairs:
        steps.append(f"{search},  # Marks faulty electrodes. Keep it before any filter.")
    if kinds == {"continuous"}:
        # A high-pass at 0.1 Hz is 33 s long, and a low-pass at 30 Hz needs room below Nyquist.
        long = min(finding.times[1] / (finding.breaks + 1) for finding in findings) > 33
        role = ("band-pass" if long else "low-pass") if rates[0] >= 75 else "high-pass" * long
        if role and (band := _method(role)):
            steps.append(f"{band},  # Guess: usual for ERPs, in Hz.")
    if rates[1:] and (one_rate := _method("one-rate", rate=rates[0])):
        steps.append(f"{one_rate},  # The lowest of the recordings' rates.")
    has_cap = _has_cap(findings)
    if has_trials and has_cap and _good_eyes(findings) and (blinks := _method("blinks")):
        steps.append(f"# {blinks},  # Remove the first # to correct blinks, and keep their trials.")
    if repairs:
        steps.append(f"{rebuild},  # Rebuilds bad electrodes from the good ones.")
    if steps:
        yield from ("preprocess = [", *(f"  {step}" for step in steps), "]")


def _pipeline(findings: list[Finding], events: list[Event]) -> Iterator[str]:
    yield "\n[pipeline]"
    yield from _preprocess(findings)
    kinds, has_cap = {f.kind for f in findings}, _has_cap(findings)
    if (pair := guess_mastoids(findings)) and (reference := _method("mastoids", channels=pair)):
        yield f"# Guess: these channels are the mastoids.\nreference = {reference}"
    elif has_cap and (reference := _method("whole-cap")):
        yield "# Guess: no mastoids were found. Without the next line, the reference is kept."
        yield f"{'# ' * (kinds != {'continuous'})}reference = {reference}"
    pairs = [pair for event in events for pair in event.pairs]
    swings = [
        (max(f.swings.get(p, 0) for p in pairs), f.source.recording.path.name) for f in findings
    ]
    limit = next((limit for limit in _LIMITS if limit >= max(swings)[0]), None)
    rule = _method("artefacts", limit=limit or _LIMITS[0])
    if not rule or "averages" in kinds or not min(swings)[0]:
        return
    if limit:
        yield "# Guess: in µV, set high enough to keep most trials of every recording."
    else:
        noisy = erpkit.listing((name for swing, name in swings if swing > _LIMITS[-1]), 6)
        yield _comment(
            f"Off, as it could drop most trials of {noisy}. Look for bad channels first."
        )
    yield f"{'# ' * (not limit)}reject = [{rule}]"
