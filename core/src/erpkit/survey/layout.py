"""Find the recordings in a folder, and the path pattern that describes them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from erpkit.errors import DataError, StudyError
from erpkit.methods.discovery import missing_distributions
from erpkit.study import patterns
from erpkit.study.subjects import Source, find_sources, reader_for

_WORDS = {
    "subject": r"s|ss|sub|subj|subject|p|pp|participant|vp|id",
    "session": r"ses|sess|session|visit|day",
    "task": r"task",
    "run": r"r|run|b|block|part",
}
_TIME_OF_DAY = re.compile(r"(.*\d{4}-\d\d-\d\d[-_ T]+)\d\d[-.:_]\d\d[-.:_]\d\d\D*")


def sources_at(path: str) -> list[Source]:
    """List the recordings in a file, a pattern or any folder."""
    places = [str(file) for file in _files(path)] or [path]
    return [source for place in places for source in find_sources(place, Path.cwd())[0]]


def guess_pattern(path: str) -> tuple[str, list[Path]]:
    """Return a pattern for the commonest kind of file at `path`, and the files that it omits."""
    root, files = Path(path).expanduser(), _files(path)
    if not files:
        return root.as_posix(), []
    kinds: dict[tuple[int, str], list[Path]] = {}
    for file in files:
        ending = re.search(r"([-_](epo|ave)(?=\.))?(\.\w+)?(\.gz)?$", file.name)[0]  # type: ignore[index]
        kinds.setdefault((len(file.parts), ending.lower()), []).append(file)
    (_, ending), chosen = max(kinds.items(), key=lambda item: len(item[1]))
    names = [file.relative_to(root).as_posix() for file in chosen]
    names = [name[: len(name) - len(ending)] for name in names]
    levels = zip(*(name.split("/") for name in names), strict=True)
    stars = "/".join(level[0] if len(set(level)) == 1 else "*" for level in levels)
    for stem in _with_placeholders(names), stars:
        pattern = (root / (stem + chosen[0].name[len(chosen[0].name) - len(ending) :])).as_posix()
        try:
            matches = patterns.find(pattern, Path())
            patterns.subject_names(matches)
        except StudyError:
            continue
        if set(chosen) <= (found := {match.path for match in matches}):
            return pattern, [file for file in files if file not in found]
    raise DataError(f'Cannot find a pattern in {root}. Give one, such as "raw/{{subject}}.bdf".')


def _files(path: str) -> list[Path]:
    """List what readers claim below `path`, or nothing if it is not a plain folder."""
    root = Path(path).expanduser()
    if not root.is_dir() or reader_for(root):
        return []
    if not (files := list(_walk(root))):
        raise DataError(f"No reader claims any file in {root}.{missing_distributions('reader')}")
    return files


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    above = (*above, folder.resolve())
    for path in (match.path for match in patterns.find("*", folder)):
        if (path / "provenance.json").exists():
            continue  # The averages in a results folder are not recordings.
        if reader_for(path):
            yield path
        elif path.is_dir() and path.resolve() not in above:
            yield from _walk(path, above)


def _with_placeholders(names: list[str]) -> str:
    """Replace the words in which names differ. Only numbers and times of day are taken for runs."""
    days = {stamp and stamp[1] for stamp in map(_TIME_OF_DAY.fullmatch, names)}
    if len(names) > 1 and len(days) == 1 and (day := days.pop()):
        return day + "{run}"
    rows = [re.split(r"([-_ /]|(?<![^-_ /])[A-Za-z]+(?=\d+(?:$|[-_ /])))", n) for n in names]
    if len(set(map(len, rows))) > 1:
        return "*"
    columns = [column for column in zip(*rows, strict=True) if any(column)]
    words, fields, unnamed = [column[0] for column in columns], dict[str, tuple[str, ...]](), []
    for index, column in enumerate(columns):
        if len(set(column)) > 1:
            before = re.split(r"[-_ /]", "".join(words[:index]).rstrip("-_ ").lower())[-1]
            named = [field for field, cue in _WORDS.items() if re.fullmatch(cue, before)]
            if named and fields.setdefault(named[0], column) == column:
                words[index] = f"{{{named[0]}}}"
            else:
                unnamed.append(index)
                words[index] = "*"
    for index in unnamed:
        column, known = columns[index], [*fields.values()]
        told_apart = len(set(zip(*known, strict=True))) == len(names)
        if "subject" not in fields:
            field = "subject" if len(set(zip(column, *known, strict=True))) == len(names) else ""
        else:
            counted = all(re.fullmatch(r"\d\d?", word) for word in column)
            field = "" if told_apart else "run" if counted else "session"
        if field and fields.setdefault(field, column) == column:
            words[index] = f"{{{field}}}"
    return re.sub(r"\*+", "*", "".join(words))
