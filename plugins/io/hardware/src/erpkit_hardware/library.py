"""Call a library's reader, so that its failures are erpkit's errors and its noise is hidden."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import erpkit
from erpkit_files.wording import read_sentence as read_sentence


@contextmanager
def reading(what: str, *noise: str) -> Iterator[None]:
    """Hide the warnings that start with a pattern in `noise`, and turn errors into DataError."""
    with warnings.catch_warnings():
        for pattern in noise:
            warnings.filterwarnings("ignore", pattern)
        try:
            yield
        except (erpkit.DataError, erpkit.StudyError):
            raise
        # A damaged file raises anything from AssertionError to ZeroDivisionError.
        except Exception as error:
            cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise erpkit.DataError(
                f"{what} is damaged or of a kind that cannot be read ({cause}). Copy it again "
                "from its source, or export it in another format."
            ) from error
