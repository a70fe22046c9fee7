"""Contrasts and combined trials, against sums written out by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
import synthetic
from erpkit.engine.conditions import pair_up

REJECT = {"reject": [{"use": "amplitude", "limit": 100}]}


def assert_waveform(results, name, known, n_trials):
    np.testing.assert_allclose(results.evoked("01", name).data, known, atol=1e-11)
    assert results.waveforms.set_index("waveform").loc[name, "n_trials"] == n_trials


def paired(count):
    return {"d": {"of": "b", "minus": "a", "paired": count}}


def test_every_unpaired_form_is_its_weighted_sum_of_averages(tmp_path):
    raw = synthetic.recording("1 1 1 1 2 2 2 3 3")
    a, b, c = (synthetic.trials(raw, at).mean(axis=0) for at in ([1, 2, 3, 4], [5, 6, 7], [8, 9]))
    contrasts = {
        "a-b": "a - b",
        "sides": {"of": "b", "minus": "a"},
        "nested": "a-b - c",
        "twice": "a-b - sides",
        "sum": {"weights": {"a": 0.5, "b": 0.5, "c": -1}},
    }
    results = synthetic.run(tmp_path, raw, conditions={"a": 1, "b": 2, "c": 3}, contrasts=contrasts)
    known = [(a - b, 3), (b - a, 3), (a - b - c, 2), (2 * (a - b), 3), ((a + b) / 2 - c, 2)]
    for name, (average, n_trials) in zip(contrasts, known, strict=True):
        assert_waveform(results, name, average, n_trials)
    assert results.features["waveform"].tolist() == list(contrasts)
    values = [average[4, 20:41].mean() * 1e6 for average, _ in known]
    assert results.features["value"].tolist() == pytest.approx(values)


@given(st.lists(st.text("ssdx", max_size=15), min_size=1, max_size=3), st.integers(1, 3))
def test_pairs_agree_with_a_literal_loop(runs, count):
    events = [(number, kind) for number, run in enumerate(runs) for kind in run]
    known, waiting = [], []
    for index, (number, kind) in enumerate(events):
        waiting = [other for other in waiting if events[other][0] == number]
        if kind == "s":
            waiting.append(index)
        elif kind == "d":
            known += [[index, *waiting[-count:]]] if len(waiting) >= count else []
            waiting = []
    of, minus = (np.flatnonzero([kind == k for _, kind in events]) for k in "ds")
    pairs = pair_up(of, minus, count, np.array([number for number, _ in events]))
    assert [[of[row[0]], *minus[row[1:]]] for row in pairs] == known


def test_a_pair_goes_if_it_has_too_few_or_loses_a_member(tmp_path):
    raw = synthetic.recording("1 1 1 2 1 2 1 1 1 2 1 1 2 1 1 2")
    raw[0, 910] = raw[0, 1310] = 1e-3
    results = synthetic.run(tmp_path, raw, contrasts=paired(2), pipeline=REJECT)
    known = synthetic.trials(raw, [4, 16]).mean(0) - synthetic.trials(raw, [2, 3, 14, 15]).mean(0)
    assert_waveform(results, "d", known, 2)


def test_the_estimator_works_on_the_differences_of_pairs(tmp_path, monkeypatch):
    class Largest(erpkit.Estimator):
        name = "test-largest"

        def estimate(self, epochs):
            return epochs.average(method=lambda data: data.max(axis=0))

    synthetic.install(monkeypatch, Largest)
    raw = synthetic.recording("1 2 1 2 1 2")
    pipeline = {"estimator": Largest.name, "reference": "average"}
    results = synthetic.run(tmp_path, raw, contrasts=paired(1), pipeline=pipeline)
    known = synthetic.trials(raw, [2, 4, 6]) - synthetic.trials(raw, [1, 3, 5])
    assert_waveform(results, "d", (known - known.mean(axis=1, keepdims=True)).max(axis=0), 3)


def test_mean_of_combines_trials_and_goes_with_any_member(tmp_path):
    raw = synthetic.recording("1 1 2 1 1 1 1 2")
    raw[0, 410] = 1e-3
    conditions = {"a": {"events": 1, "mean_of": 2}, "b": 2}
    results = synthetic.run(
        tmp_path, raw, conditions=conditions, contrasts=paired(1), pipeline=REJECT
    )
    assert_waveform(results, "a", synthetic.trials(raw, [1, 2, 5, 6, 6, 7]).mean(axis=0), 3)
    assert results.trials["dropped_by"][0] == "mean_of:1;amplitude:2"
    known = synthetic.trials(raw, [3, 8]).mean(0) - synthetic.trials(raw, [1, 2, 6, 7]).mean(0)
    assert_waveform(results, "d", known, 2)


def test_a_subject_with_no_pair_has_no_value(tmp_path):
    recordings = [synthetic.recording(events) for events in ("2 1", "1 2", "3")]
    results = synthetic.run(tmp_path, *recordings, contrasts=paired(1))
    assert results.features["value"].isna().tolist() == [True, False, True]
    assert "no pair" in results.features["note"][0]


def test_pairing_warns_on_epochs_and_refuses_averages(tmp_path):
    raw = synthetic.recording()
    results = synthetic.run(tmp_path, synthetic.epochs(raw), contrasts=paired(1))
    assert "dropped before" in synthetic.warnings_of(results)
    with pytest.raises(erpkit.StudyError, match="needs trials"):
        synthetic.run(tmp_path, synthetic.averages(raw), contrasts=paired(1))
