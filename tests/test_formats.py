"""Every reader together: one recording in many formats."""

import edfio
import mne_bids
import numpy as np
import pandas as pd
import pytest

import synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
CODES = [1, 2, 1, 1, 2, 1, 1, 2, 1, 1]
ONSETS = np.array([0.04, *(np.arange(1, 9) + 0.132), 9.8])
# The step of a stored value in µV, for a range of ±100 µV or for three decimals.
STEPS = {"bdf": 200 / 2**24, "edf": 200 / 2**16, "csv": 1e-3}


def simulated():
    return synthetic.recording(list(zip(ONSETS, CODES, strict=True)), sfreq=250).crop(0, 9.996)


def save(raw, folder, kind, subject="01"):
    """Write a recording as one subject's, and return the study's path for it."""
    path = folder / f"sub-{subject}.{kind}"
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
    raw, folder = simulated(), tmp_path / "données [day 1] (copy)"
    folder.mkdir()
    pattern = save(raw, folder, kind)
    (folder / f"._sub-01.{kind}").write_text("macOS resource fork")
    for path in folder, *folder.rglob("*"):
        path.chmod(0o555)
    before = {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}
    results = synthetic.run(tmp_path, data={"path": f"{folder.name}/{pattern}"})
    assert {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))} == before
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


@pytest.mark.parametrize("kind", ["bdf", "edf", "vhdr", "set", "fif"])
def test_a_truncated_or_empty_file_fails_its_subject_alone(tmp_path, kind):
    for subject in "01", "02", "03":
        pattern = save(simulated(), tmp_path, kind, subject)
    for subject, share in ("02", 0.6), ("03", 0):
        path = tmp_path / f"sub-{subject}.{'eeg' if kind == 'vhdr' else kind}"
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size) + bool(share)])
    results = synthetic.run(tmp_path, data={"path": pattern})
    assert set(results.features.dropna(subset="value").subject) == {"01"}
    cut, empty = map(str, results.failures)
    assert "truncated" in cut
    assert "empty" in empty
