"""The base class of recipes, and what they are told of a user's data."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from erpkit.errors import StudyError
from erpkit.methods.base import Method


@dataclass(frozen=True, kw_only=True)
class Outline:
    """What ``erpkit init`` found in a user's data, for a recipe to fit its settings to."""

    events: dict[str, int | str]
    """The guessed conditions: a name for each, and its code or label."""
    counts: dict[str, int]
    """The trials of each in the median subject."""
    standard: str = ""
    """The name of the standard among them, if one stands out."""
    channels: dict[str, str]
    """The type of each EEG or MEG channel that is good in every recording."""
    bad: tuple[str, ...] = ()
    """The channels that every recording has, but that are bad in some."""
    mastoids: tuple[str, ...] = ()
    eyes: tuple[str, ...] = ()
    """The eye channels that are good in every recording."""
    has_positions: bool = True
    """Whether every EEG channel has a position, its own or one by its name."""
    sfreq: float
    """The lowest sampling rate."""
    mixed_rates: bool = False
    kind: Literal["continuous", "epochs", "averages"] = "continuous"
    """The least that any recording offers."""
    span: tuple[float, float]
    """The times that all epochs cover. If continuous, 0 to the least mean stretch."""
    swing: float = 0
    """A bound in µV that half of every recording's trials keep under any reference."""
    n_subjects: int
    tasks: tuple[str, ...] = ()
    task_events: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The names in `events` that occur in each of `tasks`."""


@dataclass(frozen=True, kw_only=True)
class StudyFile:
    """One of the study files that a recipe gives ``erpkit init`` to write."""

    name: str = "study"
    """The file is ``NAME.toml``. Under any name but this default, ``out`` is ``results-NAME``."""
    text: str
    """The tables that follow ``[data]`` and ``[channels]``."""
    task: str | None = None
    """The one task of `Outline.tasks` to take. By default all."""


class Recipe(Method):
    """A paper's settings, and a simulator of its design. Its fields size the simulation."""

    kind = "recipe"

    @abstractmethod
    def simulate(self, folder: Path) -> Path:
        """Write a simulated study and its ground truth into `folder`; return its study file."""

    def study_files(self, outline: Outline) -> list[StudyFile]:
        """Return the study files for this data. By default there is one, with `study_text`."""
        return [StudyFile(text=self.study_text(outline))]

    def study_text(self, outline: Outline) -> str:
        """Return a study file from ``[conditions]`` on, with the paper's settings for this data.

        Where the data cannot carry a setting, say so in a comment and with ``erpkit.warn``.
        """
        raise StudyError(
            f"The recipe {self.name} can only simulate: it has no study_text method to fit its "
            f"settings to your data. Leave out --recipe, or copy them from the study file that "
            f"`erpkit simulate {self.name} DIR` writes."
        )
