"""The header of a BrainVision set."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

import erpkit
from erpkit_hardware.companions import COPY
from erpkit_hardware.marks import Mark

NEW_SEGMENT = "new segment"
_LARGEST_HEADER = 2**24


@dataclass(frozen=True)
class Header:
    """A header's settings by section. Names of sections and keys are in lower case."""

    sections: dict[str, dict[str, str]]
    comment: list[str]
    """The free text at the end, where Recorder lists the amplifier's filters."""

    @classmethod
    def open(cls, path: Path) -> Header:
        """Read the header, or raise ``erpkit.DataError``."""
        with path.open("rb") as file:
            lines = text_lines(file.read(_LARGEST_HEADER))
        sections: dict[str, dict[str, str]] = {}
        section: dict[str, str] = {}
        comment: list[str] = []
        for number, line in enumerate(map(str.strip, lines)):
            if line.lower() == "[comment]":
                comment = [x for x in lines[number + 1 :] if "[Comment]" not in x]
                break
            if line.startswith("[") and line.endswith("]"):
                section = sections.setdefault(line[1:-1].lower(), {})
            elif "=" in line and not line.startswith(";"):
                key, _, value = line.partition("=")
                section[key.strip().lower()] = value.strip()
        if "common infos" not in sections:
            raise erpkit.DataError(
                f"The content is not a BrainVision header: it has no [Common Infos]. {COPY}"
            )
        return cls(sections, comment)

    def get(self, key: str, section: str = "Common Infos") -> str:
        """Return a setting, which is empty if the header lacks it."""
        return self.sections.get(section.lower(), {}).get(key.lower(), "")

    def count(self, key: str) -> int:
        """Return a whole number from [Common Infos], which is 0 if the header lacks it."""
        text = self.get(key) or "0"
        if not re.fullmatch(r"[0-9]{1,30}", text):
            raise erpkit.DataError(f"The header is damaged: {key} is {text[:40]!r}. {COPY}")
        return int(text)

    def text(self, data: Path, markers: str, comment: bool) -> str:
        """Return the header in the spelling that MNE expects, pointing to these files."""
        common = self.sections["common infos"] | {"datafile": str(data), "markerfile": markers}
        common.pop("codepage", None)
        for key in "dataformat", "dataorientation":
            common[key] = self.get(key).upper()
        sections = {
            "Common Infos": common,
            "Binary Infos": {"binaryformat": self.get("BinaryFormat", "Binary Infos").upper()},
            "ASCII Infos": self.sections.get("ascii infos", {}),
            "Channel Infos": {
                key: _with_micro(line) for key, line in self.sections["channel infos"].items()
            },
        }
        # MNE types a channel at the origin as misc, which must not happen to all of them.
        coordinates = self.sections.get("coordinates", {})
        if any(float(line.split(",")[0]) for line in coordinates.values()):
            sections["Coordinates"] = coordinates
        lines = ["Brain Vision Data Exchange Header File Version 1.0"]
        for name, settings in sections.items():
            lines += [f"[{name}]", *(f"{key}={value}" for key, value in settings.items())]
        return "\n".join([*lines, "[Comment]", *(self.comment if comment else [])])


def text_lines(content: bytes) -> list[str]:
    """Decode by content, since editors change the encoding and leave ``Codepage`` as it was."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return re.split(r"\r\n|\r|\n", text)


def _with_micro(line: str) -> str:
    """Respell a channel's microvolts, which come with a Greek mu or a mangled micro sign."""
    fields = line.split(",")
    fields += [""] * (4 - len(fields))
    if re.fullmatch(r"\s*(u|micro|\?|[^\x00-\x7f]+)v(olts?)?\s*", fields[3], re.IGNORECASE):
        fields[3] = "µV"
    return ",".join(fields)


def read_markers(path: Path) -> tuple[list[Mark], list[int], str]:
    """Return the markers, the first sample of each segment, and the first segment's date."""
    # The marker file's module imports this one.
    from erpkit_hardware.vmrk import Markers

    markers = Markers.open(path)
    return markers.marks, markers.segments, markers.date
