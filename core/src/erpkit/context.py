"""Where in a study the running code is, and where its remarks go."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Note:
    """A remark on the run. ``subject`` is empty if it concerns the whole study."""

    text: str
    subject: str = ""
    session: str = ""
    warning: bool = False

    def __str__(self) -> str:
        session = f", session {self.session}" if self.session else ""
        return f"subject {self.subject}{session}: {self.text}" if self.subject else self.text


@dataclass(frozen=True)
class Context:
    """What the engine is working on. Outside a run, every field has its default."""

    seed: int = 0
    subject: str = ""
    session: str = ""
    task: str = ""
    run: str = ""
    file: str = ""
    """The recording's file name, while it is read and preprocessed."""
    variant: Mapping[str, str] = field(default_factory=dict)
    """The labels of the compared stages, up to the running one."""
    waveform: str = ""
    resample: int | None = None
    infos: Sequence[Any] = ()
    """Each recording's ``mne.Info``, indexed by the ``recording`` column of epochs' metadata."""
    notes: list[Note] | None = None
    kept: list[tuple[str, "Context", dict[str, Any]]] | None = None
    recordings: Callable[[], Sequence[Any]] | None = None
    """What ``erpkit.continuous()`` calls."""


_context: ContextVar[Context] = ContextVar("erpkit")


def current() -> Context:
    """Return what the engine is working on."""
    return _context.get(Context())


@contextmanager
def scope(**changes: Any) -> Iterator[Context]:
    """Change fields of the context for a block, as in ``with erpkit.scope(seed=3):``."""
    with entered(replace(current(), **changes)) as context:
        yield context


@contextmanager
def entered(context: Context) -> Iterator[Context]:
    """Replace the whole context for a block."""
    token = _context.set(context)
    try:
        yield context
    finally:
        _context.reset(token)


def note(text: str) -> None:
    """Record a decision for the log and the report. Outside a run, this does nothing."""
    _record(text, warning=False)


def warn(text: str) -> None:
    """Record something that the user must look at. Outside a run, this is a Python warning."""
    if current().notes is None:
        warnings.warn(text, stacklevel=2)
    _record(text, warning=True)


def _record(text: str, warning: bool) -> None:
    context = current()
    if context.notes is not None and context.resample is None:
        place = context.file or context.waveform
        entry = Note(
            f"{place}: {text}" if place else text, context.subject, context.session, warning
        )
        if entry not in context.notes:
            context.notes.append(entry)


@contextmanager
def library_warnings() -> Iterator[None]:
    """Silence MNE's chatter, and turn libraries' warnings about the data into our own."""
    import mne

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, RuntimeWarning | UserWarning):
            _record(" ".join(str(message).split()), warning=True)

    with warnings.catch_warnings(), mne.use_log_level("warning"):
        warnings.simplefilter("always")
        warnings.showwarning = show
        yield
