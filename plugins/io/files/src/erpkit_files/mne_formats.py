"""Recognise the formats of the `mne` reader, and list the files that belong to a recording."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from erpkit_files import mne_openers

_NIHON = re.compile(rb"(EEG-\d{4}|QI-403A|DAE-2100D)[A-Z ]* V\d\d\.\d\d")
_CURRY = (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".cdt.hpi")
_FIL = ("_meg.json", "_channels.tsv", "_positions.tsv", "_coordsystem.json")


@dataclass(frozen=True)
class Format:
    """A format, known by the ending of the one file or folder that stands for a recording."""

    title: str
    ending: str
    open: Callable[[Path], Any]
    companions: tuple[str, ...] = ()
    """The endings that take the place of `ending` in the names of its other files."""
    proof: Callable[[Path], bool] = Path.is_file
    """Tells a recording from any other file with the same ending."""

    def files(self, path: Path) -> list[Path]:
        """List the recording's files that are present."""
        stem = path.name[: -len(self.ending)]
        names = {stem + x.lower() for x in self.companions} | {stem + x for x in self.companions}
        others = [path.with_name(name) for name in sorted(names)]
        if self.ending == ".lay":
            others.append(mne_openers.persyst_signal(path))
        return [path, *(other for other in others if other.is_file())]


def _starts(pattern: bytes | re.Pattern[bytes]) -> Callable[[Path], bool]:
    return lambda path: bool(re.match(pattern, mne_openers.first_bytes(path, 4096)))


def _has(ending: str) -> Callable[[Path], bool]:
    return lambda path: path.is_file() and path.with_suffix(ending).is_file()


def _is_artemis(path: Path) -> bool:
    return _starts(rb"(?s).*Temporal Filter Active")(path.with_suffix(".txt"))


def _is_fil(path: Path) -> bool:
    return path.with_name(path.name[:-8] + "_channels.tsv").is_file() and _has(".json")(path)


FORMATS = (
    Format("Curry", ".cdt", mne_openers.curry, _CURRY),
    Format("Curry", ".dat", mne_openers.curry, (".dap", ".rs3", ".cef", ".ceo"), _has(".dap")),
    Format("GDF", ".gdf", mne_openers.gdf),
    Format("Nihon Kohden", ".eeg", mne_openers.nihon, (".21E", ".PNT", ".LOG"), _starts(_NIHON)),
    Format("CTF", ".ds", mne_openers.ctf, proof=Path.is_dir),
    Format("BCI2000", ".dat", mne_openers.bci2000, proof=_starts(rb"(BCI2000V=.*)?HeaderLen=")),
    Format("Persyst", ".lay", mne_openers.persyst, proof=_starts(rb"(?is).*\[FileInfo\]")),
    Format("Nicolet", ".data", mne_openers.nicolet, (".head",), _has(".head")),
    Format("eXimia", ".nxe", mne_openers.eximia),
    Format("NEDF", ".nedf", lambda path: mne.io.read_raw_nedf(path)),
    Format("Blackrock", ".ns3", lambda path: mne.io.read_raw_nsx(path)),
    Format("MEF3", ".mefd", lambda path: mne.io.read_raw_mef(path), proof=Path.is_dir),
    Format("FIL OPM", "_meg.bin", lambda path: mne.io.read_raw_fil(path), _FIL, _is_fil),
    Format("Artemis 123", ".bin", lambda x: mne.io.read_raw_artemis123(x), (".txt",), _is_artemis),
)


def format_of(path: Path) -> Format | None:
    """Return the format of a recording, or None for a companion or any other file."""
    for candidate in FORMATS:
        if path.name.lower().endswith(candidate.ending):
            try:
                if candidate.proof(path):
                    return candidate
            except OSError:
                continue
    return None
