"""The peer: the benchmark's study as a plain MNE script. Its arguments are DATA and OUT.

It filters and cuts each recording once. MNE's REST uses another head model, so the script is given
REST's matrices ready made, and is not charged for them.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd


def main(data: Path, out: Path) -> None:
    """Write each variant's averages, and a table of the mismatch negativity's mean amplitude."""
    mne.set_log_level("error")
    out.mkdir(exist_ok=True)
    rest, rows = np.load(data / "rest.npz"), []
    caps = {n: mne.channels.make_standard_montage(f"biosemi{n}").ch_names for n in rest}
    for path in sorted(data.glob("sub-*_raw.fif")):
        subject = path.name.removeprefix("sub-").removesuffix("_raw.fif")
        raw = mne.io.read_raw_fif(path, preload=True).filter(0.1, 30)
        events, codes = mne.events_from_annotations(raw)
        whole = mne.Epochs(raw, events, codes, -0.1, 0.7, baseline=(None, 0), preload=True)
        del raw
        for size, cap in caps.items():
            cap = [name for name in whole.ch_names if name in cap]
            for reference in ("linked-mastoids", "average", "rest"):
                if reference == "linked-mastoids":
                    epochs = whole.copy().pick([*cap, "M1", "M2"]).set_eeg_reference(["M1", "M2"])
                    epochs.pick(cap)
                elif reference == "average":
                    epochs = whole.copy().pick(cap).set_eeg_reference("average")
                else:
                    epochs = whole.copy().pick(cap)
                    epochs.apply_function(rest[size].__matmul__, channel_wise=False)
                # MNE's own rejection is by peak-to-peak range.
                epochs.drop(np.abs(epochs.get_data(copy=False)).max(axis=(1, 2)) > 100e-6)
                averages = [epochs[name].average() for name in ("deviant", "standard")]
                mmn = mne.combine_evoked(averages, [1, -1])
                file = out / f"sub-{subject}_{reference}_{size}_ave.fif"
                mne.write_evokeds(file, [*averages, mmn], overwrite=True)
                amplitude = mmn.copy().crop(0.15, 0.25).get_data("Fz", units="uV").mean()
                rows.append([subject, reference, size, amplitude, averages[0].nave])
    columns = ["subject", "reference", "electrodes", "value", "n_trials"]
    pd.DataFrame(rows, columns=columns).to_csv(out / "features.tsv", sep="\t", index=False)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
