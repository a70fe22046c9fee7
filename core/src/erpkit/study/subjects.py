"""Find each subject's recordings, and the reader and settings that apply to them."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from erpkit.context import note, scope, warn
from erpkit.data.events import natural_key
from erpkit.errors import DataError, StudyError, listing, suggest
from erpkit.methods.discovery import discover, installed_methods, missing_distributions
from erpkit.methods.reader import LAST_RESORT, Reader, Recording
from erpkit.study import patterns
from erpkit.study.located import located
from erpkit.study.memory import PLACEHOLDER, recordings_of
from erpkit.study.model import Study
from erpkit.study.overrides import bad_spans_of, overridden


@dataclass(frozen=True)
class Source:
    """A recording, with its reader (None if there is none) and the stretches to leave out."""

    recording: Recording
    reader: Reader | None
    bad_spans: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Subject:
    """One subject's session: a unit of work. `study` has the subject's overrides applied."""

    name: str
    session: str
    sources: tuple[Source, ...]
    study: Study


def without_prefix(name: str, prefix: str = "sub-") -> str:
    """Return ``01`` for ``sub-01``."""
    return name[len(prefix) :] or name if name.lower().startswith(prefix) else name


def same_label(name: str, known: Iterable[str], prefix: str = "sub-") -> str | None:
    """Return the one known label that `name` means: ``sub-01``, ``01`` and ``1`` agree."""
    name = without_prefix(name.strip(), prefix)
    bare = {label: without_prefix(label, prefix) for label in known}
    for fold in str, str.casefold, lambda text: text.lstrip("0") if text.isdecimal() else text:
        if len(found := [label for label in bare if fold(bare[label]) == fold(name)]) == 1:
            return found[0]
    return None


def reader_for(path: Path) -> Reader | None:
    """Return the installed reader that claims a path, with its default parameters."""
    claims = [reader for reader in installed_methods("reader") if reader.claims(path)]
    best = [reader for reader in claims if reader.priority == max(c.priority for c in claims)]
    if len(best) > 1:
        names = " and ".join(reader.name for reader in best)
        raise StudyError(f"The readers {names} both claim {path.name}. Set reader under [data].")
    return best[0]() if best else None


def unreadable(path: Path) -> DataError:
    """Return the error for a path that no reader claims."""
    if path.is_dir():
        return DataError(
            f"{path} is a folder that no installed reader claims. If it is not BIDS, name the "
            f'files in it, as in "{path.name}/*.bdf".{missing_distributions("reader")}'
        )
    names = listing(reader.name for reader in installed_methods("reader")) or "none"
    return DataError(
        f"No installed reader claims {path.name}. If its format is one of theirs ({names}), set "
        "reader under [data]. If the recording has several files, keep them together and name the "
        "main one. Export any other format as EDF+ or BrainVision."
        + missing_distributions("reader")
        + "".join(f" {problem}" for problem in discover().problems)
    )


def _readers(paths: list[Path], reader: Reader | None) -> dict[Path, Reader | None]:
    """Give each recording its reader, and leave out what only lies beside the recordings."""
    found = {p: (reader if reader.claims(p) else None) if reader else reader_for(p) for p in paths}
    last = [path for path, one in found.items() if one and one.priority <= LAST_RESORT]
    if last and any(one and one.priority > LAST_RESORT for one in found.values()):
        # What only a reader of last resort claims is often the original of a converted file.
        warn(
            "These recordings were skipped, since path also matches some in another format: "
            f"{listing(path.name for path in last)}. To read them instead, narrow path."
        )
        paths = [path for path in paths if path not in last]
    endings = {path.suffix.lower() for path in paths if found[path]}
    if not endings:
        if reader is None and any(path.exists() for path in paths):
            raise unreadable(paths[0])
        return dict.fromkeys(paths, reader)
    skipped = [path for path in paths if not found[path]]
    alike = [path for path in skipped if path.suffix.lower() in endings]
    # A file with no content may have been a recording, so its subject has to fail.
    lost = {path for path in alike if not path.exists() or not path.stat().st_size}
    if names := listing(path.name for path in skipped if path not in lost):
        say = warn if set(alike) - lost else note
        say(f"These files are not recordings of their own, and were skipped: {names}.")
    return {path: found[path] or reader for path in paths if found[path] or path in lost}


def find_sources(
    pattern: str, folder: Path, reader: Reader | None = None, skip: Collection[Path] = ()
) -> tuple[list[Source], Path | None]:
    """List the recordings at a path or pattern, and the table of participants that they have."""
    skipped = {os.path.realpath(path) for path in skip}
    matches = [m for m in patterns.find(pattern, folder) if os.path.realpath(m.path) not in skipped]
    if not matches:
        raise StudyError(
            f"Nothing matches {pattern!r}. Paths are relative to {folder}, the only wildcard is *, "
            "and the results that this run replaces do not count."
        )
    readers = _readers([match.path for match in matches], reader)
    matches = [match for match in matches if match.path in readers]
    sources, table = [], None
    for match, name in zip(matches, patterns.subject_names(matches), strict=True):
        found = readers[match.path]
        table = table or (found.participants(match.path) if found else None)
        for recording in found.recordings(match.path) if found else [Recording(match.path)]:
            fields = {**match.fields, "subject": without_prefix(name)}
            unknown = {key: text for key, text in fields.items() if not getattr(recording, key)}
            sources.append(Source(replace(recording, **unknown), found))  # type: ignore[arg-type]
    if not sources:
        raise StudyError(f"There are no EEG or MEG recordings in {folder / pattern}.")
    return sources, table


def find_subjects(
    study: Study, skip: Collection[Path] = (), in_memory: Mapping[Any, Any] | None = None
) -> tuple[list[Subject], Path | None]:
    """List the study's subjects, and the table of participants. `skip` holds earlier results."""
    data, table = study.data, None
    if in_memory is not None:
        sources = [Source(recording, reader) for recording, reader in recordings_of(in_memory)]
    elif data.path == PLACEHOLDER:
        raise StudyError("Its data was given in Python. Pass it again, or set path under [data].")
    else:
        with located("data.path"):
            sources, table = find_sources(data.path, study.file.parent, data.reader, skip)
    everyone = {source.recording.subject for source in sources}
    settings = {}
    for key, overrides in study.subjects.items():
        if key in study._only_in_table and same_label(key, everyone) is None:
            warn(f"data.settings names {key!r}, who is not in the data. {suggest(key, everyone)}")
            continue
        own = overridden(study, key)
        with located(f"subjects.{key}"):
            name = _existing(key, everyone, "subject")
            if name in settings:
                raise StudyError("Another table names the same subject. Join the two.")
            settings[name] = own
            sources = _with_reader(sources, name, own.data.reader)
            sources = _with_spans(sources, name, bad_spans_of(overrides))
    for key, field in ("subjects", "subject"), ("task", "task"), ("session", "session"):
        if (wanted := getattr(data, key)) is not None:
            present = {getattr(source.recording, field) for source in sources} - {""}
            with located(f"data.{key}"):
                chosen = {_existing(label, present, field) for label in wanted}
            sources = [source for source in sources if getattr(source.recording, field) in chosen]
    for key in data.exclude:
        if (excluded := same_label(key, everyone)) is None:
            warn(f"data.exclude names {key!r}, who is not in the data. {suggest(key, everyone)}")
        sources = [source for source in sources if source.recording.subject != excluded]
    if not sources:
        raise StudyError("subjects, exclude, task and session under [data] leave no recording.")
    groups: dict[tuple[str, str], list[Source]] = {}
    for source in sources:
        groups.setdefault((source.recording.subject, source.recording.session), []).append(source)
    order = sorted(groups, key=lambda pair: [natural_key(text) for text in pair])
    subjects = [Subject(*key, tuple(groups[key]), settings.get(key[0], study)) for key in order]
    _remark_on(subjects)
    return subjects, data.participants or table


def _remark_on(subjects: list[Subject]) -> None:
    """Point out where a pattern may have caught a second copy of a recording."""
    names = {subject.name for subject in subjects}
    for subject in subjects:
        recordings = [source.recording for source in subject.sources]
        with scope(subject=subject.name, session=subject.session):
            if len({(r.task, r.run) for r in recordings}) < len(recordings):
                note(f"These files were pooled: {listing(r.path.name for r in recordings)}.")
            if (stem := re.split(r"[_ (]", subject.name)[0]) in names - {subject.name}:
                warn(f"If this is a copy of subject {stem}, add it to exclude under [data].")


def _existing(label: str, known: set[str], field: str) -> str:
    prefix = {"subject": "sub-", "session": "ses-"}.get(field, f"{field}-")
    if (found := same_label(label, known, prefix)) is None:
        raise StudyError(f"The data has no {field} {label!r}. {suggest(label, sorted(known))}")
    return found


def _with_reader(sources: list[Source], subject: str, reader: Reader | None) -> list[Source]:
    """Change the parameters of a subject's reader, but never which reader it is."""
    if reader is None:
        return sources
    own = [source for source in sources if source.recording.subject == subject]
    meant = [source for source in own if type(source.reader or reader) is type(reader)]
    if not meant and own[0].reader:
        raise StudyError(
            f"This subject's reader is {own[0].reader.name}, not {reader.name}. Override that one."
        )
    return [replace(source, reader=reader) if source in meant else source for source in sources]


def _with_spans(
    sources: list[Source], subject: str, spans: dict[str, list[tuple[float, float]]]
) -> list[Source]:
    own = [source.recording for source in sources if source.recording.subject == subject]
    for key, stretches in spans.items():
        run = same_label(key, {recording.run for recording in own} - {""}, "run-")
        meant = [r for r in own if not key or run == r.run or r.path.as_posix().endswith(f"/{key}")]
        if len(meant) != 1:
            files = listing("/".join(recording.path.parts[-2:]) for recording in own)
            raise StudyError(
                f'bad_spans must name one recording, by its run or file: {{ "{own[0].path.name}" = '
                f"[[10, 25.5]] }}. The files are {files}."
            )
        sources = [
            replace(s, bad_spans=(*s.bad_spans, *stretches)) if s.recording == meant[0] else s
            for s in sources
        ]
    return sources
