"""Let each piece of the report fail alone."""

import errno
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import erpkit

T = TypeVar("T")
_CANNOT_SAVE = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


@dataclass(frozen=True)
class Failed:
    """Stands on the page in the place of a piece that could not be made."""

    text: str


@dataclass
class Faults:
    """The pieces that have failed so far. Each is also a warning of the run."""

    texts: list[str] = field(default_factory=list)

    def attempt(self, what: str, make: Callable[[], T], verb: str = "made") -> T | Failed:
        """Return a piece, or what to show in its place."""
        try:
            return make()
        except Exception as error:
            return self.failed(what, error, verb)

    def listed(self, what: str, make: Callable[[], list[T]]) -> list[T | Failed]:
        """Return a list of pieces, or a list of the one failure."""
        pieces = self.attempt(what, make)
        return [pieces] if isinstance(pieces, Failed) else list(pieces)

    def failed(self, what: str, error: Exception, verb: str = "made") -> Failed:
        """Record a failure. A disk that takes no more is no fault of one piece, and is raised."""
        if isinstance(error, OSError) and error.errno in _CANNOT_SAVE:
            raise error
        text = f"{what} could not be {verb}: {type(error).__name__}: {error}"
        if text not in self.texts:
            self.texts.append(text)
            erpkit.warn(text)
        return Failed(text)
