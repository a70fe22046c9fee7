import mne
import numpy as np
import pytest

import erpkit
import synthetic

# Stimuli 1 and 2, and the responses 8 and 9.
MARKS = [(1, 1), (1.3, 9), (3, 1), (3.6, 9), (3.8, 9), (5, 2), (7, 2), (7.2, 8), (9, 1), (9.1, 9)]
RT = {"rt": {"from": [1, 2], "to": "8..9"}}
TRIALS = {"trial": {"use": "trial-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}}


def assert_average_of(results, name, raw, onsets):
    expected = synthetic.trials(raw, onsets).mean(axis=0)
    assert np.allclose(results.evoked("01", name).data, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("preprocess", [[], [{"use": "resample", "rate": 100}]])
def test_a_shift_moves_only_its_events_and_comes_before_the_rules(tmp_path, preprocess):
    raw = synthetic.recording(MARKS, first_samp=77)
    answered = {"events": [1, 2], "followed_by": {"events": 9, "within": [0.2, 0.5]}}
    results = synthetic.run(
        tmp_path,
        raw,
        events={"shift": [{"events": [1, 2], "by": 0.146}]},
        conditions={"a": answered, "b": 8},
        pipeline={"preprocess": preprocess},
    )
    assert_average_of(results, "a", raw, [3.15])
    assert_average_of(results, "b", raw, [7.2])
    assert "rounded to 15 samples" in synthetic.notes_of(results)


def test_an_event_in_two_shifts_is_refused(tmp_path):
    shifts = [{"events": 1, "by": 0.1}, {"events": "1..2", "by": 0.2}]
    with pytest.raises(erpkit.StudyError, match="names the event 1 twice"):
        synthetic.run(tmp_path, synthetic.recording(), events={"shift": shifts})


@pytest.mark.parametrize(
    ("condition", "onsets"),
    [
        ({"events": [1, 2], "where": {"rt": {"min": 0.2, "max": 0.3}}}, [1, 7]),
        ({"events": [1, 2], "where": {"rt": {"min": 0.31}}}, [3]),
        ({"events": [1, 2], "where": {"rt": "n/a"}}, [5]),
        ({"events": 9, "where": {"rt": {"min": 0.2}}}, [1.3, 3.6]),
        ({"events": 9, "preceded_by": {"events": 1, "within": [0.3, 0.6]}}, [1.3, 3.6]),
        ({"events": 9, "not_preceded_by": {"events": 1, "within": [0.2, 0.7]}}, [3.8, 9.1]),
        ({"events": [1, 2], "not_followed_by": {"events": 9, "within": [0, 1]}}, [5, 7]),
        ({"events": [1, 2], "after": 9}, [3, 5]),
        ({"events": [1, 2], "not_before": "8..9"}, [5]),
    ],
)
def test_each_rule_keeps_the_trials_that_it_describes(tmp_path, condition, onsets):
    raw = synthetic.recording(MARKS)
    results = synthetic.run(tmp_path, raw, events={"intervals": RT}, conditions={"a": condition})
    assert_average_of(results, "a", raw, onsets)
    assert erpkit.load_results(results.folder).study.conditions == results.study.conditions


def test_no_interval_or_timed_rule_reaches_across_a_break(tmp_path):
    raw = synthetic.recording([(1, 1), (1.9, 9), (3, 1), (3.45, erpkit.BREAK), (3.9, 9)])
    conditions = {
        "a": {"events": 1, "where": {"rt": {"min": 0}}},
        "b": {"events": 9, "preceded_by": {"events": 1, "within": [0, 1]}},
    }
    results = synthetic.run(tmp_path, raw, events={"intervals": RT}, conditions=conditions)
    assert results.trials["found"].tolist() == [1, 1]


def test_a_neighbour_that_is_no_condition_and_no_event_stops_the_run(tmp_path):
    conditions = {"deviant": 2, "standard": {"events": 1, "not_after": "devaint"}}
    with pytest.raises(erpkit.StudyError, match=r"no condition or event 'devaint'.*'deviant'"):
        synthetic.run(tmp_path, synthetic.recording(), conditions=conditions)


def test_rules_on_neighbours_that_do_less_than_they_seem_to_are_warned_of(tmp_path):
    conditions = {"a": {"events": 1, "after": 1}, "b": {"events": 2, "after": "a"}}
    said = synthetic.warnings_of(
        synthetic.run(tmp_path, synthetic.recording(), conditions=conditions)
    )
    assert "cannot tell trials apart" in said
    assert "a means any of the events [1], whatever its own rules" in said


def test_a_subject_over_max_rejected_is_measured_and_left_out(tmp_path):
    people = [synthetic.recording("1 2 " * 4, seed=seed) for seed in range(3)]
    for raw, spoilt in zip(people, [0, 2, 3], strict=True):
        for sample in [110, 210, 310][:spoilt]:
            raw[0, sample] = 1e-3
    results = synthetic.run(
        tmp_path,
        *people,
        epochs={"max_rejected": 0.25},
        pipeline={"reject": [{"use": "amplitude", "limit": 200}]},
    )
    assert results.waveforms["included"].tolist() == [True] * 4 + [False] * 2
    assert results.features["value"].notna().all()
    assert "lost 37.5% of the trials" in results.features["note"].iloc[-1]


def logged_session(folder, lost_markers=(), lost_rows=(), name="01.csv", n=30):
    """Write a log of numbered items, and return the markers that were recorded, by item."""
    rng = np.random.default_rng(0)
    times, codes = np.round(1 + np.cumsum(rng.uniform(0.7, 1.5, n)), 2), rng.integers(1, 3, n)
    rows = [
        f"{item},{codes[item]},{(times[item] + 300) * 1000.2:.0f},{'ab'[item % 2]},x"
        for item in range(n)
        if item not in lost_rows
    ]
    (folder / name).write_text("\n".join(["item,trigger,onset,list,value", ",,,,", *rows]))
    return {i: (times[i], codes[i]) for i in range(n) if i not in lost_markers}


def run_with_log(folder, *recordings, data=None, conditions=None, **log):
    return synthetic.run(
        folder,
        *recordings,
        data=data or {},
        events={"log": {"path": "{subject}.csv", "events": [1, 2], **log}},
        conditions=conditions or {"all": [1, 2]},
        features=TRIALS,
    )


@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_logs_columns_reach_the_trials_that_they_belong_to(tmp_path, as_epochs):
    marks = logged_session(tmp_path, lost_markers=[0, 7], lost_rows=[12, 29], name="1.csv")
    raw = synthetic.recording(list(marks.values()))
    inst = synthetic.epochs(raw) if as_epochs else raw
    conditions = {"a": {"events": [1, 2], "where": {"list": "a"}}}
    results = run_with_log(tmp_path, inst, conditions=conditions, code="Trigger", time="onset")
    items = [item for item in marks if item % 2 == 0 and item != 12]
    table = results.single_trials("trial")
    assert table["item"].tolist() == items
    cut = synthetic.trials(raw, [marks[i][0] for i in items], baseline=not as_epochs and (None, 0))
    assert np.allclose(table["value"], cut[:, 4, 20:41].mean(axis=1) * 1e6, atol=1e-5)
    assert results.trials["dropped_by"].tolist() == ["log:2"]
    assert "one unit of onset is 0.000999" in synthetic.notes_of(results)
    assert np.count_nonzero(results.saved("events.log")[0].arrays["row"]) == 26


@pytest.mark.parametrize("columns", [{}, {"code": "trigger"}, {"time": "onset"}])
def test_one_log_serves_a_subjects_runs_in_their_order(tmp_path, columns):
    marks = list(logged_session(tmp_path).values())
    later = [(time - marks[14][0], code) for time, code in marks[15:]]
    for run, own in enumerate([marks[:15], later], 1):
        synthetic.save(synthetic.recording(own), tmp_path, f"sub-01_run-{run}")
    data = {"path": "data/sub-{subject}_run-{run}.fif"}
    results = run_with_log(tmp_path, data=data, **columns)
    assert results.single_trials("trial")["item"].tolist() == list(range(30))


def test_unequal_counts_or_no_log_fail_only_that_subject(tmp_path):
    raw = synthetic.recording(list(logged_session(tmp_path).values()))
    logged_session(tmp_path, lost_rows=[3], name="02.csv")
    first, second = run_with_log(tmp_path, raw, raw, raw).failures
    assert "29 rows for 30 markers" in first.text
    assert "There is no log 03.csv" in second.text


def test_an_edited_log_is_read_again(tmp_path):
    raw = synthetic.recording(list(logged_session(tmp_path).values()))
    assert run_with_log(tmp_path, raw, time="onset").trials["kept"].tolist() == [30]
    logged_session(tmp_path, lost_rows=[3])
    results = run_with_log(tmp_path, time="onset")
    assert results.trials["kept"].tolist() == [29]
    assert "01.csv" in results.provenance["inputs"]


def test_a_shift_can_be_a_choice_and_a_subjects_own(tmp_path):
    raw = synthetic.recording()
    shift = {"shift": [{"events": 1, "by": {"choice": "delay"}}]}
    results = synthetic.run(tmp_path / "a", raw, events=shift, compare={"delay": [0, 0.1]})
    later = synthetic.trials(raw, np.arange(1.1, 12, 2)).mean(axis=0)
    assert np.allclose(results.evoked("01", "a", results.variants[1]).data, later, 0, 1e-11)
    own = {"01": {"events": {"shift": [{"events": 1, "by": 0.1}]}}}
    assert np.allclose(
        synthetic.run(tmp_path / "b", raw, subjects=own).evoked("01", "a").data, later, 0, 1e-11
    )


def test_a_features_transform_changes_only_what_it_measures(tmp_path):
    raw = synthetic.recording()
    mean = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.12]}
    low_pass = {"use": "filter", "high": 10, "method": "iir", "order": 4}
    features = {"plain": mean, "smooth": mean | {"transform": [low_pass]}}
    results = synthetic.run(tmp_path / "a", raw, conditions={"a": 1}, features=features)
    piped = synthetic.run(
        tmp_path / "b",
        raw,
        conditions={"a": 1},
        features={"plain": mean},
        pipeline={"transform": [low_pass]},
    )
    plain, smooth = results.features["value"]
    assert plain == pytest.approx(synthetic.trials(raw, range(1, 12, 2))[:, 4, 20:23].mean() * 1e6)
    assert smooth == pytest.approx(piped.features["value"][0]) and abs(smooth - plain) > 0.1
    stored = erpkit.load_results(results.folder).study.features["smooth"]
    assert erpkit.transform_of(stored)[0].high == 10
    assert erpkit.run(results.study, tmp_path / "c", report=False).features["value"][1] == smooth


def test_a_plugins_own_transform_stays_its_own(tmp_path, monkeypatch):
    class Logged(erpkit.Feature):
        name = "logged"
        transform: str = "none"

        def measure(self, waveform):
            return [erpkit.Measurement("length", "Cz", len(self.transform), "")]

    synthetic.install(monkeypatch, Logged)
    features = {"own": {"use": "logged", "transform": "log"}}
    results = synthetic.run(tmp_path, synthetic.recording(), features=features)
    assert set(results.features["value"]) == {3}


def lateral(folder, raw, channels, waveforms=None, **tables):
    feature = {"use": "mean-amplitude", "channels": channels, "window": [0.1, 0.3]}
    contrasts = {"n2pc": {"left": "a", "right": "b"}, "again": "n2pc/contra - n2pc/ipsi"}
    features = {"mean": feature | {"waveforms": waveforms}}
    return synthetic.run(folder, raw, contrasts=contrasts, features=features, **tables)


def test_contra_and_ipsi_weigh_both_conditions_equally(tmp_path):
    raw = synthetic.recording("1 1 1 1 2 2")
    results = lateral(tmp_path, raw, ["C3/C4", "Cz"])
    left, right = (synthetic.trials(raw, x).mean(axis=0) for x in ([1, 2, 3, 4], [5, 6]))
    contra, ipsi = (left[5] + right[3]) / 2, (left[3] + right[5]) / 2
    for name, wave in {"n2pc/contra": contra, "n2pc/ipsi": ipsi, "again": contra - ipsi}.items():
        data = results.evoked("01", name).data
        assert np.allclose(data[[3, 5]], wave, rtol=0, atol=1e-11) and np.isnan(data[4]).all()
    rows = results.features.query("waveform == 'n2pc'").set_index("channel")
    assert rows["value"]["C3/C4"] == pytest.approx((contra - ipsi)[20:41].mean() * 1e6)
    assert rows["note"]["Cz"] == "Cz has no partner on the other side"


def test_a_pair_with_a_bad_member_is_not_measured(tmp_path):
    raw = synthetic.recording()
    raw.info["bads"] = ["C4"]
    rows = lateral(tmp_path, raw, ["C3/C4", "Fp1"]).features.set_index("channel")
    assert rows["value"]["C3/C4"].isna().all() and rows["value"]["Fp1"].notna().all()
    assert set(rows["note"]["C3/C4"]) == {"one of C3 and C4 is marked bad"}


@pytest.mark.parametrize(
    ("channel", "waveforms", "message"),
    [("C3/C4", ["a"], "only the waveforms of a lateral"), ("C3/Fp2", None, "is not a pair")],
)
def test_a_pairs_name_is_refused_where_it_means_nothing(tmp_path, channel, waveforms, message):
    with pytest.raises(erpkit.StudyError, match=message):
        lateral(tmp_path, synthetic.recording(), [channel], waveforms)


def test_numbered_electrodes_pair_by_position_as_named_ones_do_by_name():
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    by_name = erpkit.channel_pairs(info)
    numbers = {name: f"{'AB'[n // 32]}{n % 32 + 1}" for n, name in enumerate(info.ch_names)}
    info.rename_channels(numbers)
    assert len(by_name) == 27
    assert set(erpkit.channel_pairs(info)) == {(numbers[a], numbers[b]) for a, b in by_name}
