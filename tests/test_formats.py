"""Every reader together: one recording in many formats, and real files from many systems."""

import edfio
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
import synthetic

import erpkit

pytestmark = pytest.mark.filterwarnings("ignore")
CODES = [1, 2, 1, 1, 2, 1, 1, 2, 1, 1]
ONSETS = np.array([0.04, *(np.arange(1, 9) + 0.132), 9.8])
# The step of a stored value in µV, for a range of ±100 µV or for three decimals.
STEPS = {"bdf": 200 / 2**24, "edf": 200 / 2**16, "csv": 1e-3}


def save(raw, folder, kind):
    """Write a recording as subject 01, and return the study's path for it."""
    path = folder / f"sub-01.{kind}"
    microvolts, rate = raw.get_data() * 1e6, raw.info["sfreq"]
    port = np.zeros(raw.n_times)
    port[np.rint(ONSETS * rate).astype(int)] = CODES
    if kind == "fif":
        raw.save(path)
    elif kind == "csv":
        table = pd.DataFrame(microvolts.T.round(3), columns=raw.ch_names)
        table.assign(time=raw.times, marker=port).to_csv(path, index=False)
    elif kind == "bdf":
        signals = [
            edfio.BdfSignal(
                x, rate, label=name, physical_dimension="uV", physical_range=(-100, 100)
            )
            for x, name in zip(microvolts, raw.ch_names, strict=True)
        ]
        status = edfio.BdfSignal(port, rate, label="Status", physical_range=(-(2**23), 2**23 - 1))
        edfio.Bdf([*signals, status]).write(path)
    elif kind == "edf":
        raw.export(path, physical_range=(-100, 100))
    elif kind == "bids":
        where = mne_bids.BIDSPath("01", task="oddball", datatype="eeg", root=folder / "bids")
        mne_bids.write_raw_bids(
            raw, where, event_id={"1": 1, "2": 2}, allow_preload=True, format="BrainVision"
        )
        return "bids"
    elif kind == "vhdr":
        import pybv

        events = np.column_stack([np.flatnonzero(port), CODES])
        pybv.write_brainvision(
            data=raw.get_data(),
            sfreq=rate,
            ch_names=raw.ch_names,
            fname_base=path.stem,
            folder_out=folder,
            events=events,
        )
    else:
        raw.export(path)
    return f"sub-{{subject}}.{kind}"


@pytest.mark.parametrize("kind", ["bdf", "edf", "vhdr", "set", "fif", "csv", "bids"])
def test_one_simulated_recording_gives_the_same_results_in_every_format(tmp_path, kind):
    raw = synthetic.recording(list(zip(ONSETS, CODES, strict=True)), sfreq=250).crop(0, 9.996)
    results = synthetic.run(tmp_path, data={"path": save(raw, tmp_path, kind)})
    assert not results.failures
    trials, values = results.trials.set_index("condition"), results.features.set_index("waveform")
    assert trials.found.to_dict() == {"a": 7, "b": 3}
    assert trials.kept.to_dict() == {"a": 5, "b": 3}
    assert trials.dropped_by["a"] == "edge:2"
    for name, code in ("a", 1), ("b", 2):
        onsets = ONSETS[1:-1][np.equal(CODES[1:-1], code)]
        truth = synthetic.trials(raw, onsets)[:, raw.ch_names.index("Cz"), 50:101].mean() * 1e6
        assert values.value[name] == pytest.approx(truth, abs=STEPS.get(kind, 1e-5))


def test_the_muse_study_finds_every_trial_and_a_p300(data, tmp_path):
    results = synthetic.run(
        tmp_path,
        data={"path": str(data / "muse-{subject}" / "data_{run}.csv")},
        conditions={"standard": 1, "target": 2},
        contrasts={"p3": "target - standard"},
        pipeline={"preprocess": [{"use": "filter", "low": 1, "high": 30}]},
        epochs={"window": [-0.1, 0.8]},
        features={
            "peak": {
                "use": "peak",
                "channels": ["TP10"],
                "window": [0.1, 0.7],
                "polarity": "positive",
            }
        },
    )
    trials = results.trials.set_index("condition")
    assert trials.found.to_dict() == {"standard": 852, "target": 328}
    tables = [pd.read_csv(path).Marker0 for path in (data / "muse-auditory").glob("*.csv")]
    for name, code in ("standard", 1), ("target", 2):
        # The epoch reaches 26 samples back and 205 on.
        edge = sum((x[:26] == code).sum() + (x[-205:] == code).sum() for x in tables)
        assert trials.kept[name] == trials.found[name] - edge
        assert not edge or trials.dropped_by[name] == f"edge:{edge}"
    peak = results.features.query("waveform == 'p3'").set_index("unit").value
    assert peak["uV"] > 0
    assert peak["ms"] == pytest.approx(380, abs=30)


def test_each_vendor_file_has_at_most_one_reader_which_reads_it_or_says_why_not(data):
    readers, read, refused = erpkit.installed_methods("reader"), [], {}
    for path in sorted((data / "vendor").rglob("*")):
        claims = [reader for reader in readers if reader.claims(path)]
        assert len(claims) <= 1, path
        for reader in claims:
            try:
                content = reader().load(path)
            except erpkit.ErpkitError as error:
                refused[path.name] = str(error)
                continue
            assert isinstance(content, mne.io.BaseRaw | mne.BaseEpochs), path
            assert content.get_data().size, path
            read.append(path.suffix)
    assert {".bdf", ".edf", ".set", ".vhdr"} <= set(read)
    assert "one row a second" in refused["testmusemonitor.csv"]
