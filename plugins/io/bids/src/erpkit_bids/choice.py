"""Choose among recordings that share a subject, session, task and run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import erpkit
from erpkit_bids.layout import entities


def recording(path: Path) -> erpkit.Recording:
    """Describe a data file by its name. The session may be in its folder's name alone."""
    named, folder = entities(path), path.absolute().parent.parent.name
    session = named.get("session", folder[4:] if folder.startswith("ses-") else "")
    subject, task, run = (named.get(key, "") for key in ("subject", "task", "run"))
    return erpkit.Recording(path, subject, session, task, run)


def one_each(paths: list[Path], choose: Mapping[str, str]) -> list[erpkit.Recording]:
    """Return one recording for each subject, session, task and run, or raise an error."""
    traits = {path: _traits(path) for path in paths}
    for key, value in choose.items():
        if value not in (present := sorted({own.get(key, "") for own in traits.values()})):
            keys = sorted({key for own in traits.values() for key in own})
            hint = erpkit.suggest(value, present) if key in keys else erpkit.suggest(key, keys)
            raise erpkit.StudyError(f"choose: no recording has {key} = {value!r}. {hint}")
    groups = defaultdict(list)
    for found in map(recording, paths):
        groups[found.subject, found.session, found.task, found.run.lstrip("0")].append(found)
    chosen = []
    for rivals in groups.values():
        for key, value in choose.items():
            # A recording without the entity stays, unless a rival has the chosen value.
            exact = [each for each in rivals if traits[each.path].get(key, "") == value]
            rivals = exact or [each for each in rivals if key not in traits[each.path]]
        if len(rivals) > 1:
            raise erpkit.StudyError(_ambiguity(rivals[0].path, rivals[1].path))
        chosen += rivals
    if lost := sorted({key[0] for key in groups} - {each.subject for each in chosen}):
        erpkit.warn(f"These subjects have no recording that fits choose: {', '.join(lost)}.")
    _warn_of_mixtures(chosen)
    return chosen


def _warn_of_mixtures(recordings: list[erpkit.Recording]) -> None:
    """Warn where the runs of one task, which are pooled, were not all recorded in one way."""
    firsts: dict[tuple[str, str, str], Path] = {}
    for each in recordings:
        first = firsts.setdefault((each.subject, each.session, each.task), each.path)
        differing = {key for key, _ in _traits(first).items() ^ _traits(each.path).items()}
        if keys := sorted(differing - {"split", "extension"}):
            erpkit.warn(
                f"{first.name} and {each.path.name} differ in {' and '.join(keys)}, and count as "
                "runs of one task. To keep one kind, set the reader's choose."
            )


def _traits(path: Path) -> dict[str, str]:
    own = {k: v for k, v in entities(path).items() if k not in ("subject", "session", "run")}
    return {**own, "datatype": path.parent.name, "extension": path.suffix.lower()}


def _ambiguity(first: Path, second: Path) -> str:
    one, other = _traits(first), _traits(second)
    problem = f"{first} and {second} have the same subject, session, task and run."
    for key in {**one, **other}:
        if one.get(key) != other.get(key):
            return (
                f'{problem} Under [data], set reader = {{ use = "bids", choose = {{ {key} = '
                f'"{one.get(key, "")}" }} }}, or "{other.get(key, "")}" for the second.'
            )
    return f"{problem} Rename or remove one of them."
