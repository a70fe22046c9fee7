"""The peer for BDF files: a plain MNE script.

Its arguments are DATA OUT [COMPONENTS [same-kernel]].
With COMPONENTS above 0, ICA removes the blinks. REST's matrix is given, and costs it nothing.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd

CHANNELS = {"eog": ["SO1"], "misc": ["IO1", "LO1", "LO2"], "exclude": ["EXG7", "EXG8"]}


def main(data: Path, out: Path, components: int = 0, same_kernel: bool = False) -> None:
    """Write each reference's averages, and a table of the mismatch negativity's mean amplitude."""
    mne.set_log_level("error")
    out.mkdir(exist_ok=True)
    rest, rows = np.load(data / "rest.npz")["64"], []
    cap = mne.channels.make_standard_montage("biosemi64").ch_names
    kernel = {"window": erpkit_taps(), "pad": "antireflect"} if same_kernel else {}
    for path in sorted(data.glob("sub-*.bdf")):
        subject = path.stem.removeprefix("sub-")
        raw = mne.io.read_raw_bdf(path, preload=True, **CHANNELS)
        events = mne.find_events(raw, mask=255)
        raw, events = raw.resample(256, events=events, method="polyphase", **kernel)
        raw.filter(0.1, 30, picks=["eeg", "eog"])
        if components:
            remove_blinks(raw, components)
        codes = {"deviant": 2, "standard": 1}
        whole = mne.Epochs(raw, events, codes, -0.1, 0.7, picks="eeg", preload=True)
        del raw
        for reference in ("linked-mastoids", "average", "rest"):
            if reference == "linked-mastoids":
                epochs = whole.copy().set_eeg_reference(["M1", "M2"]).pick(cap)
            elif reference == "average":
                epochs = whole.copy().pick(cap).set_eeg_reference("average")
            else:
                epochs = whole.copy().pick(cap).apply_function(rest.__matmul__, channel_wise=False)
            # MNE's own rejection is by peak-to-peak range.
            epochs.drop(np.abs(epochs.get_data(copy=False)).max(axis=(1, 2)) > 100e-6)
            averages = [epochs[name].average() for name in codes]
            mmn = mne.combine_evoked(averages, [1, -1])
            file = out / f"sub-{subject}_{reference}_ave.fif"
            mne.write_evokeds(file, [*averages, mmn], overwrite=True)
            amplitude = mmn.copy().crop(0.15, 0.25).get_data("Fz", units="uV").mean()
            rows.append([subject, reference, amplitude, averages[0].nave])
    columns = ["subject", "reference", "value", "n_trials"]
    pd.DataFrame(rows, columns=columns).to_csv(out / "features.tsv", sep="\t", index=False)


def remove_blinks(raw: mne.io.BaseRaw, components: int) -> None:
    """Use erpkit's settings: Picard, on at most 60,000 samples of a copy high-passed at 1 Hz."""
    settings = {"ortho": False, "extended": False, "tol": 1e-4}
    ica = mne.preprocessing.ICA(
        components, method="picard", fit_params=settings, max_iter=300, random_state=0
    )
    training = raw.copy().filter(1, None, method="iir")
    ica.fit(training, picks="eeg", decim=-(-raw.n_times // 60_000))
    ica.exclude, _ = ica.find_bads_eog(raw, threshold=0.5, measure="correlation")
    ica.apply(raw)


def erpkit_taps() -> np.ndarray:
    """Return the kernel that erpkit's manual gives for ``resample``, from 2,048 to 256 Hz."""
    taps = np.sinc(0.9 * np.arange(-256, 257) / 8) * np.kaiser(513, 10)
    return np.asarray(taps / taps.sum())


if __name__ == "__main__":
    data, out, *options = sys.argv[1:]
    main(Path(data), Path(out), int(options[0]) if options else 0, "same-kernel" in options)
