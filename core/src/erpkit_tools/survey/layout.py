"""Find the recordings in a folder, and the path pattern that describes them."""

from __future__ import annotations

import re
from pathlib import Path

import erpkit

_WORDS = {
    "subject": r"s|ss|sub|subj|subject|p|pp|participant|vp|id",
    "session": r"ses|sess|session|visit|day",
    "task": r"task",
    "run": r"r|run|b|block|part",
}
_DATE = r"(?<!\d)(?:\d{4}[-_.]\d\d[-_.]\d\d|\d\d[-_.]\d\d[-_.]\d{4}|\d\d-\d\d-\d\d)(?!\d)"
_TIME_OF_DAY = re.compile(r"(.*\d{4}-\d\d-\d\d[-_ T]+)\d\d[-.:_]\d\d[-.:_]\d\d\D*")


def sources_at(path: str) -> list[erpkit.Source]:
    """List the recordings in a file, a pattern or any folder."""
    places = [str(file) for file in erpkit.readable_files(Path(path).expanduser())] or [path]
    return [source for place in places for source in erpkit.find_recordings(place)]


def guess_pattern(path: str) -> tuple[str, list[Path]]:
    """Return a pattern for the commonest kind of file at `path`, and the files that it omits."""
    root = Path(path).expanduser()
    files = erpkit.readable_files(root)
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
            found = set(erpkit.match_paths(pattern))
        except erpkit.StudyError:
            continue
        if set(chosen) <= found:
            return pattern, [file for file in files if file not in found]
    raise erpkit.DataError(
        f'Cannot find a pattern in {root}. Give one, such as "raw/{{subject}}.bdf".'
    )


def _with_placeholders(names: list[str]) -> str:
    """Replace the words in which names differ. Only numbers and times of day are taken for runs."""
    days = {stamp and stamp[1] for stamp in map(_TIME_OF_DAY.fullmatch, names)}
    if len(names) > 1 and len(days) == 1 and (day := days.pop()):
        return day + "{run}"
    rows = [
        re.split(rf"({_DATE}|[-_ /]|(?<![^-_ /])[A-Za-z]+(?=\d+(?:$|[-_ /])))", n) for n in names
    ]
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
    undated = [index for index in unnamed if not re.fullmatch(_DATE, columns[index][0])]
    if "subject" not in fields and len(undated) == 1 < len(unnamed):
        # Beside a date, the one other word that differs is the person.
        fields["subject"], words[undated[0]] = columns[undated[0]], "{subject}"
        unnamed.remove(undated[0])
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
