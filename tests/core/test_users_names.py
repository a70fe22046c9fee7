"""Users' labels and columns never share a space with erpkit's, and advice leads to the truth."""

import re
import subprocess
import sys
import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic
from synthetic import CHANNELS, recording, trials, warnings_of

BASELINE = {"baseline": [-0.1, 0]}


def assert_mean(results, waveform, raw, onsets):
    known = trials(raw, onsets).mean(axis=0)
    np.testing.assert_allclose(results.evoked("01", waveform).data, known, atol=1e-11)


def labelled_epochs(raw, **columns):
    epochs = synthetic.epochs(raw)
    epochs.metadata = pd.DataFrame(columns)
    return epochs


OURS = ["value", "n_averaged", "has_nan", "event", "onset", "lost", "recording", "condition:a"]


@pytest.mark.parametrize("column", [*OURS, "task", "run"])
def test_a_metadata_column_with_a_name_of_ours_is_only_the_users(tmp_path, column):
    raw = recording("loss loss loss win")
    epochs = labelled_epochs(raw, **{column: [2, 1, 2, 1]})
    conditions = {"a": 1, "b": 2, "high": {"events": [1, 2], "where": {column: 2}}}
    reject = {"reject": [{"use": "amplitude", "limit": 500}]}
    results = synthetic.run(
        tmp_path, epochs, conditions=conditions, epochs=BASELINE, pipeline=reject
    )
    assert results.trials["kept"].tolist() == [3, 1, 2]
    assert_mean(results, "a", raw, [1, 2, 3])
    assert_mean(results, "high", raw, [1, 3])
    assert not warnings_of(results)


def test_a_plugin_sees_the_users_onset_beside_ours(tmp_path, monkeypatch):
    seen = []

    class Look(erpkit.Selector):
        name = "test-look"

        def select(self, epochs):
            seen.append(epochs.metadata)
            return np.ones(len(epochs), dtype=bool)

    synthetic.install(monkeypatch, Look)
    epochs = labelled_epochs(recording("1 2"), event=["x", "y"], event_event=["p", "q"])
    synthetic.run(tmp_path, epochs, pipeline={"reject": [Look.name]})
    columns = seen[0][["event", "event_event", "event_event_event"]]
    assert columns.to_numpy().tolist() == [["1", "p", "x"], ["2", "q", "y"]]


@pytest.mark.parametrize(
    ("values", "code", "warns"), [([11, 11, 12], 11, False), ([2, 2, 1], 1, True)]
)
def test_a_value_column_that_numbers_the_labels_is_used_or_named(tmp_path, values, code, warns):
    raw = recording("loss loss win")
    epochs = labelled_epochs(raw, value=values)
    results = synthetic.run(tmp_path, epochs, conditions={"a": code}, epochs=BASELINE)
    assert_mean(results, "a", raw, [1, 2])
    assert ("event_id" in warnings_of(results)) == warns


def test_an_event_column_named_task_is_reached_as_the_error_says(tmp_path):
    raw = recording("1 1 1")
    synthetic.save(labelled_epochs(raw, task=["colour", "shape", "colour"]), tmp_path, "01_switch")
    tables = {"data": {"path": "data/{subject}_{task}.fif"}, "epochs": BASELINE}
    with pytest.raises(erpkit.StudyError, match="write event_task"):
        synthetic.run(
            tmp_path, conditions={"a": {"events": 1, "where": {"task": "colour"}}}, **tables
        )
    conditions = {"a": {"events": 1, "where": {"event_task": "colour", "task": "switch"}}}
    assert_mean(synthetic.run(tmp_path, conditions=conditions, **tables), "a", raw, [1, 3])


def test_erplab_labels_match_their_code_and_a_cell_matches_each_of_its_bins(tmp_path):
    raw = recording("B1(11) B1,3(11) B2,3(12) B2(12)")
    epochs = labelled_epochs(raw, bini=["1", "1 3", "[2 3]", "2"])
    conditions = {"a": 11, "third": {"events": "11..12", "where": {"bini": 3}}, "one": "B1(11)"}
    results = synthetic.run(tmp_path, epochs, conditions=conditions, epochs=BASELINE)
    for name, onsets in {"a": [1, 2], "third": [2, 3], "one": [1]}.items():
        assert_mean(results, name, raw, onsets)


@pytest.mark.parametrize("label", ["bad", "badger", "edge", "boundary", "New Segment"])
def test_a_named_label_that_reads_like_a_mark_is_neither_artefact_nor_break(tmp_path, label):
    raw = recording([(1, "cue"), (1.2, label, 0.1), (2, "cue"), (2.2, label, 0.1)])
    results = synthetic.run(tmp_path, raw, conditions={"cue": "cue", "word": label})
    assert_mean(results, "cue", raw, [1, 2])
    assert_mean(results, "word", raw, [1.2, 2.2])


@pytest.mark.parametrize(("label", "warns"), [("badger", True), ("BAD_x", False), ("bad x", False)])
def test_a_word_that_is_taken_for_an_artefact_is_named(tmp_path, label, warns):
    raw = recording([(1, "cue"), (1.2, label, 0.1), (2, "cue")])
    results = synthetic.run(tmp_path, raw, conditions={"cue": "cue"})
    assert results.trials["dropped_by"].item() == "bad_span:1"
    assert (label in warnings_of(results)) == warns


def test_an_answer_after_a_break_does_not_follow(tmp_path):
    raw = recording([(1, 1), (1.7, 9), (3, 1), (3.5, "boundary"), (3.7, 9), (5, 1), (5.7, 9)])
    hit = {"events": 1, "followed_by": {"events": 9, "within": [0.2, 1]}}
    assert_mean(synthetic.run(tmp_path, raw, conditions={"hit": hit}), "hit", raw, [1, 5])


def segmented():
    marks = [mark for n in range(1, 7) for mark in [(n, "boundary"), (n + 0.2, 1 + n % 2)]]
    return recording([*marks, (7, "boundary")])


def test_the_window_that_a_segmented_file_allows_is_told_and_works(tmp_path):
    raw = segmented()
    results = synthetic.run(tmp_path, raw, epochs={"window": [-0.2, 0.8]})
    window = tomllib.loads(re.search(r"window = \[.*?\]", warnings_of(results))[0])
    assert window == {"window": [-0.2, 0.79]}
    assert synthetic.run(tmp_path, raw, epochs=window).trials["kept"].tolist() == [3, 3]


def test_rules_on_neighbours_warn_in_a_segmented_file(tmp_path):
    conditions = {"a": {"events": 1, "after": "b"}, "b": 2}
    results = synthetic.run(tmp_path, segmented(), conditions=conditions)
    assert "both sides of a break" in warnings_of(results)


@pytest.mark.parametrize(
    ("second", "delay", "warns"),
    [(1, 0, True), (1, 0.004, True), (2, 0.002, True), (2, 0, False), (1, 0.05, False)],
)
def test_events_too_close_to_be_separate_trials_warn(tmp_path, second, delay, warns):
    marks = [mark for n in range(1, 5) for mark in [(n, 1), (n + delay, second)]]
    results = synthetic.run(tmp_path, recording([*marks, (6, 2)], sfreq=500))
    assert ("recorded twice" in warnings_of(results)) == warns


@pytest.mark.parametrize(
    "name", ["VEO", "HEO", "VEOU", "HEOL", "LOC", "ROC-M1", "Left eye", "Chin1", "SpO2", "x_dir"]
)
def test_vendors_sensors_feed_no_reference(tmp_path, name):
    raw = recording(channels=[*CHANNELS, name])
    results = synthetic.run(tmp_path, raw, pipeline={"reference": "average"})
    known = trials(raw, range(1, 13, 2)).mean(axis=0)
    known[:-1] -= known[:-1].mean(axis=0)
    np.testing.assert_allclose(results.evoked("01", "a").data, known, atol=1e-11)
    assert not warnings_of(results)


def test_no_electrode_of_any_montage_is_taken_for_another_sensor():
    from erpkit.data.channels import _guess_types

    for montage in mne.channels.get_builtin_montages():
        names = mne.channels.make_standard_montage(montage).ch_names
        assert not _guess_types(mne.create_info(names, 100, "eeg"), [], [], set()), montage


@pytest.mark.parametrize(
    ("tables", "warns"),
    [
        ({"pipeline": {"reference": "average"}}, True),
        ({"pipeline": {"transform": ["average"]}}, True),
        ({"pipeline": {"reference": "linked-mastoids"}}, False),
        ({"pipeline": {"reference": {"use": "electrode", "channels": ["Cz", "Zorb"]}}}, False),
        ({"pipeline": {"reference": "average"}, "channels": {"misc": ["Zorb"]}}, False),
        ({}, False),
    ],
)
def test_a_channel_with_no_position_is_named_if_it_feeds_a_reference(tmp_path, tables, warns):
    results = synthetic.run(tmp_path, recording(channels=[*CHANNELS, "Zorb"]), **tables)
    assert ("Zorb entered the reference" in warnings_of(results)) == warns


@pytest.mark.parametrize("form", ["EEG {}-CPz", "{}:A1", "{}_M2", "E7 {}"])
def test_the_advice_for_a_name_with_a_suffix_gives_the_recorded_signal(tmp_path, form):
    raw = recording(channels=[form.format(name) for name in ("Fz", "Cz", "Pz")])
    with pytest.raises(erpkit.StudyError) as asked:
        synthetic.run(tmp_path, raw)
    assert "recorded_reference" not in str(asked.value)
    with pytest.raises(erpkit.ErpkitError, match="rename"):
        synthetic.run(tmp_path, raw, channels={"recorded_reference": "Cz"})
    advice = tomllib.loads(re.search(r"rename = \{.*?\}", str(asked.value))[0])
    assert_mean(synthetic.run(tmp_path, raw, channels=advice), "a", raw, range(1, 13, 2))


def test_the_reference_that_all_names_end_in_can_be_restored_and_is_said_to_be_zero(tmp_path):
    raw = recording(channels=["Fz-Cz", "Pz-Cz"])
    results = synthetic.run(tmp_path, raw, channels={"recorded_reference": "Cz"})
    assert "Cz is the recorded_reference, so it is zero" in warnings_of(results)


def test_a_numbered_cap_is_advised_its_montage(tmp_path):
    raw = recording(channels=[f"{bank}{n}" for bank in "AB" for n in range(1, 33)])
    with pytest.raises(erpkit.StudyError, match='montage = "biosemi64"'):
        synthetic.run(tmp_path, raw)


def test_the_advice_on_scale_can_be_pasted_even_after_a_wrong_one(tmp_path):
    raw = recording().apply_function(lambda x: x * 1e6)
    results = synthetic.run(tmp_path, raw, data={"reader": {"use": "fif", "scale": 1e-3}})
    advice = tomllib.loads(re.search(r"reader = \{.*?\}", warnings_of(results))[0])
    assert_mean(synthetic.run(tmp_path, data=advice), "a", recording(), range(1, 13, 2))


def test_a_dropped_average_projector_is_noted(tmp_path):
    raw = recording().set_eeg_reference(projection=True, verbose="error")
    assert "projector was dropped" in synthetic.notes_of(synthetic.run(tmp_path, raw))


NOTEBOOK = """
import tomllib, erpkit
class Middle(erpkit.Estimator):
    name = "middle"
    def estimate(self, epochs):
        return epochs.average(method="median")
table = tomllib.load(open("study.toml", "rb"))
results = erpkit.run(erpkit.Study(**table, pipeline={"estimator": Middle()}), report=False, jobs=2)
print(len(results.features), results.failures, *results.notes)
"""


def test_a_method_from_a_notebook_runs_in_one_process(tmp_path):
    synthetic.write_study(tmp_path, recording(), recording(seed=1))
    done = subprocess.run(
        [sys.executable, "-c", NOTEBOOK], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith("4 []")
    assert "cannot import Middle" in done.stdout
