"""Find the files that a path pattern means, and read its placeholders from their names."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from erpkit.context import warn
from erpkit.data.events import natural_key
from erpkit.errors import StudyError, listing, suggest

PLACEHOLDERS = ("subject", "session", "task", "run")
_TOKEN = re.compile(r"(\*+|\{\w*\})")
_LABELLED = re.compile(r"[-_ ]?((run|block|task|session|ses)[-_ ]?)?\{\w+\}", re.IGNORECASE)
_ENDING = re.compile(r"([-_](raw|epo|ave|eeg|meg))?(\.[a-z0-9]{1,5})?(\.gz)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Match:
    """A path, with the text of each placeholder and of each ``*``."""

    path: Path
    fields: dict[str, str]
    stars: tuple[str, ...] = ()
    pattern: str = ""


def find(pattern: str, folder: Path) -> list[Match]:
    """List the matches in natural order. Hidden files are skipped, and brackets are plain text."""
    if pattern.startswith("~/"):
        pattern, folder = pattern[2:], Path.home()
    if _exists(folder / pattern):
        return [Match(folder / pattern, {})]
    for token in _TOKEN.findall(pattern):
        if token[0] == "{" and token[1:-1] not in PLACEHOLDERS:
            raise StudyError(f"{token} is not a placeholder. {suggest(token[1:-1], PLACEHOLDERS)}")
    parts = list(Path(pattern).parts)
    if "**" in parts:
        raise StudyError("** is not supported. Write */ for each level of folders.")
    while len(parts) > 1 and not _TOKEN.search(parts[0]):
        folder /= parts.pop(0)
    paths = [folder]
    for part in parts:
        shape = re.compile(_regex(_TOKEN.sub("*", part), ""))
        paths = [
            child
            for path in paths
            for child in _children(path)
            if shape.fullmatch(_nfc(child.name))
        ]
    paths.sort(key=lambda path: natural_key(path.as_posix()))
    found = {p: _read("/".join(parts), p, _nfc(p.relative_to(folder).as_posix())) for p in paths}
    if odd := [path.relative_to(folder).as_posix() for path in paths if not found[path]]:
        warn(f"Skipped, since a placeholder is empty or has two values: {listing(odd)}.")
    return list(filter(None, found.values()))


def _nfc(name: str) -> str:
    """Join accents to their letters, which macOS may store apart."""
    return unicodedata.normalize("NFC", name)


def _exists(path: Path) -> bool:
    try:
        return path.is_symlink() or path.exists()
    except OSError:
        return False


def _children(folder: Path) -> list[Path]:
    try:
        return [child for child in folder.iterdir() if not child.name.startswith(".")]
    except PermissionError as error:
        raise StudyError(f"Cannot list {folder}: {error.strerror}.") from error
    except OSError:
        return []


def _regex(pattern: str, field: str) -> str:
    """Translate a pattern, with `field` for each placeholder. The ending's case is ignored."""
    stem, ending = re.fullmatch(r"(.*?)((?:\.\w+)*)", _nfc(pattern), re.DOTALL).groups()  # type: ignore[union-attr]
    pieces, seen = [], set()
    for token in _TOKEN.split(stem):
        if token.startswith("*"):
            pieces.append("([^/]*)")
        elif _TOKEN.fullmatch(token):
            name = token[1:-1]
            pieces.append(f"(?P={name})" if name in seen else f"(?P<{name}>{field})")
            seen.add(name)
        else:
            pieces.append(re.escape(token))
    return "".join(pieces) + f"(?i:{re.escape(ending)})"


def _read(pattern: str, path: Path, text: str) -> Match | None:
    """Read the placeholders. They hold an underscore only if nothing else fits."""
    for characters in "[^/_]", "[^/]":
        longest = re.fullmatch(_regex(pattern, f"{characters}+").replace("]*)", "]*?)"), text)
        shortest = re.fullmatch(_regex(pattern, f"{characters}+?"), text)
        if longest and shortest:
            if longest.groupdict() != shortest.groupdict():
                raise StudyError(
                    f"The pattern can read {text} as {longest.groupdict()} or as "
                    f"{shortest.groupdict()}. Spell out more of the name around the placeholders."
                )
            named = longest.re.groupindex.values()
            stars = [text for index, text in enumerate(longest.groups(), 1) if index not in named]
            return Match(path, longest.groupdict(), tuple(stars), pattern)
    return None


def subject_names(matches: list[Match]) -> list[str]:
    """Name each match's subject. Without {subject}, files that share every ``*`` share one."""
    if all("subject" in match.fields for match in matches):
        return [match.fields["subject"] for match in matches]
    first = {match.stars: match for match in reversed(matches)}
    names = {stars: _name_after(match) for stars, match in first.items()}
    if len(set(names.values())) < len(names):
        names = {stars: "_".join(filter(None, stars)) or name for stars, name in names.items()}
    if len(set(names.values())) < len(names):
        raise StudyError("The files cannot be told apart by name. Put {subject} in the pattern.")
    return [names[match.stars] for match in matches]


def _name_after(match: Match) -> str:
    """Return the file's name without its placeholders and ending, or else its folders' names."""
    name = match.path.name
    if match.fields:
        first, *rest = (
            _LABELLED.sub("", text) for text in re.split(r"\*+", Path(match.pattern).name)
        )
        stars = match.stars[len(match.stars) - len(rest) :]
        name = first + "".join(star + text for star, text in zip(stars, rest, strict=True))
    return _ENDING.sub("", name).strip("-_ ") or "_".join(match.stars) or match.path.parent.name
