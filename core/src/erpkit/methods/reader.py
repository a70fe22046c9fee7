"""The base class of readers."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from erpkit.data.names import VOLTAGE_TYPES
from erpkit.errors import DataError
from erpkit.methods.base import Method

LAST_RESORT = -1000
"""The priority of a reader that should take only what no other reader does."""


@dataclass(frozen=True)
class Recording:
    """One file of a study. What is unknown is empty, and is taken from the path pattern."""

    path: Path
    subject: str = ""
    session: str = ""
    task: str = ""
    run: str = ""


class Reader(Method):
    """Reads one format."""

    kind = "reader"
    suffixes: ClassVar[tuple[str, ...]] = ()
    """The endings of the file names that it claims, in lower case."""
    priority: ClassVar[int] = 0
    """Of the readers that claim a path, the one with the highest priority reads it. One at
    ``erpkit.LAST_RESORT`` also gives way where other readers claim other files of the study."""

    scale: float = Field(default=1, gt=0)
    """Multiply the electrodes' signals by this, to correct a wrong unit in the file."""

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Tell whether this reader reads the file or folder."""
        return path.name.lower().endswith(cls.suffixes)

    def recordings(self, path: Path) -> list[Recording]:
        """List the recordings in a claimed path."""
        return [Recording(path)]

    def files(self, path: Path) -> list[Path]:
        """List every file whose content decides what `read` returns, sidecars included."""
        return sorted(item for item in path.rglob("*") if item.is_file()) or [path]

    def participants(self, path: Path) -> Path | None:
        """Return the table of participants that belongs to a claimed path, if there is one."""
        return None

    @abstractmethod
    def read(self, path: Path) -> Any:
        """Return an ``mne.io.Raw``, an ``mne.Epochs`` or a list of ``mne.Evoked``.

        The events of a Raw are its annotations, and their ``extras`` are the columns that a
        condition's ``where`` can name. An extra named ``value`` holds the event's code. A break in
        the recording is an annotation named ``erpkit.BREAK``. Leave the signal on disk if you can.
        """

    def example_file(self, raw: Any, folder: Path) -> Path | None:
        """Write a simulated Raw into `folder` in this format, for the checks; return its path."""
        return None

    def load(self, path: Path | str) -> Any:
        """Check that the file has content, read it, and apply `scale`."""
        path = Path(path)
        if not path.exists():
            if path.is_symlink():
                raise DataError(
                    "The file is a link with no content. If it is in git-annex or DataLad, fetch "
                    "it with `datalad get` or `git annex get`."
                )
            raise DataError("There is no such file. Check the path.")
        if path.is_file() and not path.stat().st_size:
            raise DataError("The file is empty. Copy it again from its source.")
        content = self.read(path)
        if self.scale == 1:
            return content
        if isinstance(content, list):
            return [_scaled(inst, self.scale) for inst in content]
        return _scaled(content, self.scale)


def _scaled(inst: Any, scale: float) -> Any:
    """Multiply the electrodes' signals. A Raw that is on disk stays there."""
    import mne
    import numpy as np

    from erpkit.data.scaled import ScaledRaw

    is_electrode = np.isin(inst.get_channel_types(), list(VOLTAGE_TYPES))
    if isinstance(inst, mne.io.BaseRaw) and not inst.preload:
        return ScaledRaw(inst, np.where(is_electrode, scale, 1.0))
    if hasattr(inst, "load_data"):
        inst.load_data()
    if is_electrode.any():
        # Before MNE 1.13, Epochs ignore `picks` with channel_wise=False.
        inst.apply_function(lambda signal: signal * scale, np.flatnonzero(is_electrode))
    return inst
