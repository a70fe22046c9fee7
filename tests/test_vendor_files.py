"""Each file from an acquisition system is read as MNE reads it, or refused with its reason."""

from collections import Counter
from functools import partial

import mne
import numpy as np
import pytest

import erpkit

pytestmark = pytest.mark.filterwarnings("ignore")
# Signal, marker and position files, and exports that are there for comparison.
COMPANIONS = {
    ".avg",
    ".eeg",
    ".dat",
    ".vmrk",
    ".amrk",
    ".evt",
    ".elp",
    ".hsp",
    ".hpts",
    ".mat",
    ".txt",
}
REFUSED = {
    "eeglab-repo/testmusemonitor.csv": "one row a second",
    "kit/test-epoch.raw": "holds epochs",
    "kit/test_mrk.sqd": "marker coils",
    "kit/test_mrk_post.sqd": "marker coils",
    "kit/test_mrk_pre.sqd": "marker coils",
}
KNOWN = {
    "edf/test_bdf_stim_channel.bdf": (500, 5000, {"1": 7, "2": 1, "4": 1}),
    "eeglab-repo/test.bdf": (256, 15360, {"254": 40, "255": 40}),
    "mne-testing/BDF/multiple_annotation_chans.bdf": (125, 30875, {"TestStim#1": 1}),
    "brainvision/test.vhdr": (
        1000,
        7900,
        {"Stimulus/S253": 2, "Stimulus/S255": 5, "Response/R255": 1},
    ),
    "mne-testing/CNT/scan41_short.cnt": (400, 3070, {"7": 3, "109": 2}),
    "eeglab-repo/test.cnt": (200, 25605, {f"Keyboard Response {n}": 2 for n in range(1, 7)}),
    "mne-testing/antio/CA_208/test_CA_208.cnt": (1000, 4025, {}),
    "mne-testing/KIT/Example_PQA160C_1001-export_anonymyze.con": (2000, 2000, {"TRIGGER 001": 3}),
}
MNE = {
    "ant": mne.io.read_raw_ant,
    "egi": mne.io.read_raw_egi,
    "neuroscan": partial(mne.io.read_raw_cnt, data_format="int16"),
}
MNE_FAILS = {"eeglab-repo/test.cnt"}


def test_every_recording_has_one_reader_that_agrees_with_mne_or_gives_the_reason(data):
    readers, seen = erpkit.installed_methods("reader"), set()
    for path in sorted(path for path in (data / "vendor").rglob("*") if path.is_file()):
        name = path.relative_to(data / "vendor").as_posix()
        claims = [reader for reader in readers if reader.claims(path)]
        assert len(claims) == (path.suffix not in COMPANIONS), name
        if not claims:
            continue
        seen.add(name)
        if name in REFUSED:
            with pytest.raises(erpkit.DataError, match=REFUSED[name]):
                claims[0]().load(path)
            continue
        raw = claims[0]().load(path)
        if name.startswith("brainvision-average/"):
            [average] = raw
            np.testing.assert_array_equal(average.data, mne.io.read_raw(path).get_data(), name)
            continue
        raw.load_data()
        if name in KNOWN:
            rate, length, events = KNOWN[name]
            counts = Counter(raw.annotations.description)
            assert (raw.info["sfreq"], raw.n_times) == (rate, length), name
            assert {label: counts[label] for label in events} == events, name
        if name not in MNE_FAILS:
            theirs = MNE.get(claims[0].name, mne.io.read_raw)(path)
            kinds = zip(theirs.ch_names, theirs.get_channel_types(), strict=True)
            signals = [channel for channel, kind in kinds if kind != "stim"]
            assert raw.info["sfreq"] == theirs.info["sfreq"], name
            np.testing.assert_array_equal(raw.get_data(signals), theirs.get_data(signals), name)
    assert seen > {*KNOWN, *REFUSED}
