"""The reader of ERPLAB's averages."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_files.eeglab import MICROVOLT
from erpkit_files.eeglab_channels import channel_info
from erpkit_files.matlab import scalar
from erpkit_files.matlab_sizes import check_sizes
from erpkit_files.wording import COPY, read_sentence

_SAVE_AGAIN = "Load it in ERPLAB and save it again."


class Erplab(erpkit.Reader):
    """Reads ERPLAB's averages, one for each bin, with their trial counts."""

    name = "erplab"
    suffixes = (".erp",)

    def read(self, path: Path) -> list[mne.Evoked]:
        """Return the bins in order. Each has its description as comment, and its number as code."""
        erp = _erpset(path)
        signal = _signal(erp)
        info = channel_info({**erp, "nbchan": erp["nchan"], "chanlocs": erp.get("chanlocs")})
        start = _start(erp)
        averages = []
        bins = zip(signal, _descriptions(erp), _counts(erp), strict=True)
        for number, (data, description, count) in enumerate(bins, 1):
            label = description or f"bin {number}"
            if count < 1 and np.nan_to_num(data).any():
                erpkit.warn(f"The file gives no trial count for {label!r}, so it counts as 1.")
            average = mne.EvokedArray(data, info, start, label, max(count, 1))
            # MNE rounds the start to a whole sample, and resampled data may lie between two.
            if abs(average.times[0] - start) > 1e-6:
                average.shift_time(start, relative=False)
            average.info["temp"] = {erpkit.CODE: number}
            averages.append(average)
        return averages

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return read_sentence("ERPLAB's averages", self.scale)


def _erpset(path: Path) -> dict[str, Any]:
    """Return the fields of the ERP structure, if it holds voltages over time."""
    from pymatreader import read_mat

    try:
        check_sizes(path)
        erp = read_mat(path, variable_names=["ERP"]).get("ERP")
    except MemoryError:
        raise
    except Exception as error:
        raise erpkit.DataError(
            f"The file is truncated, damaged or not a MATLAB file ({error}). {COPY}"
        ) from error
    erp = erp if isinstance(erp, dict) else {}
    sizes = {key: scalar(erp.get(key)) for key in ("nchan", "pnts", "nbin", "srate")}
    lacking = [key for key, size in sizes.items() if not isinstance(size, int | float) or size <= 0]
    if lacking := lacking + [key for key in ("bindata", "xmin") if key not in erp]:
        raise erpkit.DataError(
            f"The file is not one ERPset: it lacks {', '.join(lacking)}. Save each ERPset to its "
            "own file with pop_savemyerp."
        )
    if (kind := str(scalar(erp.get("datatype")) or "ERP")).upper() != "ERP":
        raise erpkit.DataError(
            f"The ERPset holds {kind} data, which are not voltages over time. Use the ERPset that "
            "it was computed from."
        )
    return erp


def _signal(erp: dict[str, Any]) -> np.ndarray:
    """Return shape (n_bins, n_channels, n_times), in volts."""
    shape = (int(erp["nchan"]), int(erp["pnts"]), int(erp["nbin"]))
    stored = np.squeeze(erp["bindata"])
    if stored.shape != tuple(size for size in shape if size > 1):
        raise erpkit.DataError(
            f"The ERPset declares {shape} channels, samples and bins, but its signal has the "
            f"shape {stored.shape}. {_SAVE_AGAIN}"
        )
    return np.moveaxis(stored.reshape(shape), 2, 0).astype(float, order="C") * MICROVOLT


def _start(erp: dict[str, Any]) -> float:
    """Return the first sample's time in seconds. ERPLAB measures by ``times``, which is in ms."""
    times = np.ravel(erp.get("times", [])).astype(float) / 1000
    if not len(times):
        return float(erp["xmin"])
    samples = (times - times[0]) * float(erp["srate"])
    if len(times) != erp["pnts"] or not np.allclose(samples, np.arange(len(times)), atol=0.5):
        raise erpkit.DataError(
            f"The ERPset's times are not {erp['pnts']:g} samples at {erp['srate']:g} Hz. "
            f"{_SAVE_AGAIN}"
        )
    return float(times[0])


def _descriptions(erp: dict[str, Any]) -> list[str]:
    stored = erp.get("bindescr", [])
    texts = [stored] if isinstance(stored, str) else list(stored)
    return _for_each_bin([str(scalar(text) or "") for text in texts], "", "descriptions", erp)


def _counts(erp: dict[str, Any]) -> list[int]:
    trials = erp.get("ntrials")
    accepted = np.ravel(trials.get("accepted", []) if isinstance(trials, dict) else [])
    return _for_each_bin([int(scalar(count) or 0) for count in accepted], 0, "trial counts", erp)


def _for_each_bin(values: list[Any], absent: Any, what: str, erp: dict[str, Any]) -> list[Any]:
    n_bins = int(erp["nbin"])
    if values and len(values) != n_bins:
        raise erpkit.DataError(
            f"The ERPset has {n_bins} bins but {len(values)} {what}. {_SAVE_AGAIN}"
        )
    return values or [absent] * n_bins
