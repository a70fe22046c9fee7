"""The errors that users see. Each message names the cause and the fix."""

import difflib
import errno
import sys
from collections.abc import Iterable

# Unless long paths are enabled, Windows allows this many characters for a folder, and 259 in all.
_LONGEST_ON_WINDOWS = 247


class ErpkitError(Exception):
    """A problem that the user can fix, shown without a traceback."""


class StudyError(ErpkitError, ValueError):
    """A setting is wrong. The whole run stops."""


class DataError(ErpkitError, ValueError):
    """One subject's data cannot be used. That subject fails and the others run."""


class NotMeasurable(ErpkitError):  # noqa: N818
    """There is no honest value. The result is ``n/a``, with this message as its note."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    spelled = {option.casefold(): option for option in known}
    if nearest := difflib.get_close_matches(name.casefold()[:100], spelled, n=1, cutoff=0.6):
        return f"Did you mean {spelled[nearest[0]]!r}?"
    return f"Choose from: {listing(spelled.values())}." if spelled else "There are none."


def listing(names: Iterable[str], most: int = 20) -> str:
    """Join names for a message, cutting a long list short."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def explain(error: BaseException) -> str:
    """Return the message of our own error, or the type and message of anyone else's."""
    if isinstance(error, ErpkitError):
        return str(error)
    return f"{type(error).__name__}: {error}{_long_path_advice(error)}"


def _long_path_advice(error: BaseException) -> str:
    """Return what to add to an error about a long path, which Windows reports as absent."""
    if sys.platform == "win32" and isinstance(error, OSError):
        length = max(len(str(path)) for path in (error.filename, error.filename2))
        if length > _LONGEST_ON_WINDOWS and error.errno in (errno.ENOENT, errno.EINVAL):
            return (
                f". The path has {length} characters, which may be too long for Windows. Use a "
                "folder nearer the drive's root, as with --out C:/results, or enable long paths."
            )
    return ""
