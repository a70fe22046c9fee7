"""Which events are a condition's trials, and what becomes of those that cannot be cut."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
import synthetic
from erpkit.data.events import Events
from erpkit.engine.conditions import find_trials
from erpkit.study.sections import Condition

CODES = st.lists(st.integers(1, 4), min_size=1, max_size=3, unique=True)
NAMES = st.lists(st.sampled_from("ab"), max_size=2, unique=True)
TENTHS = st.lists(st.integers(0, 8), min_size=2, max_size=2, unique=True).map(sorted)
RULES = st.fixed_dictionaries(
    {"events": CODES},
    optional={
        **dict.fromkeys(["after", "not_after", "before", "not_before"], NAMES),
        "skip_first": st.integers(0, 3),
        "sequence": CODES,
        "followed_by": st.fixed_dictionaries(
            {"events": CODES, "within": TENTHS.map(lambda pair: [n / 10 for n in pair])}
        ),
        "where": st.just({"hand": "left"}),
        "mean_of": st.integers(1, 3),
    },
)
EVENT = st.tuples(st.integers(1, 4), st.integers(0, 3), st.sampled_from(["left", "right"]))


def literal(rules, events_of, codes, tenths, hands):
    """Walk through the events one at a time."""
    sides = {key: rules.get(key, []) for key in ("after", "not_after", "before", "not_before")}
    sides = {key: [c for n in names for c in events_of[n]] for key, names in sides.items() if names}
    sequence = rules.get("sequence") or rules["events"] + [c for s in sides.values() for c in s]
    seen, rows = [], []
    for index, code in enumerate(codes):
        if code not in rules["events"]:
            continue
        seen.insert(0, index)
        previous = next((c for c in reversed(codes[:index]) if c in sequence), None)
        following = next((c for c in codes[index + 1 :] if c in sequence), None)
        keep = len(seen) > rules.get("skip_first", 0)
        for key, wanted in sides.items():
            keep &= ((previous if "after" in key else following) in wanted) != ("not" in key)
        if answer := rules.get("followed_by"):
            low, high = answer["within"]
            keep &= any(
                other != index and c in answer["events"] and low <= (t - tenths[index]) / 10 <= high
                for other, (c, t) in enumerate(zip(codes, tenths, strict=True))
            )
        if keep and ("where" not in rules or hands[index] == "left"):
            rows.append([*seen, -1, -1][: rules.get("mean_of", 1)])
    return rows


@settings(max_examples=300)
@given(st.lists(EVENT, min_size=1, max_size=25), RULES, RULES)
def test_every_rule_agrees_with_a_literal_loop(sequence, a, b):
    codes, steps, hands = zip(*sequence, strict=True)
    tenths, tables = np.cumsum(steps), {"a": a, "b": b}
    events = Events(list(map(str, codes)), tenths / 10, [{"hand": hand} for hand in hands])
    found = find_trials(events, {name: Condition(**rules) for name, rules in tables.items()})
    events_of = {name: rules["events"] for name, rules in tables.items()}
    for name, rules in tables.items():
        assert found[name].tolist() == literal(rules, events_of, codes, tenths, hands)


def test_followed_by_includes_its_edges_in_single_precision_onsets():
    onsets = np.arange(3000, 3100, 1.001)
    times = np.column_stack([onsets, onsets + 0.2]).ravel().astype("f4").astype(float)
    events = Events(["1", "2"] * len(onsets), times, [{}] * len(times))
    for within in [0.2, 0.5], [0.1, 0.2]:
        rules = Condition(events=1, followed_by={"events": 2, "within": within})
        assert len(find_trials(events, {"a": rules})["a"]) == len(onsets)


LABELS = ["Stimulus/S  2", "Response/R  2", "S 12", "19", "20", "go", "go/left", "cue/left"]


@pytest.mark.parametrize(
    ("names", "meant"),
    [
        ([2, "2", "S2", "S  2", "Stimulus/S  2"], ["Stimulus/S  2"]),
        (["R2", "R  2"], ["Response/R  2"]),
        (["11..19"], ["S 12", "19"]),
        (["go"], ["go"]),
        (["cue", "left/cue", "CUE"], ["cue/left"]),
        (["left"], ["go/left", "cue/left"]),
        ([1, "g", "R12"], []),
    ],
)
def test_spellings_of_an_event_mean_the_same_labels(names, meant):
    events = Events(LABELS, np.arange(8.0), [{}] * 8)
    for name in names:
        assert np.array(LABELS)[events.match([name])].tolist() == meant


def test_codes_match_the_value_column_and_labels_match_the_label_first():
    events = Events(
        ["tone", "tone", "high"], np.arange(3.0), [{"value": v} for v in (1, "high", 2)]
    )
    assert events.match([1]).tolist() == [True, False, False]
    assert events.match(["high"]).tolist() == [False, False, True]


def assert_mean(results, waveform, raw, onsets, subject="01"):
    known = synthetic.trials(raw, onsets).mean(axis=0)
    np.testing.assert_allclose(results.evoked(subject, waveform).data, known, atol=1e-11)


def test_two_events_on_one_sample_are_both_kept(tmp_path):
    raw = synthetic.recording([(1, 1), (1, 2), (2, 1), (3, 2)])
    results = synthetic.run(
        tmp_path,
        raw,
        conditions={"a": 1, "b": 2, "both": [1, 2]},
        pipeline={"reject": [{"use": "amplitude", "limit": 500}]},
    )
    for name, onsets in {"a": [1, 2], "b": [1, 3], "both": [1, 1, 2, 3]}.items():
        assert_mean(results, name, raw, onsets)


@pytest.mark.parametrize("first_samp", [0, 12345])
@pytest.mark.parametrize("date", [None, 1_600_000_000])
def test_trials_are_lost_exactly_where_they_touch_an_obstacle(tmp_path, first_samp, date):
    fits = [0.1, 2.59, 3.1, 4.59, 5.6, 7.59, 8.6, 10.59]
    lost = [0.09, 2.6, 3.09, 4.6, 5.59, 7.6, 8.59, 10.6]
    marks = [(3, "EDGE boundary"), (5, "BAD_move", 0.5), (10, "end")]
    raw = synthetic.recording(marks, first_samp=first_samp).set_meas_date(date)
    raw.annotations.append(raw.first_time + np.array(fits + lost), 0, "1")
    results = synthetic.run(
        tmp_path, raw, conditions={"a": 1}, subjects={"01": {"bad_spans": [[8, 8.5]]}}
    )
    row = results.trials.iloc[0]
    assert (row["found"], row["kept"]) == (16, 8)
    assert row["dropped_by"] == "edge:2;break:2;bad_span:4"
    assert_mean(results, "a", raw, fits)


def test_the_joint_of_concatenated_recordings_is_a_break(tmp_path):
    parts = [synthetic.recording([(0.05, 1), (1, 1)], seed=seed) for seed in (0, 1)]
    raw = mne.concatenate_raws(parts)
    results = synthetic.run(tmp_path, raw, conditions={"a": 1})
    assert results.trials["dropped_by"].item() == "edge:1;break:1"
    assert_mean(results, "a", raw, [1, 3])


def test_rules_see_events_whose_trials_are_lost(tmp_path):
    raw = synthetic.recording([(0.02, 2), (1, 1), (2, 1), (3, 2), (4, 1), (5, 1)])
    raw[2, 310] = 1e-3
    results = synthetic.run(
        tmp_path,
        raw,
        conditions={"a": {"events": 1, "not_after": "b"}, "b": 2},
        pipeline={"reject": [{"use": "amplitude", "limit": 100}]},
    )
    assert results.trials["dropped_by"].tolist() == ["", "edge:1;amplitude:1"]
    assert_mean(results, "a", raw, [2, 5])


def test_where_reads_the_metadata_of_epochs(tmp_path):
    raw = synthetic.recording("1 1 1 1")
    epochs = synthetic.epochs(raw)
    epochs.metadata = pd.DataFrame({"load": [2.0, 4.0, np.nan, 2.0]})
    conditions = {"a": {"events": 1, "where": {"load": 2}}}
    results = synthetic.run(tmp_path, epochs, conditions=conditions, epochs={"baseline": [-0.1, 0]})
    assert_mean(results, "a", raw, [1, 4])


def test_events_come_from_a_trigger_channel_if_there_is_no_annotation(tmp_path):
    raw = synthetic.recording([(4, "x")], ["Cz", "STI 014"], first_samp=77, types=["eeg", "stim"])
    raw.set_annotations(None)
    raw[1, :] = 0
    raw[1, 100], raw[1, 200:300], raw[1, 300:305] = 1, 2, 1
    results = synthetic.run(tmp_path, raw)
    assert_mean(results, "a", raw.pick(["Cz"]), [1, 3])


def test_a_label_that_starts_with_bad_is_an_event_if_a_condition_means_it(tmp_path):
    raw = synthetic.recording("good/word bad/word good/word bad/word")
    results = synthetic.run(tmp_path, raw, conditions={"word": "word"})
    assert_mean(results, "word", raw, [1, 2, 3, 4])


def test_a_condition_that_one_subject_lacks_is_not_available_for_them(tmp_path):
    recordings = [synthetic.recording(events) for events in ("1 1", "1 2", "3")]
    results = synthetic.run(tmp_path, *recordings, contrasts={"d": "a - b"})
    assert results.features["value"].isna().tolist() == [True, False, True]
    assert "b: this subject has no such trials" in results.features["note"][0]
    assert results.trials["found"].tolist() == [2, 0, 1, 1, 0, 0]


def test_a_condition_that_nobody_has_stops_with_the_events_and_counts(tmp_path):
    with pytest.raises(erpkit.StudyError, match=r"conditions\.b.*1: 3.*7: 1"):
        synthetic.run(tmp_path, synthetic.recording("1 1"), synthetic.recording("1 7"))


@pytest.mark.parametrize(("first", "warns"), [("go go/catch", True), ("go/left", False)])
def test_a_label_that_is_exact_in_one_run_and_loose_in_another_warns(tmp_path, first, warns):
    for run, events in enumerate([first, "go/catch"]):
        synthetic.save(synthetic.recording(events), tmp_path, f"sub-01_run-{run}")
    data = {"path": "data/sub-{subject}_run-{run}.fif"}
    results = synthetic.run(tmp_path, data=data, conditions={"go": "go"})
    assert ("matched go/catch" in synthetic.warnings_of(results)) == warns


def test_a_label_that_is_exact_for_one_subject_and_loose_for_another_warns(tmp_path):
    recordings = map(synthetic.recording, ["go/catch", "go"])
    results = synthetic.run(tmp_path, *recordings, conditions={"go": "go"})
    assert "matched go/catch" in synthetic.warnings_of(results)
