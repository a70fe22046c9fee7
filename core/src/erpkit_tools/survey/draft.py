"""Write the text of a first study file, with a comment on each guess."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import erpkit
from erpkit_tools.survey.channels import (
    ADDED,
    fewest_placed,
    good_everywhere,
    guess_cap,
    guess_mastoids,
    guess_midline,
    guess_net,
    guess_vertex,
)
from erpkit_tools.survey.conditions import Event, guess_events, guess_groups
from erpkit_tools.survey.contrasts import guess_contrasts
from erpkit_tools.survey.findings import (
    FEWEST_ELECTRODES,
    HIGHEST_RATE,
    Finding,
    examine_all,
    lower_rate,
    rescaled,
)
from erpkit_tools.survey.layout import guess_pattern
from erpkit_tools.survey.outline import outline_of, shared_span
from erpkit_tools.survey.summary import oddities, summarize
from erpkit_tools.survey.template import comment, literal, method, preprocessor

_LIMITS = 100, 150, 200, 300
_FILTER_COMMENTS = {
    "band-pass": "Guess: usual for ERPs, in Hz.",
    "low-pass": "In Hz. No high-pass: a stretch of data is too short for 0.1 Hz.",
    "high-pass": "In Hz. No low-pass: the rate is too low for 30 Hz.",
}
_FEWEST_SECONDS = 20
"""Twice what the search for bad channels needs, since it leaves out bad stretches."""
_LATERAL_PAIRS = ("po7", "po8"), ("p7", "p8"), ("o1", "o2")


def draft(path: str, recipe: erpkit.Recipe | None = None) -> tuple[str, list[str]]:
    """Return a study file for the current folder (a recipe's first), and what to tell the user."""
    if recipe:
        texts, remarks = draft_with_recipe(path, recipe)
        return next(iter(texts.values())), remarks
    pattern, omitted = guess_pattern(path)
    return _study(pattern, omitted, _examined(pattern))


def draft_by_task(path: str) -> tuple[dict[str, str], list[str]]:
    """Return a study file for each task by its name, and what the user must be told."""
    pattern, omitted = guess_pattern(path)
    everything = _examined(pattern)
    tasks = {finding.source.recording.task or "" for finding in everything}
    if len(tasks) == 1 or "" in tasks:
        text, remarks = _study(pattern, omitted, everything)
        return {"study.toml": text}, remarks
    texts: dict[str, str] = {}
    told: dict[str, list[str]] = {}
    for task in sorted(tasks):
        name = re.sub(r"[^\w-]", "_", task)
        while f"study-{name}.toml".casefold() in map(str.casefold, texts):
            name += "_"
        own = [finding for finding in everything if finding.source.recording.task == task]
        try:
            text, remarks = _study(pattern, omitted, own, task, f"results-{name}")
            texts[f"study-{name}.toml"] = text
        except erpkit.DataError as error:
            remarks = [f"No study file was written. {error}"]
        for remark in remarks:
            told.setdefault(remark, []).append(task)
    remarks = [
        remark if len(own) == len(tasks) else f"Task {erpkit.listing(own, 6)}: {remark}"
        for remark, own in told.items()
    ]
    if not texts:
        raise erpkit.DataError("\n".join(remarks))
    return texts, remarks


def _examined(pattern: str) -> list[Finding]:
    search = preprocessor("find-bad")
    return rescaled(examine_all(erpkit.find_recordings(pattern), search), search)


def _study(
    pattern: str, omitted: list[Path], everything: list[Finding], task: str = "", out: str = ""
) -> tuple[str, list[str]]:
    """Return the study file of these recordings, and its remarks."""
    if not (findings := [finding for finding in everything if not finding.error]):
        raise erpkit.DataError(f"No recording can be read. {everything[0].error}")
    conditions, standard, others = guess_groups(findings)
    contrasts = guess_contrasts(list(conditions), standard)
    lateral = _lateral_pair(findings, conditions)
    remarks = _remarks(everything, omitted)
    remarks += [
        f"{name} pools {len(event.pairs)} codes. If they are different conditions, list them "
        "under [conditions]. `erpkit inspect` shows them."
        for name, event in conditions.items()
        if len(event.pairs) > 1 and not event.codes
    ]
    lines = _preamble(remarks) + [f"out = {literal(out)}\n"] * bool(out)
    lines += _data_table(pattern, everything)
    lines += [f"task = {literal(task)}"] * bool(task)
    lines += [*_channels_table(findings), *_conditions_table(conditions, others)]
    lines += _contrasts_table(contrasts, standard, lateral)
    lines += _analysis_tables(findings, list(conditions.values()), bool(contrasts), lateral)
    return "\n".join(lines).rstrip() + "\n", remarks


def draft_with_recipe(path: str, recipe: erpkit.Recipe) -> tuple[dict[str, str], list[str]]:
    """Return the text of each of a recipe's study files by name, and what the user must be told."""
    pattern, omitted = guess_pattern(path)
    everything = rescaled(examine_all(erpkit.find_recordings(pattern)))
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
        lines += [f"task = {literal(file.task)}"] * bool(file.task)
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
    if vertex := guess_vertex(findings):
        remarks = [remark for remark in remarks if f"being flat: {vertex}." not in remark]
    if (reader := everything[0].source.reader) and reader.scale != 1:
        remarks.append(
            f"The EEG's size suggests a wrong unit in every file, so scale = {reader.scale:g} is "
            "set under [data]. Check it against the recording's documentation."
        )
    if omitted:
        remarks.insert(
            0, f"The path leaves out {erpkit.listing((file.name for file in omitted), 6)}."
        )
    return remarks


def _preamble(remarks: list[str]) -> list[str]:
    first = "# Written by `erpkit init`. Times are in seconds, frequencies in Hz and EEG in µV."
    return [first, *(comment(f"Note: {remark}") for remark in remarks[:20]), ""]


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
    yield comment(
        f"Guess: {len(findings)} recording(s) of the subject(s) {erpkit.listing(subjects, 8)}."
    )
    yield "# Runs are pooled and sessions kept apart. With no {subject}, each * is a subject."
    yield f"path = {literal(path.as_posix())}"
    if (reader := findings[0].source.reader) and reader.scale != 1:
        yield "# Guess: from the size of the signals, the files' unit is wrong by this factor."
        yield f"reader = {{ use = {literal(reader.name)}, scale = {reader.scale:g} }}"
    if 0 < len(failed := {f.source.recording.subject for f in findings if f.error}) < len(subjects):
        yield f"exclude = {literal(sorted(failed))}  # They have a file that cannot be read."


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else literal(name)


def _channels_table(findings: list[Finding]) -> Iterator[str]:
    yield "\n[channels]"
    types = {name: kind for finding in findings for name, kind in finding.channels.items()}
    if cap := guess_cap(findings):
        if guess_net(findings):
            yield "# Guess: channels E1, E2, E3... are a HydroCel net, not an older one."
        else:
            yield "# Guess: channels numbered A1, A2, A3... are the sockets of a BioSemi cap."
        yield f'montage = "{cap}"'
    else:
        yield "# Positions come from the recording, or else from the 10-05 system by name."
        yield '# montage = "positions.elc"'
    if vertex := guess_vertex(findings):
        yield "# Guess: the data still has the net's own reference, at the vertex."
        if vertex not in (ADDED, "Cz"):
            yield f'rename = {{ {_key(vertex)} = "Cz" }}'
        yield 'recorded_reference = "Cz"'
    if eyes := [name for name, kind in types.items() if kind == "eog" or erpkit.is_eye(name)]:
        yield f"eog = {literal(eyes)}  # Guess: from their names or types."
    if {"EXG1", "EXG2"} <= set(types) and not guess_mastoids(findings):
        yield "# The file does not say where the EXG electrodes were. If these were the mastoids:"
        yield '# rename = { EXG1 = "M1", EXG2 = "M2" }'


def _conditions_table(conditions: dict[str, Event], others: list[Event]) -> Iterator[str]:
    yield "\n[conditions]"
    yield from _event_comments(others)
    if any(event.codes for event in conditions.values()):
        yield "# Guess: the codes are grouped by the words that the data set has for them."
    for name, event in conditions.items():
        setting = _ranges(event.codes) or event.setting
        yield f"{_key(name)} = {literal(setting)}  # {event.count} found"


def _ranges(codes: tuple[int, ...]) -> list[int | str]:
    """Write each run of five or more codes as a range."""
    written: list[int | str] = []
    for _, items in groupby(enumerate(codes), key=lambda item: item[1] - item[0]):
        run = [code for _, code in items]
        written += [f"{run[0]}..{run[-1]}"] if len(run) >= 5 else run
    return written


def _lateral_pair(findings: list[Finding], conditions: dict[str, Event]) -> str:
    """Return a pair such as PO7/PO8 if the conditions are the two visual fields, or ``""``."""
    if set(conditions) != {"left", "right"} or not conditions["left"].codes:
        return ""
    good = good_everywhere(findings, "eeg")
    return next((f"{good[a]}/{good[b]}" for a, b in _LATERAL_PAIRS if {a, b} <= set(good)), "")


def _event_comments(others: list[Event]) -> Iterator[str]:
    yield "# Guess: the conditions' events are the stimuli. Counts are over all recordings."
    if others:
        left = erpkit.listing((f"{literal(event.setting)} ({event.count})" for event in others), 40)
        yield comment(f"Left out, as responses, markers or rarer events: {left}.")


def _contrasts_table(
    contrasts: list[tuple[str, str]], standard: str, lateral: str
) -> Iterator[str]:
    yield "\n[contrasts]"
    if lateral:
        yield "# Guess: left and right are the sides of the stimulus."
        yield 'contra_minus_ipsi = { left = "left", right = "right" }'
    elif standard:
        yield comment(
            f"Guess: {standard} is the standard, by its name or for being the most frequent."
        )
    elif contrasts:
        yield "# Guess: by their names, the conditions that are subtracted are the controls."
    else:
        yield '# No event stands out as a standard. To subtract: difference = "a - b"'
    for name, control in contrasts:
        table = f"{{ of = {literal(name)}, minus = {literal(control)} }}"
        plain = name.isidentifier() and control.isidentifier()
        yield f"{_key(f'{name}_minus_{control}')} = " + (
            f'"{name} - {control}"' if plain else table
        )


def _analysis_tables(
    findings: list[Finding], events: list[Event], contrast: bool, lateral: str
) -> Iterator[str]:
    """Yield the lines of ``[epochs]``, ``[pipeline]``, a feature and a statistic."""
    cut = [finding.times for finding in findings if finding.kind != "continuous"]
    start, end = shared_span(cut) if cut else (-0.2, 0.8)
    yield "\n[epochs]"
    if len(cut) < len(findings) or len(set(cut)) > 1:
        yield f"window = {literal([start, end])}  # Guess: seconds around each event."
    if start < 0 < end:
        yield f"baseline = {literal([max(start, -0.2), 0])}  # Guess: the time before the event."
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
    at_site = guess_midline(findings, good)
    midline = [lateral] if lateral else list(at_site.values())
    mastoids = guess_mastoids(findings)
    sites = [name for name in good.values() if name not in mastoids] or [*good.values()]
    window = (
        [0.2, 0.4] if start <= 0.2 and end >= 0.4 else [start if end <= 0 else max(start, 0), end]
    )
    if feature := method("measure", channels=midline or sites[:4], window=window):
        yield "\n" + feature
        if guess_net(findings) and midline and not lateral:
            yield f"# On this net, those are the electrodes nearest to {', '.join(at_site)}."
        people = len({finding.source.recording.subject for finding in findings})
        yield "\n" + method("test" if (contrast or lateral) and people > 2 else "overview")


def _has_cap(findings: list[Finding]) -> bool:
    return len(good_everywhere(findings, "eeg")) >= FEWEST_ELECTRODES


def _can_be_searched(findings: list[Finding]) -> bool:
    """Tell whether every recording has the electrodes and the length to find bad channels in."""
    seconds = min(
        f.n_samples / f.sfreq * (1 if f.kind == "continuous" else f.events.total())
        for f in findings
    )
    return seconds >= _FEWEST_SECONDS and fewest_placed(findings) >= FEWEST_ELECTRODES


def _preprocess(findings: list[Finding]) -> Iterator[str]:
    """Yield the lines of ``preprocess``, with one step on each."""
    kinds, rates = {f.kind for f in findings}, sorted({f.sfreq for f in findings})
    has_trials = "averages" not in kinds
    steps = []
    search, rebuild = method("find-bad"), method("rebuild")
    repairs = search and rebuild and has_trials and _can_be_searched(findings)
    rate = lower_rate(rates[0]) if has_trials else rates[0]
    is_fast = has_trials and rates[-1] > HIGHEST_RATE
    if is_fast and (slower := method("one-rate", rate=rate)):
        steps.append(f"{slower},  # Guess: enough for cortical ERPs. First, to save memory.")
    failing = [f.source.recording.path.name for f in findings if f.step_fails]
    off = "# " * bool(failing)
    if repairs:
        if failing:
            why = f"Off, as the search failed on a sample of {erpkit.listing(failing, 4)}."
            steps += comment(why).splitlines()
        steps.append(f"{off}{search},  # Marks faulty electrodes. Keep it before any filter.")
    if kinds == {"continuous"}:
        # A high-pass at 0.1 Hz is 33 s long, and a low-pass at 30 Hz needs room below Nyquist.
        long = min(finding.times[1] / (finding.breaks + 1) for finding in findings) > 33
        role = ("band-pass" if long else "low-pass") if rates[0] >= 75 else "high-pass" * long
        if role and (band := method(role)):
            steps.append(f"{band},  # {_FILTER_COMMENTS[role]}")
    if rates[1:] and not is_fast and (one_rate := method("one-rate", rate=rates[0])):
        steps.append(f"{one_rate},  # The lowest of the recordings' rates.")
    has_cap = _has_cap(findings)
    if has_trials and has_cap and _good_eyes(findings) and (blinks := method("blinks")):
        steps.append(f"# {blinks},  # Remove the first # to correct blinks, and keep their trials.")
    if repairs:
        steps.append(f"{off}{rebuild},  # Rebuilds bad electrodes from the good ones.")
    if steps:
        yield from ("preprocess = [", *(f"  {step}" for step in steps), "]")


def _pipeline(findings: list[Finding], events: list[Event]) -> Iterator[str]:
    yield "\n[pipeline]"
    yield from _preprocess(findings)
    kinds, has_cap = {f.kind for f in findings}, _has_cap(findings)
    if (pair := guess_mastoids(findings)) and (reference := method("mastoids", channels=pair)):
        yield f"# Guess: these channels are the mastoids.\nreference = {reference}"
    elif has_cap and (reference := method("whole-cap")):
        if kinds == {"continuous"}:
            yield "# Guess: no mastoids were found. Without the next line, the reference is kept."
            yield f"reference = {reference}"
        else:
            yield "# The data was cut already, and keeps its reference. For another, remove the #."
            yield f"# reference = {reference}"
    pairs = [pair for event in events for pair in event.pairs]
    swings = [
        (max(f.swings.get(p, 0) for p in pairs), f.source.recording.path.name) for f in findings
    ]
    noisy = [name for swing, name in swings if swing > _LIMITS[-1]]
    usable = [swing for swing, _ in swings if 0 < swing <= _LIMITS[-1]]
    limit = next(limit for limit in _LIMITS if limit >= max(usable, default=0))
    rule = method("artefacts", limit=limit)
    if not rule or "averages" in kinds or not (usable or noisy):
        return
    if len(noisy) > len(usable):
        yield comment(
            f"Off, as it could drop most trials of {erpkit.listing(noisy, 6)}. Look for bad "
            "channels first."
        )
        yield f"# reject = [{rule}]"
        return
    if noisy:
        yield comment(
            f"Guess: in µV. It could drop most trials of {erpkit.listing(noisy, 6)}: look for bad "
            "channels there, or use exclude under [data]. The other recordings keep most of theirs."
        )
    else:
        yield "# Guess: in µV, set high enough to keep most trials of every recording."
    yield f"reject = [{rule}]"
