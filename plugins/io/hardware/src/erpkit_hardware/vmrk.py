"""A BrainVision marker file: its events, bad stretches and breaks."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import erpkit
from erpkit_hardware.companions import COPY
from erpkit_hardware.marks import Mark, event
from erpkit_hardware.vhdr import text_lines

TIME_ZERO = "time 0/"
# MNE exports each annotation that is no stimulus or response as a comment with its label.
_COMMENTED_BREAK = re.compile(
    r"((edge|bad)[ _])?boundary|(new segment|dc correction)/.*", re.IGNORECASE
)
_COMMENTED_BAD = re.compile(r"bad(_| interval/).*", re.IGNORECASE)
_BAD_WORD = re.compile(r"bad\b", re.IGNORECASE)


@dataclass
class Markers:
    """What a marker file says. Samples count from 0."""

    marks: list[Mark] = field(default_factory=list)
    """The events and the bad stretches."""
    segments: list[int] = field(default_factory=list)
    """The first sample of each segment."""
    breaks: list[int] = field(default_factory=list)
    """The first sample after each DC correction, or join of two recordings."""
    date: str = ""
    """When the first segment starts."""
    data_file: str = ""
    """The signal file that the markers say they belong to."""
    bad_on_one_channel: int = 0
    """How many of the bad stretches name a channel."""

    @classmethod
    def open(cls, path: Path) -> Markers:
        """Read the file, or raise ``erpkit.DataError``."""
        lines = [line.strip() for line in text_lines(path.read_bytes())]
        damaged = f"The marker file {path.name} is truncated or damaged"
        if "[marker infos]" not in map(str.lower, lines):
            raise erpkit.DataError(f"{damaged}: it has no [Marker Infos]. {COPY}")
        markers = cls()
        for line in lines:
            key, _, value = line.partition("=")
            if key.strip().lower() == "datafile":
                markers.data_file = re.split(r"[\\/]", value.strip())[-1]
            elif re.fullmatch(r"mk\d*\s*", key, re.IGNORECASE):
                fields = [x.replace(r"\1", ",") for x in value.split(",")]
                if len(fields) < 4 or not re.fullmatch(r"\s*-?[0-9]{1,18}\s*", fields[2]):
                    raise erpkit.DataError(f"{damaged} at {line[:60]!r}. {COPY}")
                markers._add(*[*fields, "", ""][:6])
        return markers

    @property
    def zeros(self) -> list[int]:
        """The samples that segments or an average are locked to."""
        return [mark.sample for mark in self.marks if mark.label.lower().startswith(TIME_ZERO)]

    def _add(self, kind: str, text: str, position: str, size: str, channel: str, date: str) -> None:
        sample = int(position) - 1
        length = int(size) if re.fullmatch(r"\s*[0-9]{1,18}\s*", size) else 0
        label = f"{kind}/{text}" if kind else text or "Marker"
        kind = kind.strip().lower()
        comment = text.strip() if kind in ("comment", "") else ""
        if kind == "new segment":
            self.segments.append(sample)
            self.date = self.date or (date.strip() if len(self.segments) == 1 else "")
        elif kind == "dc correction" or _COMMENTED_BREAK.fullmatch(comment):
            self.breaks.append(sample)
        # A remark such as "bad contact" marks one sample, while an artefact has a length.
        elif _COMMENTED_BAD.fullmatch(comment) or (length > 1 and _BAD_WORD.match(comment)):
            self._add_bad(Mark(sample, comment, length), channel)
        elif re.match(r"bad(\b|_|interval)", label, re.IGNORECASE):
            self._add_bad(Mark(sample, label, length), channel)
        else:
            self.marks.append(event(sample, label, length))

    def _add_bad(self, mark: Mark, channel: str) -> None:
        self.marks.append(mark)
        self.bad_on_one_channel += channel.strip() not in ("", "0")
