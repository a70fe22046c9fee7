"""The reader of EEGLAB datasets."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_files.eeglab_channels import channel_info
from erpkit_files.eeglab_events import annotate, label_epochs
from erpkit_files.matlab import rows, scalar
from erpkit_files.matlab_sizes import check_sizes

MICROVOLT = 1e-6


class Eeglab(erpkit.Reader):
    """Reads EEGLAB datasets, continuous or epoched, in one file or with an .fdt file."""

    name = "eeglab"
    suffixes = (".set",)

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
        fdt = _signal_file(path, eeg["data"], shape) if isinstance(eeg["data"], str) else None
        if fdt and not epoched:
            return annotate(RawFdt(fdt, channel_info(eeg), shape[1], MICROVOLT), events)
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
            return annotate(mne.io.RawArray(signal[0], info), events)
        marks = eeg["reject"].get("rejmanual") if isinstance(eeg.get("reject"), dict) else None
        return label_epochs(signal, info, start, events, marks)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        scaled = f", and multiplied by {self.scale:g}" if self.scale != 1 else ""
        return f"Data were read from EEGLAB datasets{scaled}."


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
