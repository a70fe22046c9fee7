"""The peer: 1,296 variants as a plain MNE script. Its arguments are DATA and OUT.

It filters and cuts once for each filter, and re-references once for each baseline and reference.
Limits, windows and sites are NumPy. REST's matrix is given, and no waveform is written.
"""

import sys
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd

HIGH_PASSES = (0.1, 0.05, 0.2, 0.5)
LOW_PASSES = (30, 20, 40)
BASELINES = {"long": (-0.2, 0), "short": (-0.1, 0)}
REFERENCES = ("linked-mastoids", "average", "rest")
LIMITS = (100, 75, 150)
WINDOWS = {"middle": (0.15, 0.25), "early": (0.125, 0.225), "late": (0.175, 0.275)}
SITES = ("Fz", "FCz")
KEYS = ["subject", "highpass", "lowpass", "baseline", "reference", "limit", "window", "site"]


def main(
    data: Path,
    out: Path,
    high_passes: Sequence[float] = HIGH_PASSES,
    low_passes: Sequence[float] = LOW_PASSES,
) -> None:
    """Write a table of the mismatch negativity's mean amplitude and trial counts."""
    mne.set_log_level("error")
    out.mkdir(exist_ok=True)
    rest, rows = np.load(data / "rest.npz")["64"], []
    cap = mne.channels.make_standard_montage("biosemi64").ch_names
    for path in sorted(data.glob("sub-*_raw.fif")):
        subject = path.name.removeprefix("sub-").removesuffix("_raw.fif")
        raw = mne.io.read_raw_fif(path, preload=True)
        events, codes = mne.events_from_annotations(raw)
        for band in product(high_passes, low_passes):
            filtered = raw.copy().filter(*band)
            whole = mne.Epochs(filtered, events, codes, -0.2, 0.6, baseline=None, preload=True)
            del filtered
            for baseline, (start, stop) in BASELINES.items():
                # The edge goes to its nearest sample, as the epoch's does. Each baseline undoes
                # the one before it, so the trials need no copy.
                sfreq = whole.info["sfreq"]
                whole.apply_baseline((round(start * sfreq) / sfreq, stop))
                for reference in REFERENCES:
                    trials = referenced(whole, reference, cap, rest)
                    for row in measures(trials, whole, cap):
                        rows.append([subject, *band, baseline, reference, *row])
    columns = [*KEYS, "value", "deviant", "standard"]
    pd.DataFrame(rows, columns=columns).to_csv(out / "features.tsv", sep="\t", index=False)


def referenced(whole: mne.Epochs, reference: str, cap: list[str], rest: np.ndarray) -> np.ndarray:
    """Return the cap's trials, shape (n_trials, n_channels, n_times). The mastoids come last."""
    if reference == "rest":
        return np.asarray(rest @ whole.get_data(copy=False)[:, : len(cap)])
    epochs = whole.copy().set_eeg_reference(cap if reference == "average" else ["M1", "M2"])
    return np.asarray(epochs.get_data(copy=False)[:, : len(cap)])


def measures(trials: np.ndarray, whole: mne.Epochs, cap: list[str]) -> Iterator[list[object]]:
    """Yield each limit, window and site, with the amplitude in µV and the trials kept."""
    peaks = 1e6 * np.maximum(trials.max(axis=(1, 2)), -trials.min(axis=(1, 2)))
    at_sites = 1e6 * trials[:, [cap.index(site) for site in SITES]]
    is_deviant = whole.events[:, 2] == whole.event_id["deviant"]
    for limit in LIMITS:
        deviant, standard = (peaks <= limit) & is_deviant, (peaks <= limit) & ~is_deviant
        mmn = at_sites[deviant].mean(axis=0) - at_sites[standard].mean(axis=0)
        for window, edges in WINDOWS.items():
            first, last = whole.time_as_index(edges, use_rounding=True)
            for site, value in zip(SITES, mmn[:, first : last + 1].mean(axis=1), strict=True):
                yield [limit, window, site, value, deviant.sum(), standard.sum()]


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
