"""The ``bids`` reader."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, ClassVar

import mne
from pydantic import Field

import erpkit
from erpkit_bids import layout
from erpkit_bids.channels import apply_channels
from erpkit_bids.choice import one_each, recording
from erpkit_bids.electrodes import apply_electrodes
from erpkit_bids.events import apply_events
from erpkit_bids.marks import Role
from erpkit_bids.sidecar import apply_sidecar, check_events_sidecar
from erpkit_bids.timing import Timing
from erpkit_bids.trials import mark_joins

_SIDECARS = ("events.tsv", "events.json", "channels.tsv", "electrodes.tsv", "coordsystem.json")


class Bids(erpkit.Reader):
    """EEG and MEG in a BIDS data set, with the events, channels and positions of its sidecars."""

    name = "bids"
    priority: ClassVar[int] = 1
    citations = (
        erpkit.Citation(
            "Appelhoff, S. and Sanderson, M. and Brooks, T. and others",
            2019,
            "MNE-BIDS: Organizing electrophysiological data into the BIDS format and facilitating "
            "their analysis",
            "Journal of Open Source Software",
            "10.21105/joss.01896",
        ),
    )

    choose: dict[str, str] = Field(default_factory=dict)
    """Which recordings to take where several share a subject, session, task and run, as in
    ``{ acq = "high" }``. A key is an entity as file names spell it, ``datatype`` or ``extension``.
    ``""`` takes the files without that entity."""
    label: str | None = None
    """The column of events.tsv that names the events, in place of ``trial_type``."""
    timing: Timing | None = None
    """The column of events.tsv that gives the events' times. By default it is ``onset``, with a
    warning if ``sample`` disagrees. Samples count from 0."""
    marks: dict[str, Role] = Field(default_factory=dict)
    """What the rows of events.tsv with a label are: ``"event"``, ``"bad"`` for a BAD span, or
    ``"break"``, as in ``{ blink = "bad", boundary = "event" }``."""
    signal: erpkit.Reader | None = None
    """The reader of the data files with its parameters, as in ``{ use = "biosemi", mask = 255 }``.
    By default it is found from each file."""

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Claim the root of a data set, or one data file in it."""
        return layout.root_of(path) is not None or (path.is_dir() and layout.is_root(path))

    def recordings(self, path: Path) -> list[erpkit.Recording]:
        """List every EEG and MEG recording of a data set, or the one that a file holds."""
        if layout.root_of(path) or path.is_file():
            return [recording(path)]
        if not (paths := layout.data_files(path)):
            raise erpkit.StudyError(
                f"{path} has no EEG or MEG file with a BIDS name, such as "
                "sub-01/eeg/sub-01_task-oddball_eeg.vhdr. For other names, give path as a pattern."
            )
        return one_each(paths, self.choose)

    def participants(self, path: Path) -> Path | None:
        """Return the data set's participants.tsv, if it has one."""
        table = (layout.root_of(path) or path) / "participants.tsv"
        return table if os.path.lexists(table) else None

    def files(self, path: Path) -> list[Path]:
        """List a recording's data file, its companions and every sidecar that applies to it."""
        if path.is_dir() and not layout.root_of(path):
            return sorted({x for each in self.recordings(path) for x in self.files(each.path)})
        found = layout.companions(path)
        if path.exists() and (reader := self._signal_reader(path)):
            found += reader.files(path)
        found += [x for end in (*_SIDECARS, _json(path)) for x in layout.sidecars(path, end)]
        return sorted({layout.absolute(file) for file in found})

    def read(self, path: Path) -> Any:
        """Read one data file, and apply its sidecars."""
        if path.is_dir() and not layout.root_of(path):
            raise erpkit.StudyError(f"{path} is not one recording. Read one of its `recordings`.")
        for file in layout.companions(path):
            layout.with_content(file)
        reader = self._signal_reader(path)
        content = reader.load(path) if reader else _read_with_mne(path)
        channels, events = (layout.nearest(path, x) for x in ("channels.tsv", "events.tsv"))
        sidecar = layout.metadata(path, _json(path))
        for inst in content if isinstance(content, list) else [content]:
            apply_sidecar(inst, sidecar)
            if channels:
                apply_channels(inst, channels)
            apply_electrodes(inst, path)
        if not events:
            erpkit.note("There is no events.tsv, so the events in the data file are used.")
        elif isinstance(content, mne.io.BaseRaw):
            apply_events(content, events, self.label, self.timing, self.marks)
            check_events_sidecar(path)
        else:
            erpkit.warn(f"The data are cut already and keep their events: {events.name} is unused.")
        if isinstance(content, mne.io.BaseRaw):
            mark_joins(content, path, sidecar)
        return content

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        scaled = f", and the signals were multiplied by {self.scale:g}" if self.scale != 1 else ""
        return f"Recordings, events and channel information were read from a BIDS data set{scaled}."

    def _signal_reader(self, path: Path) -> erpkit.Reader | None:
        if self.signal:
            return self.signal
        # A reader of last resort would change the channel types and events of existing studies.
        installed = [
            x for x in erpkit.installed_methods("reader") if x.priority > erpkit.LAST_RESORT
        ]
        claiming = [x for x in installed if not issubclass(x, Bids) and x.claims(path)]
        return max(claiming, key=lambda x: getattr(x, "priority", 0))() if claiming else None


def _json(path: Path) -> str:
    return f"{path.stem.rpartition('_')[2].lower()}.json"


def _read_with_mne(path: Path) -> mne.io.BaseRaw:
    """Read a format that has no erpkit reader installed."""
    if path.is_dir() and path.suffix in ("", ".pdf"):
        if len(runs := [*path.glob("*,rf*"), *path.glob("0")]) != 1:
            raise erpkit.DataError("A 4D/BTi folder needs exactly one data file, such as c,rfDC.")
        shape = path / "hs_file"
        return mne.io.read_raw_bti(
            runs[0], path / "config", shape if shape.exists() else None, verbose="warning"
        )
    options = {"allow_maxshield": True} if path.suffix.lower() == ".fif" else {}
    return mne.io.read_raw(path, verbose="warning", **options)
