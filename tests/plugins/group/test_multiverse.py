"""The statistic multiverse on simulated tables, against literal loops over SciPy's tests."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
from erpkit_group import Multiverse, max_t

CHOICES = ["a", "b"]
VARIANTS = list(product("xyz", "uv"))


def simulated(n=8, effect=1.0, seed=0, missing=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=n) + 0.6 * rng.normal(size=(6, n)) + effect * np.c_[0.5:2:6j]
    values[range(missing), range(missing)] = np.nan
    return values


def long(values, **columns):
    rows = [
        {"subject": f"{s:02}", "a": a, "b": b, "value": value, "unit": "uV"}
        for (a, b), own in zip(VARIANTS, values, strict=True)
        for s, value in enumerate(own)
    ]
    return pd.DataFrame(rows).assign(**columns)


def grouped(values, size):
    return long(values, group=lambda t: np.where(t["subject"].astype(int) < size, "g", "h"))


def joint_of(table, **settings):
    (row,) = Multiverse(**settings).apply(table, CHOICES).more["joint"].to_dict("records")
    return row


def literal(observed, null):
    """Westfall and Young's step-down, one variant at a time. `null` has the observed row too."""
    adjusted, left, last = np.empty(len(observed)), list(np.argsort(-abs(observed))), 0
    while left:
        maxima = abs(null[:, left]).max(axis=1)
        last = max(last, np.mean(maxima >= abs(observed[left[0]]) - 1e-10))
        adjusted[left.pop(0)] = last
    return adjusted, np.mean(abs(null.mean(axis=1)) >= abs(observed.mean()) - 1e-10)


@pytest.mark.parametrize("missing", [0, 3])
def test_sign_flips_equal_the_literal_loop(missing, monkeypatch):
    monkeypatch.setattr(max_t, "BLOCK", 60)
    values = simulated(missing=missing)
    signs = np.array(list(product([1, -1], repeat=8)))
    null = np.transpose(
        [stats.ttest_1samp((signs * (v - 0.3))[:, np.isfinite(v)], 0, axis=1)[0] for v in values]
    )
    adjusted, p = literal(null[0], null)
    outcome = Multiverse(mu=0.3).apply(long(values), CHOICES)
    np.testing.assert_allclose(outcome.table["t"], null[0])
    np.testing.assert_allclose(outcome.table["p_adjusted"], adjusted)
    assert len(set(adjusted)) > 2
    assert outcome.more["joint"].loc[0, ["p", "n_permutations", "exact"]].tolist() == [p, 128, True]
    np.testing.assert_array_equal(outcome.arrays["values_0"], values)
    assert outcome.table["note"][1] == "Left out for a missing value: 01." * bool(missing)


@pytest.mark.parametrize(("size", "missing"), [(4, 0), (5, 0), (5, 3)])
def test_permuted_groups_equal_the_literal_loop(size, missing):
    values = simulated(10, missing=missing)
    values[:, :size] += np.c_[0:3:6j]
    shifted = values - 0.5 * (np.arange(10) < size)
    first = np.array(list(combinations(range(10), size)))
    second = np.array([np.setdiff1d(range(10), own) for own in first])
    found = stats.mstats.ttest_ind(
        *(np.ma.masked_invalid(shifted[:, own]) for own in (first, second)), axis=2, equal_var=False
    )
    null = np.array(np.sign(found.statistic) * stats.norm.isf(found.pvalue / 2)).T
    adjusted, p = literal(null[0], null)
    outcome = Multiverse(between="group", mu=0.5).apply(grouped(values, size), CHOICES)
    np.testing.assert_allclose(outcome.table["p"], found.pvalue[:, 0])
    np.testing.assert_allclose(outcome.table["p_adjusted"], adjusted)
    assert outcome.more["joint"]["p"][0] == pytest.approx(p)
    assert list(outcome.arrays["groups_0"]) == ["g"] * size + ["h"] * (10 - size)


def test_z_has_the_tail_area_of_t():
    t, df = np.meshgrid(np.geomspace(0.01, 30, 60), np.geomspace(1, 300, 60))
    np.testing.assert_allclose(max_t.t_to_z(-t, df), stats.norm.ppf(stats.t.sf(t, df)), atol=2e-3)


@pytest.mark.parametrize("between", [None, "group"])
def test_random_patterns_approach_the_exact_p(between):
    table = grouped(simulated(14, effect=0.3), 6)
    exact = joint_of(table, between=between, permutations=10_000)
    drawn = joint_of(table, between=between, permutations=3000)
    assert (exact["exact"], drawn["exact"], drawn["n_permutations"]) == (True, False, 3000)
    assert drawn["p"] == pytest.approx(exact["p"], abs=0.03)


def test_each_pair_of_levels_is_a_test_of_the_differences():
    own = {level: simulated(seed=seed, missing=seed) for seed, level in enumerate("pqr")}
    table = pd.concat(long(values, waveform=level) for level, values in own.items())
    paired = Multiverse(within="waveform").apply(table, [*CHOICES, "waveform"])
    plain = Multiverse().apply(long(own["q"] - own["r"]), CHOICES)
    assert paired.more["joint"].loc[2, ["test", "of", "minus"]].tolist() == [2, "q", "r"]
    columns = ["n", "mean", "d", "p", "p_adjusted"]
    np.testing.assert_allclose(paired.table.query("test == 2")[columns], plain.table[columns])
    np.testing.assert_array_equal(paired.arrays["values_2"], own["q"] - own["r"])


def test_correction_adjusts_the_joint_tests_and_their_verdicts():
    table = pd.concat(long(simulated(6, effect=9), channel=name) for name in ("Cz", "Pz"))
    plain = Multiverse().apply(table, [*CHOICES, "channel"])
    holm = Multiverse(correction="holm").apply(table, [*CHOICES, "channel"])
    pd.testing.assert_frame_equal(plain.table, holm.table)
    assert list(holm.more["joint"]["p_adjusted"]) == [2 / 32, 2 / 32]
    assert "holds in all 6" in plain.more["joint"]["verdict"][1]
    assert "no clear evidence" in holm.more["joint"]["verdict"][1]


@pytest.mark.parametrize("absent", [[], [3]])
def test_a_share_is_what_least_squares_loses_without_the_choice(absent):
    table = long(simulated(12))
    for a, b in (VARIANTS[index] for index in absent):
        table = table[(table["a"] != a) | (table["b"] != b)]
    outcome = Multiverse().apply(table, CHOICES)
    for name in ("mean", "d"):
        y = outcome.table[name] - outcome.table[name].mean()

        def left(choices, y=y):
            x = pd.get_dummies(outcome.table[choices]).to_numpy(float)
            return np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2) / np.sum(y**2)

        known = [left(["b"]) - left(CHOICES), left(["a"]) - left(CHOICES), left(CHOICES)]
        np.testing.assert_allclose(outcome.more["shares"][f"share_of_{name}"], known, atol=1e-9)
    assert ("combinations" in outcome.more["joint"]["note"][0]) == bool(absent)


def test_the_intervals_of_shares_equal_a_literal_bootstrap():
    values = simulated(20)
    means = values[:, np.random.default_rng(1).integers(20, size=(4000, 20))].mean(axis=2)
    of_a = means.reshape(3, 2, -1).mean(axis=1).var(axis=0) / means.var(axis=0)
    row = Multiverse().apply(long(values), CHOICES).more["shares"].iloc[0]
    found = [row["share_of_mean_low"], row["share_of_mean_high"]]
    assert found == pytest.approx(np.percentile(of_a, [2.5, 97.5]), abs=0.03)


def test_different_units_have_no_range_no_share_of_the_mean_and_no_mu():
    table = long(simulated(), unit=lambda t: np.where(t["b"] == "u", "uV", "uV*ms"))
    outcome = Multiverse().apply(table, CHOICES)
    assert outcome.more["joint"][["lowest_mean", "highest_mean"]].isna().all(axis=None)
    assert outcome.more["shares"]["share_of_mean"].isna().all()
    assert outcome.more["shares"]["share_of_d"].sum() == pytest.approx(1)
    with pytest.raises(erpkit.StudyError, match="different units"):
        joint_of(table, mu=1)


def test_the_verdict_names_what_stands_in_its_way():
    assert "too few subjects" in joint_of(long(simulated(5, effect=9)))["verdict"]
    assert "holds in all" in joint_of(long(simulated(6, effect=9)))["verdict"]
    opposed = simulated(effect=9)[:1] * np.c_[[1, -1] * 3]
    verdict = joint_of(long(opposed))["verdict"]
    assert "no clear evidence" in verdict
    assert "3 positive, 3 negative" in verdict
    assert "No variant could be tested" in joint_of(long(np.ones((6, 8))))["verdict"]
    assert "fewer than two levels" in joint_of(grouped(opposed, 0), between="group")["verdict"]
    values = simulated(20, effect=0)
    values[:, :6] *= 3
    assert "both size and variance" in joint_of(grouped(values, 6), between="group")["verdict"]
    assert "both size" not in joint_of(grouped(values, 10), between="group")["verdict"]


def test_a_variant_without_values_does_not_count():
    values = simulated()
    values[0] = np.nan
    found, without = joint_of(long(values)), joint_of(long(values).dropna())
    assert (found["n_variants"], found["p"]) == (5, without["p"])
    assert "1 of 6 variants could not be tested" in found["note"]


def test_what_a_measure_declares_is_honoured():
    values = simulated()
    table = grouped(values, 4).assign(n_trials=lambda t: np.where(t["group"] == "g", 40, 160))
    table.attrs["under_noise"] = erpkit.UnderNoise(value=0.5)
    assert joint_of(table)["mean_t"] == joint_of(long(values), mu=0.5)["mean_t"]
    table.attrs["under_noise"] = erpkit.UnderNoise(biased=True)
    found = joint_of(table)
    assert found["verdict"].startswith("There is no verdict")
    assert np.isnan([found["p"], found["n_significant"]]).all()
    assert "40 against 160" in joint_of(table, between="group")["verdict"]
