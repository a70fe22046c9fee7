"""The reader of EEGLAB datasets."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_files.eeglab_channels import channel_info, trigger_channels
from erpkit_files.eeglab_events import annotate, label_epochs
from erpkit_files.matlab import flags, rows, scalar
from erpkit_files.matlab_sizes import check_sizes
from erpkit_files.triggers import named_channel, settle_triggers
from erpkit_files.wording import read_sentence

MICROVOLT = 1e-6


class Eeglab(erpkit.Reader):
    """Reads EEGLAB datasets, continuous or epoched, in one file or with an .fdt file."""

    name = "eeglab"
    suffixes = (".set",)

    stim_channel: str | Literal[False] | None = None
    """The trigger channel of a continuous dataset, whose codes join its events, or false for none.
    By default, triggers are read only if the dataset has no events."""
    markers: bool = True
    """Whether a continuous dataset's own events count. With false, only the triggers do."""
    mask: int | None = Field(default=None, gt=0, lt=2**32)
    """The bits of the trigger channel that count: 255 keeps the low byte. By default, all."""

    def files(self, path: Path) -> list[Path]:
        """List the .set file and the .fdt file that holds its signal."""
        # The two cheap answers come first, since parsing a .set file can mean reading its signal.
        if twin := _beside(path, f"{path.stem}.fdt"):
            return [path, twin]
        if any(item.suffix.lower() == ".fdt" for item in path.parent.glob("*")):
            with suppress(erpkit.DataError):
                stored = _dataset(path)["data"]
                if isinstance(stored, str) and (named := _beside(path, stored)):
                    return [path, named]
        return [path]

    def read(self, path: Path) -> Any:
        """Return a Raw, or Epochs that are labelled by their time-locking events."""
        from erpkit_files.eeglab_fdt import RawFdt

        eeg = _dataset(path)
        shape = (int(eeg["nbchan"]), int(eeg["pnts"]), int(scalar(eeg.get("trials")) or 1))
        start = float(scalar(eeg.get("xmin")) or 0)
        epoched = shape[2] > 1 or (start < 0 and bool(rows(eeg.get("epoch"), "event")))
        events = rows(eeg.get("event"), "latency")
        reject = eeg["reject"] if isinstance(eeg.get("reject"), dict) else {}
        _report_components(reject)
        fdt = _signal_file(path, eeg["data"], shape) if isinstance(eeg["data"], str) else None
        if fdt and not epoched:
            raw = RawFdt(fdt, channel_info(eeg), shape[1], MICROVOLT)
            return self._with_triggers(annotate(raw, events), eeg)
        stored = np.fromfile(fdt, "<f4") if fdt else np.asarray(eeg["data"])
        if stored.size != np.prod(shape) or (stored.ndim > 1 and shape[0] not in (1, len(stored))):
            raise erpkit.DataError(
                f"The dataset declares {shape} channels, samples and trials, but its signal has "
                f"the shape {stored.shape}. Run eeg_checkset in EEGLAB and save it again."
            )
        signal = np.moveaxis(stored.reshape(shape, order="F"), 2, 0).astype(float, order="C")
        signal *= MICROVOLT
        info = channel_info(eeg)
        if not epoched:
            return self._with_triggers(annotate(mne.io.RawArray(signal[0], info), events), eeg)
        if self.stim_channel or self.mask or not self.markers:
            erpkit.warn("The file holds epochs, so stim_channel, markers and mask have no effect.")
        return label_epochs(signal, info, start, events, reject)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        text = "EEGLAB datasets"
        if self.stim_channel or self.mask:
            text += f", with events from {self.stim_channel or 'the trigger channel'}"
        if self.mask:
            text += f" (bit mask {self.mask})"
        return read_sentence(text, self.scale)

    def _with_triggers(self, raw: mne.io.BaseRaw, eeg: dict[str, Any]) -> mne.io.BaseRaw:
        lines = trigger_channels(eeg, raw.ch_names)
        settle_triggers(raw, lines, self.stim_channel, self.mask, self.markers, MICROVOLT)
        if self.stim_channel:
            name = named_channel(self.stim_channel, raw.ch_names)
            raw.set_channel_types({name: "misc"}, on_unit_change="ignore")
        return raw


def _report_components(reject: dict[str, Any]) -> None:
    if count := np.count_nonzero(flags(reject.get("gcompreject"))):
        erpkit.warn(
            f"{count} ICA components are flagged for rejection, but are still in the signal. To "
            "take them out, run pop_subcomp in EEGLAB and save the dataset again."
        )


def _dataset(path: Path) -> dict[str, Any]:
    """Return the fields of the EEG structure, which newer EEGLAB stores as separate variables."""
    from pymatreader import read_mat

    try:
        check_sizes(path)
        eeg = read_mat(path)
    except MemoryError:
        raise
    except Exception as error:
        raise erpkit.DataError(
            f"The file is truncated, damaged or not a MATLAB file ({error}). Copy it again from "
            "its source."
        ) from error
    while isinstance(eeg.get("EEG"), dict):
        eeg = eeg["EEG"]
    lacking = [key for key in ("nbchan", "pnts", "srate") if not scalar(eeg.get(key))]
    if lacking := lacking + [key for key in ("data", "chanlocs", "event") if key not in eeg]:
        raise erpkit.DataError(
            f"The file is truncated or is not one EEGLAB dataset: it lacks {', '.join(lacking)}. "
            "Copy it again, or save each dataset to its own file with pop_saveset."
        )
    return eeg


def _beside(path: Path, name: str) -> Path | None:
    """Find a file in the dataset's folder, in any letter case."""
    name = PureWindowsPath(name).name
    same = [item for item in path.parent.glob("*") if item.name.lower() == name.lower()]
    return min(same, key=lambda item: (item.name != name, item.name), default=None)


def _signal_file(path: Path, stored: str, shape: tuple[int, int, int]) -> Path:
    """Return the .fdt file, once its size is known to be right."""
    if stored.lower().endswith(".dat"):
        raise erpkit.DataError(
            f"The signal is in {stored}, in EEGLAB's old format. Save it again in a newer EEGLAB."
        )
    # After files are renumbered, the stored name can be that of another subject's signal.
    named = _beside(path, stored)
    fdt = _beside(path, f"{path.stem}.fdt") or named
    if fdt is None:
        names = " or ".join(dict.fromkeys([stored, f"{path.stem}.fdt"]))
        raise erpkit.DataError(f"The signal file is missing. Put {names} beside {path.name}.")
    if not fdt.exists():
        raise erpkit.DataError(
            f"{fdt.name} is a link with no content. Fetch it with `datalad get` or `git annex get`."
        )
    if named is None:
        erpkit.note(f"The dataset names {stored}, which is absent, so {fdt.name} was read.")
    elif named != fdt:
        erpkit.warn(
            f"The dataset names {stored}, but {fdt.name} shares its name and was read. Check that "
            "the two files were renamed together."
        )
    size, needed = fdt.stat().st_size, 4 * int(np.prod(shape))
    if size != needed:
        raise erpkit.DataError(
            f"{fdt.name} has {size} bytes where the dataset needs {needed}, so it "
            f"{'is truncated or ' if size < needed else ''}belongs to another dataset. Copy both "
            "files again from their source."
        )
    return fdt
