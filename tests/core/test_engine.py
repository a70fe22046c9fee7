"""The path of the data through the stages, and the work that variants share."""

from collections import Counter

import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit.engine import cutting
from synthetic import CHANNELS, recording, trials

A = range(1, 13, 2)
RUNS = {"path": "data/sub-{subject}_run-{run}.fif"}
CALLS = Counter()


class Power(erpkit.Preprocessor):
    """Does not commute with a baseline, a reference or another exponent's offset."""

    name = "test-power"
    exponent: float = 2

    def apply(self, inst):
        CALLS[self.exponent] += 1
        return inst.copy().apply_function(lambda x: power(x, self.exponent))


def power(volts, exponent=2):
    return np.abs(volts * 1e5 + 1) ** exponent / 1e5


class MedianReference(erpkit.Reference):
    name = "test-median-reference"

    def apply(self, inst, electrodes=None):
        out = inst.copy().pick(electrodes)
        return out.apply_function(lambda x: x - np.median(x, 1, keepdims=True), channel_wise=False)


class Half(erpkit.Selector):
    name = "test-half"

    def select(self, epochs):
        mask = self.rng().permutation(len(epochs)) % 2 == 0
        self.keep(mask=mask)
        return mask


class Median(erpkit.Estimator):
    name = "test-median"

    def estimate(self, epochs):
        return epochs.average(method="median")


@pytest.fixture(autouse=True)
def _methods(monkeypatch):
    synthetic.install(monkeypatch, Power, MedianReference, Half, Median)
    CALLS.clear()


def assert_a(results, known, **place):
    ours = results.evoked(place.pop("subject", "01"), "a", **place)
    np.testing.assert_allclose(ours.data, known, atol=1e-11)


def count(monkeypatch, owner, name):
    original = getattr(owner, name)

    def counted(*args, **kwargs):
        CALLS[name] += 1
        return original(*args, **kwargs)

    monkeypatch.setattr(owner, name, counted)


def assert_each_equals_its_own_run(folder, results, compare, pipeline, **tables):
    for variant in results.variants:
        chosen = {stage: compare[stage][label] for stage, label in variant.labels.items()}
        alone = synthetic.run(folder, pipeline=pipeline | chosen, **tables)
        for table in "features", "trials":
            rows = results.rows(getattr(results, table), variant).drop(columns=list(compare))
            assert rows.to_numpy().tolist() == getattr(alone, table).to_numpy().tolist()


def test_nine_variants_read_filter_and_cut_once_and_equal_their_own_runs(tmp_path, monkeypatch):
    from erpkit_cleaning import Filter

    names = [*mne.channels.make_standard_montage("biosemi64").ch_names, "M1", "M2"]
    for seed, stem in enumerate(["sub-01_run-1", "sub-01_run-2", "sub-02_run-1"]):
        synthetic.save(recording(channels=names, seed=seed), tmp_path, stem)
    for owner, name in (erpkit.Reader, "load"), (Filter, "apply_in_place"), (cutting, "cut"):
        count(monkeypatch, owner, name)
    compare = {
        "reference": {name: name for name in ("linked-mastoids", "average", "rest")},
        "electrodes": {name: name for name in ("16", "32", "64")},
    }
    pipeline = {
        "preprocess": [{"use": "filter", "high": 30}],
        "reject": [{"use": "amplitude", "limit": 36}],
    }
    results = synthetic.run(tmp_path, data=RUNS, compare=compare, pipeline=pipeline)
    assert dict(CALLS) == {"load": 3, "apply_in_place": 3, "cut": 3}
    assert results.trials["kept"].nunique() > 3
    assert results.features["value"].notna().all()
    assert_each_equals_its_own_run(tmp_path, results, compare, pipeline, data=RUNS)


def test_chains_share_their_prefixes_and_equal_their_own_runs(tmp_path, monkeypatch):
    one, two, three = ({"use": Power.name, "exponent": n} for n in (0.5, 2, 3))
    compare = {
        "reference": {"linear": "average", "other": MedianReference.name},
        "preprocess": {"x": [one, two], "none": [], "y": [one, three], "z": [one]},
    }
    count(monkeypatch, erpkit.Reader, "load")
    raw = recording()
    results = synthetic.run(tmp_path, raw, compare=compare)
    assert dict(CALLS) == {"load": 1, 0.5: 1, 2: 1, 3: 1}
    known = trials(raw.apply_function(lambda x: power(power(x, 0.5), 3)), A)
    assert_a(results, (known - known.mean(1, keepdims=True)).mean(0), variant=results.variants[2])
    assert_each_equals_its_own_run(tmp_path, results, compare, {})


def test_the_late_stages_equal_their_own_runs(tmp_path):
    compare = {
        "estimator": {"mean": "mean", "median": Median.name},
        "select": {"all": "all", "half": Half.name},
        "transform": {"none": [], "power": [Power.name]},
        "reject": {"half": [Half.name], "none": []},
    }
    results = synthetic.run(tmp_path, recording("1 2 " * 16), compare=compare)
    assert results.features["value"].nunique() == 32
    assert_each_equals_its_own_run(tmp_path, results, compare, {})
    for row in results.trials.itertuples():
        dropped = [int(part.split(":")[1]) for part in row.dropped_by.split(";") if part]
        assert row.found == 16 == row.kept + sum(dropped)


def test_estimators_share_one_selection(tmp_path, monkeypatch):
    count(monkeypatch, Half, "select")
    tables = {
        "contrasts": {"d": {"of": "b", "minus": "a", "paired": 1}},
        "pipeline": {"select": Half.name},
    }
    raw = recording("1 1 2 " * 12)
    results = synthetic.run(tmp_path, raw, compare={"estimator": ["mean", Median.name]}, **tables)
    assert CALLS["select"] == 3
    assert results.features["value"].nunique() == 2


def rebased(data):
    return data - data[..., :11].mean(axis=-1, keepdims=True)


def test_a_reference_that_is_not_linear_works_on_each_trial_of_the_subset(tmp_path):
    raw = recording()
    pipeline = {"reference": MedianReference.name, "electrodes": ["Pz", "Fz", "Cz"]}
    known = trials(raw, A)[:, [2, 4, 6]]
    known = rebased(known - np.median(known, axis=1, keepdims=True))
    assert_a(synthetic.run(tmp_path, raw, pipeline=pipeline), known.mean(axis=0))


def test_the_stages_run_in_order_and_transform_is_followed_by_the_baseline(tmp_path):
    raw = recording()
    raw[0, 310] = 1e-3
    pipeline = {
        "reference": "linked-mastoids",
        "reject": [{"use": "amplitude", "limit": 100}],
        "transform": [Power.name, "average"],
        "select": Half.name,
        "estimator": Median.name,
    }
    results = synthetic.run(tmp_path, raw, pipeline=pipeline)
    known = trials(raw, [1, 5, 7, 9, 11])
    known = rebased(power(known - known[:, -2:].mean(axis=1, keepdims=True)))
    known -= known.mean(axis=1, keepdims=True)
    with erpkit.scope(subject="01", waveform="a"):
        chosen = Half().select(known)
    assert_a(results, np.median(known[chosen], axis=0))
    assert results.trials["dropped_by"][0] == "amplitude:1;test-half:2"


def test_random_choices_depend_on_the_seed_and_subject_but_not_on_other_work(tmp_path):
    def values(**tables):
        results = synthetic.run(tmp_path, pipeline={"select": Half.name}, **tables)
        return results.features.set_index(["subject", "waveform"])["value"]

    synthetic.write_study(tmp_path, *[recording("1 2 " * 20)] * 2)
    both = values()
    assert both["01", "b"] != both["02", "b"]
    alone = values(data={"subjects": ["02"]}, conditions={"b": 2}).item()
    assert alone == pytest.approx(both["02", "b"], abs=1e-12)
    assert (values(seed=1) != both).all()


@pytest.mark.parametrize(
    ("settings", "window", "baseline", "delay"),
    [
        ({}, (-0.1, 0.4), (None, 0), 0),
        ({"baseline": False}, (-0.1, 0.4), None, 0),
        ({"window": [0, 0.4]}, (0, 0.4), None, 0),
        ({"window": [-0.104, 0.396], "baseline": [-0.056, 0.014]}, (-0.1, 0.4), (-0.06, 0.01), 0),
        ({"window": [-0.105, 0.385], "baseline": [-0.045, -0.015]}, (-0.11, 0.39),
         (-0.05, -0.01), 0),
        ({"shift": 0.03}, (-0.1, 0.4), (None, 0), 0.03),
        ({"shift": -0.018}, (-0.1, 0.4), (None, 0), -0.02),
    ],
)  # fmt: skip
def test_epochs_are_cut_as_set(tmp_path, settings, window, baseline, delay):
    raw = recording(first_samp=4321)
    results = synthetic.run(tmp_path, raw, epochs=settings)
    assert_a(results, trials(raw, np.add(A, delay), window, baseline).mean(axis=0))
    assert results.evoked("01", "a").times[[0, -1]] == pytest.approx(window)


@pytest.mark.parametrize("form", [synthetic.epochs, synthetic.averages])
def test_epochs_and_averages_are_cropped_shifted_and_not_baselined_by_default(tmp_path, form):
    raw = recording()
    results = synthetic.run(tmp_path, form(raw, (-0.2, 0.6)), epochs={"shift": 0.03})
    assert_a(results, trials(raw, np.add(A, 0.03), baseline=None).mean(axis=0))
    results = synthetic.run(
        tmp_path, epochs={"baseline": [-0.1, 0]}, pipeline={"reference": "average"}
    )
    known = trials(raw, A).mean(axis=0)
    assert_a(results, known - known.mean(axis=0))
    assert results.trials[["found", "kept"]].to_numpy().tolist() == [[6, 6], [6, 6]]


@pytest.mark.parametrize(
    "pipeline", [{"reject": [Half.name]}, {"select": Half.name}, {"estimator": Median.name}]
)
def test_stages_that_need_trials_refuse_averages(tmp_path, pipeline):
    with pytest.raises(erpkit.StudyError, match="needs trials"):
        synthetic.run(tmp_path, synthetic.averages(recording()), pipeline=pipeline)


@pytest.mark.parametrize("filling", [0, np.nan])
def test_an_empty_average_is_absent_and_spoils_no_other(tmp_path, filling):
    a, b = synthetic.averages(recording())
    empty = b.copy()
    empty.data[:] = filling
    results = synthetic.run(tmp_path, [a, empty], [a, b])
    assert results.features["value"].isna().tolist() == [False, True, False, False]
    assert_a(results, a.data)


def test_a_waveform_under_min_trials_is_measured_but_left_out_of_statistics(tmp_path):
    recordings = [recording("1 " * n, seed=n) for n in (2, 3, 4, 5)]
    results = synthetic.run(
        tmp_path,
        *recordings,
        conditions={"a": 1},
        epochs={"min_trials": 3},
        statistics={"t": {"use": "t-test"}},
    )
    assert results.features["value"].notna().all()
    assert results.features["note"].str.contains("min_trials").tolist() == [True] + [False] * 3
    test = results.statistics["t"].iloc[0]
    assert (test["n"], test["mean"]) == (3, pytest.approx(results.features["value"][1:].mean()))


def test_common_trials_are_those_that_pass_under_every_reference_and_subset(tmp_path):
    raw = recording()
    raw[0, 110] = 200e-6
    raw[:, 310] = 200e-6
    compare = {
        "reference": ["as-recorded", "average"],
        "electrodes": {"two": ["Cz", "Pz"], "all": "all"},
        "reject": {"on": [{"use": "amplitude", "limit": 100}], "off": []},
    }
    results = synthetic.run(tmp_path, raw, compare=compare, epochs={"common_trials": True})
    rows = results.trials.query("condition == 'a'")
    assert rows["kept"].tolist() == [4, 6] * 4
    assert rows["dropped_by"].tolist()[::2] == [
        "amplitude:1;common_trials:1",
        "amplitude:2",
        "common_trials:2",
        "amplitude:1;common_trials:1",
    ]
    assert_a(results, trials(raw, A[2:])[:, [4, 6]].mean(axis=0), variant=results.variants[0])


def test_common_trials_saves_a_selectors_arrays_once_for_each_variant(tmp_path):
    results = synthetic.run(
        tmp_path,
        recording(),
        compare={"reference": ["as-recorded", "average"]},
        pipeline={"reject": [Half.name]},
        epochs={"common_trials": True},
    )
    assert len(results.saved(Half.name)) == 2


def test_a_subject_whose_trials_are_all_rejected_has_no_values_and_does_not_fail(tmp_path):
    noisy = recording().apply_function(lambda x: x * 50)
    pipeline = {
        "reject": [{"use": "amplitude", "limit": 100}, Half.name],
        "transform": [Power.name],
        "estimator": Median.name,
    }
    results = synthetic.run(tmp_path, noisy, recording(), pipeline=pipeline)
    assert not results.failures
    assert results.features["value"].isna().tolist() == [True, True, False, False]
    assert results.features["note"][0] == "a: no trial is left"
    assert results.trials["dropped_by"].tolist()[:2] == ["amplitude:6"] * 2


@pytest.mark.parametrize("form", [lambda raw: raw, synthetic.epochs, synthetic.averages])
def test_runs_are_pooled_by_trial_and_by_channel_name(tmp_path, form):
    first, second = recording("1 2 1 1"), recording("2 1", seed=1)
    known = np.concatenate([trials(first, [1, 3, 4]), trials(second, [2])])
    runs = first, recording("9"), second.reorder_channels(CHANNELS[::-1])
    for number, raw in enumerate(runs):
        synthetic.save(form(raw), tmp_path, f"sub-01_run-{number}")
    results = synthetic.run(tmp_path, data=RUNS, epochs={"baseline": [-0.1, 0]})
    assert_a(results, known.mean(axis=0))
    assert results.trials[["found", "kept"]].to_numpy().tolist() == [[4, 4], [2, 2]]


def test_rules_start_again_in_each_run_and_can_name_one(tmp_path):
    runs = [recording("1 1 1", seed=seed) for seed in (0, 1)]
    for number, raw in enumerate(runs, 1):
        synthetic.save(raw, tmp_path, f"sub-01_run-0{number}")
    conditions = {"a": {"events": 1, "where": {"run": 2}}, "b": {"events": 1, "skip_first": 1}}
    results = synthetic.run(tmp_path, data=RUNS, conditions=conditions)
    assert results.trials["found"].tolist() == [3, 4]
    assert_a(results, trials(runs[1], [1, 2, 3]).mean(axis=0))


def test_sessions_stay_apart(tmp_path):
    sessions = {"post": recording(seed=1), "pre": recording(seed=2)}
    for name, raw in sessions.items():
        synthetic.save(raw, tmp_path, f"sub-01_ses-{name}")
    results = synthetic.run(tmp_path, data={"path": "data/sub-{subject}_ses-{session}.fif"})
    assert results.features["session"].tolist() == ["post", "post", "pre", "pre"]
    for name, raw in sessions.items():
        assert_a(results, trials(raw, A).mean(axis=0), session=name)


def test_a_baseline_outside_ready_averages_is_named_with_its_fix(tmp_path):
    averages = synthetic.averages(synthetic.recording(), (0, 0.4))
    with pytest.raises(erpkit.StudyError, match=r"epochs.baseline: .*baseline = false"):
        synthetic.run(tmp_path, averages, epochs={"window": None, "baseline": [-0.1, 0]})


def test_a_reason_that_fails_every_subject_is_given_once(tmp_path):
    raw = synthetic.recording(channels=["Fz", "Cz", "Pz"])
    with pytest.raises(erpkit.DataError, match="all for one reason") as caught:
        synthetic.run(tmp_path, raw, raw, pipeline={"reference": "linked-mastoids"})
    assert str(caught.value).count("linked-mastoids:") == 1
