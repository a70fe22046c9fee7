"""Recordings that are given as MNE objects, and not as files."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pydantic import PrivateAttr

from erpkit.cache.codec import UnsupportedError, encode
from erpkit.data.trials import onsets_of
from erpkit.errors import StudyError
from erpkit.methods.reader import Reader, Recording

PLACEHOLDER = "(given in Python)"
"""What stands for ``[data] path`` when the data is in memory."""


@dataclass(frozen=True, eq=False)
class _Held:
    """Spares pydantic from comparing signals when it compares two readers."""

    content: Any


class InMemory(Reader):
    """Take an object that is in memory, and leave it as it is."""

    name = "memory"

    sha256: str
    """The hash of all that the object holds."""
    _held: _Held = PrivateAttr()

    @classmethod
    def of(cls, content: Any) -> InMemory:
        """Wrap a Raw, an Epochs or a list of Evoked."""
        reader = cls(sha256=_hash(content))
        reader._held = _Held(content)
        return reader

    @property
    def size(self) -> int:
        """About the bytes that it would take as a FIF file."""
        content = self._held.content
        if isinstance(content, list):
            return 4 * sum(average.data.size for average in content)
        count = len(content.events) if isinstance(content, mne.BaseEpochs) else 1
        return int(4 * count * content.info["nchan"] * len(content.times))

    def files(self, path: Path) -> list[Path]:
        """Return no file."""
        return []

    def read(self, path: Path) -> Any:
        """Return a copy."""
        content = self._held.content
        return [inst.copy() for inst in content] if isinstance(content, list) else content.copy()

    def load(self, path: Path | str) -> Any:
        """Return a copy."""
        return self.read(Path(path))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "Data were passed in as MNE-Python objects."


def recordings_of(data: Mapping[Any, Any]) -> list[tuple[Recording, InMemory]]:
    """List each subject's recordings. Several are runs, and are numbered from 1."""
    if not isinstance(data, Mapping) or not data:
        raise StudyError('data maps each subject to their recordings, as in data={"01": raw}.')
    found: list[tuple[Recording, InMemory]] = []
    for key, given in data.items():
        subject = str(key).removeprefix("sub-")
        if not subject or any(recording.subject == subject for recording, _ in found):
            raise StudyError(f"data: each subject needs a name of their own, and {key!r} is none.")
        runs = _runs(given, key)
        for number, content in enumerate(runs, 1):
            run = str(number) if len(runs) > 1 else ""
            name = f"sub-{subject}_run-{run}" if run else f"sub-{subject}"
            recording = Recording(Path(PLACEHOLDER, name.replace("/", "_")), subject, run=run)
            found.append((recording, InMemory.of(content)))
    return found


def _runs(given: Any, key: Any) -> list[Any]:
    """Return one object for each recording. A list of averages is one recording."""
    runs = list(given) if isinstance(given, list | tuple) else [given]
    if _are_averages(runs):
        return [runs]
    for run in runs or [given]:
        if not (isinstance(run, mne.io.BaseRaw | mne.BaseEpochs) or _are_averages(run)):
            raise StudyError(
                f"data[{key!r}] holds a {type(run).__name__}. Give a Raw, an Epochs or a list of "
                "Evoked, or a list of those for several runs. Files go in [data] path."
            )
    return runs


def _are_averages(given: Any) -> bool:
    return isinstance(given, list) and bool(given) and all(isinstance(x, mne.Evoked) for x in given)


def _hash(content: Any) -> str:
    """Hash all that the pipeline reads. What cannot be hashed is never taken for the same."""
    total = hashlib.sha256()
    for inst in content if isinstance(content, list) else [content]:
        arrays: list[np.ndarray] = []
        try:
            total.update(repr(encode(_parts(inst), arrays)).encode())
        except UnsupportedError:
            return secrets.token_hex(32)
        for array in arrays:
            total.update(array.reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def _parts(inst: Any) -> list[Any]:
    if isinstance(inst, mne.Evoked):
        return [dict(inst.info), inst.times, inst.data, inst.comment, inst.nave]
    # Loading drops the bad epochs of the object itself, so it is done to a copy.
    inst = inst if inst.preload else inst.copy().load_data()
    if isinstance(inst, mne.BaseEpochs):
        events = [inst.events, inst.event_id, onsets_of(inst), inst.metadata]
        return [dict(inst.info), inst.times, inst.get_data(copy=False), *events]
    marks = inst.annotations
    events = [marks.onset, marks.duration, list(map(str, marks.description))]
    return [
        dict(inst.info),
        inst.first_samp,
        inst.get_data(),
        *events,
        list(map(dict, marks.extras)),
    ]
