from __future__ import annotations

from itertools import combinations, product

import mne
import numpy as np
import pytest
from scipy import stats

import erpkit
import simulated_people as people
import synthetic
from erpkit_detection import Detect, permutation
from erpkit_gabriel import GabrielHubs

TESTS = ["max-t", "fdr", "cluster"]


def measured(waveform, **settings):
    return Detect(**{"window": people.WINDOW, **settings}).apply(waveform).set_index("measure")


def two_sets(amplitude=0.0, seed=0):
    trials, deviant = people.oddball(np.random.default_rng(seed), amplitude=amplitude)
    return trials[deviant], trials[~deviant]


def welch(a, b, axis=0):
    return stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic


def every_sign(n):
    return np.array(list(product([1.0, -1.0], repeat=n)))


def test_max_t_over_all_labellings_equals_scipys_exact_test():
    a, b = (x[:n, people.TESTED] for x, n in zip(two_sets(25), (4, 7), strict=True))
    draws = np.array([np.isin(range(11), chosen) for chosen in combinations(range(11), 4)], float)
    exact = stats.permutation_test(
        (a.T[None], b.T[None]),
        lambda x, y, axis: np.abs(welch(x, y, axis)).max(axis=-1),
        axis=-1,
        vectorized=True,
        alternative="greater",
    )
    assert permutation.max_t([a, b], draws).min() == pytest.approx(exact.pvalue.item())


def test_fdr_over_all_signs_equals_scipys_exact_tests_adjusted():
    x = two_sets(15)[0][:8, people.TESTED]
    exact = stats.permutation_test((x,), np.mean, permutation_type="samples").pvalue
    found = Detect(test="fdr").p_values([x], every_sign(8))
    np.testing.assert_allclose(found, stats.false_discovery_control(exact))


def test_clusters_over_all_signs_have_mnes_p_values():
    x = two_sets(15)[0][:9]
    _, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        x, stats.t.ppf(0.975, 8), "all", out_type="indices", verbose="error"
    )
    expected = np.ones(x.shape[1])
    for samples, value in zip(clusters, p, strict=True):
        expected[samples] = value
    assert len(clusters) > 1
    # MNE counts the real signs once more, among its 256.
    found = Detect(test="cluster").p_values([x], every_sign(9))
    np.testing.assert_allclose(found, expected, atol=1.01 / 256)


def test_a_cluster_ends_where_the_sign_changes_and_with_its_row():
    t = np.array([[3, 4, -3, 1, 5], [6, 0, -3, -3, 0]], dtype=float)
    assert permutation.masses(t, 2).tolist() == [[7, 7, 3, 0, 5], [6, 0, 6, 6, 0]]


def test_the_saved_interval_is_welchs():
    a, b = two_sets(5)
    arrays = Detect().measure(people.contrast(a, b)).arrays
    low, high = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    np.testing.assert_allclose(arrays["mean"][0] - arrays["margin"][0], low, atol=1e-4)
    np.testing.assert_allclose(arrays["mean"][0] + arrays["margin"][0], high, atol=1e-4)


@pytest.mark.parametrize("paired", [False, True])
def test_false_alarms_are_near_alpha_with_15_percent_deviants(paired):
    rng, found = np.random.default_rng(1), []
    methods = [Detect(test=test) for test in TESTS]
    for _ in range(200):
        trials, deviant = people.oddball(rng, 100)
        trials = trials[:, people.TESTED]
        sets = [trials[deviant], trials[~deviant]]
        if paired:
            sets = [trials[deviant] - trials[np.flatnonzero(deviant) - 1]]
        draws = permutation.arrangements([len(x) for x in sets], 99, rng)
        found.append([method.p_values(sets, draws).min() <= 0.05 for method in methods])
    max_t, fdr, cluster = np.sum(found, axis=0)
    low, high = stats.binom.interval(0.99, 200, 0.05)
    assert low <= max_t <= high
    assert low <= cluster <= high
    assert fdr <= high


@pytest.mark.parametrize("test", TESTS)
def test_a_strong_response_is_found_on_its_rising_flank(test):
    values = measured(people.contrast(*two_sets(25)), test=test)["value"]
    assert (values["p_value"] < 0.01, values["detected"]) == (True, 1)
    assert 100 < values["onset_latency"] < 180


def test_no_response_has_no_onset():
    table = measured(people.contrast(*two_sets()))
    assert table["value"]["detected"] == 0
    assert np.isnan(table["value"]["onset_latency"])
    assert table["note"]["onset_latency"] == "no response was detected"


def test_a_selector_does_not_change_the_test():
    a, b = two_sets(4)
    mined = people.contrast(a, b, selector=GabrielHubs())
    assert mined.n_trials < len(a)
    assert measured(mined).equals(measured(people.contrast(a, b)))


def test_scaling_a_contrast_scales_its_waveform_and_keeps_its_p():
    plain = people.contrast(*two_sets(4))
    half = erpkit.Waveform.combine("half", [(0.5, plain)])
    first, second = (Detect().measure(waveform).arrays for waveform in (plain, half))
    np.testing.assert_array_equal(first["p"], second["p"])
    np.testing.assert_allclose(second["mean"], half.evoked.data * 1e6, atol=1e-5)


def test_designs_that_cannot_be_permuted_give_a_reason_and_no_number():
    a, b = two_sets(25)
    x, y, z = (people.waveform(trials) for trials in (a, b[:80], b[80:]))
    combine, broken = erpkit.Waveform.combine, a.copy()
    broken[3, 30] = np.nan
    for waveform, reason in [
        (combine("three", [(0.5, y), (0.5, z), (-1, x)]), 'not of the form "a - b"'),
        (combine("sum", [(0.5, y), (0.5, z)]), 'not of the form "a - b"'),
        (combine("uneven", [(2, x), (-1, y)]), 'not of the form "a - b"'),
        (x.evoked, "only averages"),
        (people.waveform(a[:5]), "too few trials (5)"),
        (people.contrast(a[:3], b[:3]), "too few trials (3 and 3)"),
        (people.contrast(a[:1], b), "too few trials (1 and 170)"),
        (people.contrast(a * 0, b), "do not vary"),
        (people.contrast(broken, b), "missing"),
    ]:
        table = measured(waveform)
        assert table["value"].isna().all()
        assert table["note"].str.contains(reason, regex=False).all()


def test_six_trials_can_reach_alpha_and_no_less_than_their_exact_p():
    trials = people.noise(np.random.default_rng(0), 6) + 500 * people.RESPONSE
    p = measured(people.waveform(trials), permutations=20_000)["value"]["p_value"]
    assert p == pytest.approx(2 / 2**6, abs=0.004)


def test_a_sample_without_variance_is_never_significant():
    trials = two_sets(25)[0]
    trials[:, 0] = 1e-15
    p = Detect().measure(people.waveform(trials)).arrays["p"][0]
    assert (p[0], p.min()) == (1, 1 / 1001)


def test_a_condition_without_a_baseline_is_noted():
    trials = two_sets()[0]
    assert "no baseline" in measured(people.waveform(trials, baseline=None))["note"]["p_value"]
    assert measured(people.waveform(trials))["note"]["p_value"] == ""


def test_too_few_permutations_for_alpha_are_refused():
    with pytest.raises(ValueError, match="can never reach alpha"):
        Detect(alpha=0.001, permutations=500)


def test_a_study_tests_pairs_by_sign_and_refuses_shared_trials(tmp_path):
    raw = synthetic.recording("1 1 2 " * 12)
    results = synthetic.run(
        tmp_path,
        raw,
        conditions={"a": 1, "b": 2, "all": [1, 2], "running": {"events": 1, "mean_of": 2}},
        contrasts={
            "overlap": "b - all",
            "smoothed": "b - running",
            "pairs": {"of": "b", "minus": "a", "paired": 1},
        },
        features={"found": {"use": "detect", "channels": ["Cz"], "permutations": 10_000}},
    )
    p = results.features.query("measure == 'p_value'").set_index("waveform")
    assert p["value"].isna().to_dict() == {"overlap": True, "smoothed": True, "pairs": False}
    assert p["note"][["overlap", "smoothed"]].str.contains("more than once").all()
    onsets = np.arange(3, 37, 3)
    pairs = synthetic.trials(raw, onsets) - synthetic.trials(raw, onsets - 1)
    exact = mne.stats.permutation_t_test(pairs[:, raw.ch_names.index("Cz")], "all", verbose="error")
    assert p["value"]["pairs"] == pytest.approx(exact[1].min(), abs=0.02)


@pytest.fixture(scope="module")
def oddball(data):
    return mne.read_epochs(data / "visual-oddball" / "oddball-epo.fif", verbose="error")


@pytest.mark.parametrize("test", TESTS)
def test_the_real_p300_is_found_at_pz_whatever_else_is_tested(oddball, test):
    target, standard = (erpkit.Waveform.from_mne(oddball[name]) for name in ("target", "standard"))
    waveform = erpkit.Waveform.combine("p300", [(1, target), (-1, standard)])
    alone, second = (
        Detect(test=test, channels=channels, window=(0.25, 0.5)).measure(waveform).arrays
        for channels in (["Pz"], ["Fz", "Pz"])
    )
    assert alone["significant"].any()
    assert (alone["mean"][alone["significant"]] > 0).all()
    np.testing.assert_array_equal(alone["p"][0], second["p"][1])


def test_shuffled_real_labels_give_a_response_about_one_time_in_twenty(oddball):
    trials = oddball.get_data("Pz", tmin=0.25, tmax=0.5)[:, 0] * 1e6
    rng = np.random.default_rng(0)
    draws = (permutation.arrangements([106, 106], 99, rng) for _ in range(200))
    p = [permutation.max_t(np.split(rng.permutation(trials), 2), d).min() for d in draws]
    low, high = stats.binom.interval(0.99, 200, 0.05)
    assert low <= np.sum(np.array(p) <= 0.05) <= high


@pytest.mark.parametrize("test", TESTS)
def test_polarity_counts_a_deflection_of_that_sign_only(test):
    a, b = two_sets()
    a = a + 60 * (np.abs(np.arange(a.shape[1]) - 45) < 8)
    for sign, other, sides in ("positive", "negative", (a, b)), ("negative", "positive", (b, a)):
        found = {
            polarity: measured(people.contrast(*sides), test=test, polarity=polarity)["value"]
            for polarity in ("either", sign, other)
        }
        assert found[sign]["p_value"] == found["either"]["p_value"] < 0.01
        assert found[other]["detected"] == 0
