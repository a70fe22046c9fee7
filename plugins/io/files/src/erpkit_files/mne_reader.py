"""The reader of the formats that MNE reads and no other reader does."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, ClassVar, Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_files.channel_types import declared_type, is_trigger_name
from erpkit_files.markers import listed, marker_extras
from erpkit_files.mne_formats import FORMATS, format_of
from erpkit_files.triggers import named_channel, settle_triggers
from erpkit_files.units import multiply
from erpkit_files.wording import COPY, read_sentence

_LIBRARIES = ("curryreader", "pymef", "defusedxml")


class Mne(erpkit.Reader):
    """Reads Curry, GDF, Nihon Kohden, CTF and MNE's other formats of continuous EEG and MEG."""

    name = "mne"
    suffixes = tuple(dict.fromkeys(known.ending for known in FORMATS))
    priority: ClassVar[int] = erpkit.LAST_RESORT

    stim_channel: str | Literal[False] | None = None
    """The trigger channel, whose codes join the file's markers, or false for none. By default,
    triggers are read only if no marker is an event."""
    markers: bool = True
    """Whether the file's markers are events. With false, only triggers are."""
    mask: int | None = Field(default=None, gt=0, lt=2**32)
    """The bits of the trigger channel that count: 255 keeps the low byte. By default, all."""

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Claim a common ending, such as .dat, only if content or header proves the format."""
        return format_of(path) is not None

    def example_file(self, raw: Any, folder: Path) -> Path:
        """Save a recording for the checks in Nicolet's format, which is the simplest."""
        signal = raw.get_data("eeg") * 1e6
        step = np.abs(signal).max() / 32000
        names = ",".join(raw.copy().pick("eeg", exclude=()).ch_names)
        (folder / "example.head").write_text(
            f"elec_names=[{names}]\nsample_freq={raw.info['sfreq']:.0f}\n"
            f"num_channels={len(signal)}\nnum_samples={raw.n_times}\nconversion_factor={step}\n"
            "start_ts=2020-01-01 00:00:00.000\nrec_id=1\nadm_id=1\npat_id=1\n",
            encoding="utf-8",
        )
        np.rint(signal.T / step).astype("<i2").tofile(path := folder / "example.data")
        return path

    def files(self, path: Path) -> list[Path]:
        """List the file with its header and events, or everything in a folder."""
        known = format_of(path)
        return known.files(path) if known and path.is_file() else super().files(path)

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its events and breaks as annotations."""
        raw = _open(path)
        _type_by_name(raw)
        marks = raw.annotations
        lasting = (marks.duration > 1.5 / raw.info["sfreq"]).tolist()
        found = marker_extras([str(label) for label in marks.description], lasting)
        for extras, added in zip(marks.extras, found, strict=True):
            extras.update(added)
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        lines = [name for name, kind in kinds if kind == "stim"]
        if self.stim_channel:
            lines = [named_channel(self.stim_channel, raw.ch_names)]
        for name in lines:
            _restore_codes(raw, name)
        settle_triggers(raw, lines, self.stim_channel, self.mask, self.markers)
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        text = "the recording system's files with MNE-Python"
        if self.stim_channel or self.mask:
            text += f", with events from {self.stim_channel or 'the trigger channel'}"
        if self.mask:
            text += f" (bit mask {self.mask})"
        return read_sentence(text, self.scale)


def _open(path: Path) -> mne.io.BaseRaw:
    known = format_of(path)
    title = known.title if known else path.suffix
    try:
        raw = known.open(path) if known else _open_unclaimed(path)
        raw.get_data(start=raw.n_times - 1)
    except (erpkit.ErpkitError, PermissionError, MemoryError):
        raise
    except Exception as error:  # curryreader raises no narrower class.
        needed = [name for name in _LIBRARIES if re.search(rf"\b{name}\b", str(error))]
        if needed and isinstance(error, ImportError | RuntimeError):
            raise erpkit.DataError(
                f"{title} files need the library {needed[0]}. Install it with `pip install "
                f"{needed[0]}`."
            ) from error
        raise erpkit.DataError(
            f"MNE cannot read this as a {title} recording ({error!r}). It may be damaged, or lack "
            f"one of its files. {COPY}"
        ) from error
    return raw


def _open_unclaimed(path: Path) -> mne.io.BaseRaw:
    """Open a file for which the study names this reader."""
    if path.suffix.lower() == ".mat":
        raw = mne.io.read_raw_fieldtrip(path, info=None)
        raw.set_channel_types(dict.fromkeys(raw.ch_names, "eeg"), on_unit_change="ignore")
    else:
        raw = mne.io.read_raw(path)
    erpkit.warn(
        "This file was read as MNE reads it, with no check of its units, length or breaks. Look "
        "at it with `erpkit inspect`, and use the format's own reader if there is one."
    )
    return raw


def _type_by_name(raw: mne.io.BaseRaw) -> None:
    """Tell trigger lines and sensors from EEG, in formats that call every channel EEG."""
    kinds = {}
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        word = re.split(r"[ _:.-]|\d", name.lower())[0]
        declared = declared_type(word)
        if kind in ("eeg", "misc") and is_trigger_name(name):
            kinds[name] = "stim"
        elif kind == "eeg" and word != "aux" and declared in ("misc", "eog", "ecg", "emg"):
            kinds[name] = declared
    if kinds:
        erpkit.note(f"By their names, these channels are not EEG: {listed(list(kinds))}.")
        raw.set_channel_types(kinds, on_unit_change="ignore")


def _restore_codes(raw: mne.io.BaseRaw, name: str) -> None:
    """Undo the conversion to volts of a line whose codes the file declares as µV."""
    codes = raw.get_data([raw.ch_names.index(name)]) * 1e6
    if 0 < np.abs(codes).max() < 1e6 and np.allclose(codes, np.rint(codes), rtol=0, atol=0.01):
        multiply(raw, [name], 1e6)
