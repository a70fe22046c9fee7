"""Find the log that belongs to a recording."""

from __future__ import annotations

from pathlib import Path

from erpkit.errors import DataError, StudyError, listing
from erpkit.methods.reader import Recording
from erpkit.study import patterns
from erpkit.study.subjects import same_label

_PREFIXES = {"subject": "sub-", "session": "ses-", "task": "task-", "run": "run-"}


def log_file(pattern: str, folder: Path, recording: Recording) -> Path:
    """Return the one file that the pattern means. Subject 01 may be 1 in its name."""
    used = {key: getattr(recording, key) for key in _PREFIXES if f"{{{key}}}" in pattern}
    spelled = pattern
    for key, label in used.items():
        if not label:
            raise StudyError(f"events.log.path has {{{key}}}, and the data has none. Remove it.")
        spelled = spelled.replace(f"{{{key}}}", label)
    found = [match.path for match in patterns.find(spelled, folder)]
    if not found and used:
        found = [
            match.path
            for match in patterns.find(pattern, folder)
            if all(same_label(match.fields[k], [x], _PREFIXES[k]) for k, x in used.items())
        ]
    if not found:
        raise DataError(f"There is no log {spelled}. Add it, or exclude the subject under [data].")
    if len(found) > 1:
        raise DataError(
            f"Several logs match {spelled}: {listing(path.name for path in found)}. Remove the "
            f"wrong ones, or set path under [subjects.{recording.subject}.events.log]."
        )
    return found[0]
