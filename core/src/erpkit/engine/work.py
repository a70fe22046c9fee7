"""Describe work without doing it: a step, and the arguments that it would be called with."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Step(Generic[T]):
    """A function that sees nothing but its arguments. See `step` for the fields."""

    function: Callable[..., T]
    stage: str
    shelf: str
    notes_only: bool


@dataclass(frozen=True, eq=False)
class Work(Generic[T]):
    """A step with its arguments, each of which is a setting or other work that it needs."""

    step: Step[T]
    arguments: tuple[Any, ...]
    most_bytes: float = math.inf

    @functools.cached_property
    def needs(self) -> list[Work[Any]]:
        """The work among the arguments."""
        works = [x.work if isinstance(x, Later | Taken) else x for x in self.arguments]
        return [work for work in works if isinstance(work, Work)]

    def is_of(self, step: Callable[..., Any]) -> bool:
        """Tell whether this is a call of that step."""
        return self.step.function is inspect.unwrap(step)

    def kept_up_to(self, size: float) -> Work[T]:
        """Return the same work, which is worth keeping on disk only up to this many bytes."""
        return replace(self, most_bytes=size)


@dataclass(frozen=True)
class Later:
    """Work that a step may not need. The step gets a `Fetch`."""

    work: Work[Any]


@dataclass(frozen=True)
class Fetch(Generic[T]):
    """Call it for the result of `Later` work. After `forgo`, no memory is held for that call."""

    get: Callable[[], T]
    forgo: Callable[[], None]

    def __call__(self) -> T:
        """Return the result, which is computed now if need be."""
        return self.get()


@dataclass(frozen=True)
class Taken:
    """Work whose result a step would like to overwrite. The step gets a `Handed`."""

    work: Work[Any]


@dataclass(frozen=True)
class Handed(Generic[T]):
    """A result. Unless it `is_spare`, others need it: do not change it, or return its arrays."""

    value: T
    is_spare: bool


def step(
    stage: str, *, shelf: str = "", notes_only: bool = False
) -> Callable[[Callable[..., T]], Callable[..., Work[T]]]:
    """Make a function a step. Calling it then returns `Work`, which the memo does when asked.

    `stage` is where it stands in ``erpkit.study.variants.ORDER``. With a `shelf`, its result is
    worth keeping on disk, in that folder of the cache. With `notes_only`, it passes on the notes of
    the work that it needs, but not the arrays that were kept there.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., Work[T]]:
        described = Step(function, stage, shelf, notes_only)

        @functools.wraps(function)
        def plan(*arguments: Any) -> Work[T]:
            return Work(described, arguments)

        return plan

    return decorate
