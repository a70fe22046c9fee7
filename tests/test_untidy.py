"""Untidy tables, names and files, through a whole run."""

import unicodedata

import numpy as np
import pytest
from scipy.io import savemat

import erpkit
import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EVENTS = "onset\tduration\ttrial_type\tlevel\n"
EVENTS += "1.5\t0\tgrün\t-1203.5\n2.25\t0\tgrün\t-1203.5\n3\t0\trot\t7\n"


def apart(text):
    return unicodedata.normalize("NFD", text)


def run_bids(folder, events, label="grün"):
    raw, eeg = synthetic.recording("x x x x"), folder / "bids/sub-01/eeg"
    eeg.mkdir(parents=True)
    raw.save(eeg / "sub-01_task-a_eeg.fif", verbose="error")
    (folder / "bids/dataset_description.json").write_text("{}")
    (eeg / "sub-01_task-a_events.tsv").write_bytes(events)
    conditions = {"a": {"events": label, "where": {"level": -1203.5}}}
    return raw, synthetic.run(folder, data={"path": "bids"}, conditions=conditions)


SAVED = {
    "one accent apart": EVENTS.replace("ü", apart("ü"), 1).encode(),
    "two encodings": EVENTS.encode().replace("ü".encode(), b"\xfc", 1),
    "padded with NUL": EVENTS.replace("grün", "grün\0", 1).encode(),
    "header in words": EVENTS.replace("trial_type", "Trial Type").encode(),
    "typographic minus": EVENTS.replace("-", "−", 1).encode(),
    "thousands commas": EVENTS.replace("1203", "1,203").encode(),
    "thousands points": EVENTS.replace(".", ",").replace("1203", "1.203").encode(),
    "thousands spaces": EVENTS.replace("1203", "1\xa0203").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_events_give_the_same_average_however_they_were_typed(tmp_path, form):
    raw, results = run_bids(tmp_path, SAVED[form])
    known = synthetic.trials(raw, [1.5, 2.25]).mean(axis=0)
    np.testing.assert_allclose(results.evoked("01", "a").data, known, atol=1e-11)
    assert not synthetic.warnings_of(results)


def test_a_label_matches_however_the_study_file_stores_its_accent(tmp_path):
    assert run_bids(tmp_path, EVENTS.encode(), apart("grün"))[1].trials.kept.tolist() == [2]


@pytest.mark.parametrize("slip", ["GRÜN", "grün."])
def test_labels_that_differ_by_a_slip_come_with_a_warning(tmp_path, slip):
    _, results = run_bids(tmp_path, EVENTS.replace("grün", slip, 1).encode())
    assert f"both {slip!r} and 'grün'" in synthetic.warnings_of(results)


@pytest.mark.parametrize(("sure", "doubtful"), [("0.5", "1,139"), ("0,5", "1.139")])
def test_a_mark_that_may_stand_for_thousands_comes_with_a_warning(tmp_path, sure, doubtful):
    (path := tmp_path / "a.tsv").write_text(f"Participant ID\tx\ty\n01\t{sure}\t{doubtful}\n")
    with pytest.warns(UserWarning, match=f"{doubtful} in the column y"):
        table = erpkit.read_table(path, ["participant_id"])
    assert table.to_dict("records") == [{"participant_id": "01", "x": "0.5", "y": "1.139"}]


def test_a_file_name_from_macos_matches_its_pattern_and_participant(tmp_path):
    synthetic.save(synthetic.recording(), tmp_path, apart("étude-zoë"))
    (tmp_path / "people.csv").write_text("subject,age\nzoë,7\n", "utf-8")
    data = {"path": "data/étude-{subject}.fif", "participants": "people.csv"}
    results = synthetic.run(tmp_path, data=data)
    assert set(results.trials.subject) == {"zoë"}
    assert not synthetic.warnings_of(results)


def test_a_misspelt_channel_gets_the_nearest_name(tmp_path):
    features = {"x": {"use": "mean-amplitude", "channels": ["Fpp1"], "window": [0.1, 0.2]}}
    with pytest.raises(erpkit.StudyError, match="Did you mean 'Fp1'"):
        synthetic.run(tmp_path, synthetic.recording(), features=features)


def test_columns_stay_with_their_trials_when_some_are_lost(tmp_path):
    raw = synthetic.recording([(2.2, "BAD_move", 0.1), (5, "end")])
    onsets = [0.05, 1, 2, 3, 4, 5.9]
    sides = [{"side": side} for side in ("left", "right", "left", "left", "right", "right")]
    raw.annotations.append(onsets, [0] * 6, ["tone"] * 6, extras=sides)
    conditions = {x: {"events": "tone", "where": {"side": x}} for x in ("left", "right")}
    results = synthetic.run(tmp_path, raw, conditions=conditions)
    for side, kept in ("left", [3]), ("right", [1, 4]):
        known = synthetic.trials(raw, kept).mean(axis=0)
        np.testing.assert_allclose(results.evoked("01", side).data, known, atol=1e-11)


def test_a_grand_average_says_how_it_joined_unlike_subjects():
    def ramps(names, slopes, rate):
        average = synthetic.averages(synthetic.recording("1", names, rate))[0]
        average.data = np.outer(slopes, average.times)
        return average

    group = erpkit.Group.of(
        {"01": ramps(["Fz", "Cz"], [1, 2], 250), "02": ramps(["Pz", "Cz"], [7, 4], 100)}
    )
    known = np.outer([1, 3, 7], np.arange(-10, 41) / 100)
    np.testing.assert_allclose(group.mean().get_data(["Fz", "Cz", "Pz"]), known, atol=1e-12)
    assert "interpolated to 100 Hz" in group.notes[0]
    assert "2 of the channels are bad or absent" in group.notes[1]


def test_no_filter_or_trial_crosses_an_eeglab_boundary(tmp_path):
    events = [("1", 951.0), ("1", 991.0), ("boundary", 1000.5), ("1", 1021.0)]
    eeg = {"nbchan": 1.0, "pnts": 2000.0, "trials": 1.0, "srate": 100.0, "xmin": 0.0}
    eeg["event"] = np.array(events, [("type", object), ("latency", object)])
    eeg["chanlocs"] = np.array([("Cz",)], [("labels", object)])
    noise = np.random.default_rng(0).normal(0, 10, (1, 2000))
    for subject, step in ("01", 0), ("02", 5000):
        signal = noise + step * (np.arange(2000) >= 1000)
        savemat(tmp_path / f"{subject}.set", {"EEG": eeg | {"data": signal}}, appendmat=False)
    results = synthetic.run(
        tmp_path,
        data={"path": "{subject}.set"},
        conditions={"a": 1},
        pipeline={"preprocess": [{"use": "filter", "low": 1, "high": 30}]},
    )
    assert results.trials[["found", "kept"]].to_numpy().tolist() == [[3, 2]] * 2
    level, stepped = (results.evoked(subject, "a").data for subject in ("01", "02"))
    np.testing.assert_allclose(stepped, level, atol=1e-9)
