from itertools import combinations, product

import numpy as np
import pandas as pd
import pingouin
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import AnovaRM

import erpkit
from erpkit_group import RmAnova
from erpkit_group.tukey import tukey_p


def simulated(*shape):
    rng = np.random.default_rng(shape)
    noise = rng.normal(size=shape) * rng.uniform(0.5, 2, shape[1:])
    return (
        noise + rng.normal(size=shape[1:]) / 2 + rng.normal(size=shape[:1] + (1,) * len(shape[1:]))
    )


def long(values):
    names = list("abc"[: values.ndim - 1])
    rows = [
        (f"{s:02}", *(f"{name}{i}" for name, i in zip(names, cell, strict=True)), value, "uV")
        for (s, *cell), value in np.ndenumerate(values)
    ]
    return pd.DataFrame(rows, columns=["subject", *names, "value", "unit"])


def run(values, **settings):
    return RmAnova(within=list("abc"[: values.ndim - 1]), **settings).apply(long(values))


def test_the_novelty_p3_depends_on_the_reference(expected):
    table = pd.read_csv(expected / "novelty-adults.tsv", sep="\t", dtype={"subject": str})
    method = RmAnova(within="reference")
    row = method.apply(table.rename(columns={"mean_amplitude_uv": "value"})).table.iloc[0]
    assert (row.df1, row.df2, row.n) == (2, 62, 32)
    assert pytest.approx(147.830, abs=5e-4) == row.F
    assert_allclose([row.epsilon, row.eta_p2, row.eta_g2], [0.5009, 0.8267, 0.2524], atol=5e-5)
    assert method.prose(row) == "F(1.00, 31.05) = 147.83, p < .001, ε = .50, η²p = .83"


@pytest.mark.filterwarnings("ignore:Epsilon values")
@pytest.mark.parametrize("shape", [(12, 3), (9, 5), (10, 2, 3), (14, 3, 4), (40, 3, 3)])
def test_one_and_two_factors_match_pingouin(shape):
    values = simulated(*shape)
    ours = run(values).table
    settings = {"dv": "value", "within": list("ab"[: len(shape) - 1]), "subject": "subject"}
    for size, column in (("np2", "eta_p2"), ("ng2", "eta_g2")):
        theirs = pingouin.rm_anova(long(values), **settings, correction=True, effsize=size)
        theirs = theirs.rename(columns=lambda name: name.replace("-", "_"))
        assert_allclose(
            ours[["F", "df1", "df2", "p", "epsilon", "p_gg", column]],
            theirs[["F", "ddof1", "ddof2", "p_unc", "eps", "p_GG_corr", size]],
            rtol=1e-9,
        )


@pytest.mark.parametrize("shape", [(6, 2, 3, 3), (15, 3, 2, 4)])
def test_three_factors_match_the_literal_sums_of_squares_and_statsmodels(shape):
    values = simulated(*shape)
    terms = {}
    for size in range(5):
        for axes in combinations(range(4), size):
            mean = values.mean(axis=tuple(set(range(4)) - set(axes)), keepdims=True)
            lower = sum(term for key, term in terms.items() if set(key) < set(axes))
            terms[axes] = np.broadcast_to(mean, shape) - lower
    ss = {axes: np.sum(term**2) for axes, term in terms.items()}
    errors = sum(value for axes, value in ss.items() if 0 in axes)
    ours = run(values).table.set_index("effect")
    theirs = AnovaRM(long(values), "value", "subject", list("abc")).fit().anova_table
    assert_allclose(ours.loc[theirs.index, ["F", "df1", "df2", "p"]], theirs, rtol=1e-9)
    for name, row in ours.iterrows():
        axes = tuple(" abc".index(factor) for factor in name.split(":"))
        effect, error = ss[axes], ss[0, *axes]
        covariance = np.cov(terms[0, *axes].reshape(shape[0], -1).T)
        epsilon = np.trace(covariance) ** 2 / (row.df1 * np.sum(covariance**2))
        assert_allclose(
            [row.F, row.eta_p2, row.eta_g2, row.epsilon],
            [
                effect / error * (shape[0] - 1),
                effect / (effect + error),
                effect / (effect + errors),
                epsilon,
            ],
            rtol=1e-9,
        )


@pytest.mark.parametrize("levels", [3, 5])
def test_mauchly_hotelling_and_shapiro_match_other_libraries(levels):
    values = simulated(14, levels)
    outcome = run(values)
    row = outcome.table.iloc[0]
    mauchly = pingouin.sphericity(pd.DataFrame(values))
    assert row.mauchly_w == pytest.approx(mauchly.W)
    assert row.mauchly_p == pytest.approx(mauchly.pval, rel=1e-9 if levels == 3 else 2e-3)
    hotelling = pingouin.multivariate_ttest(np.diff(values)).iloc[0]
    assert_allclose(
        [row.F_multivariate, row.df2_multivariate, row.p_multivariate],
        [hotelling.F, hotelling.df2, hotelling.pval],
    )
    assert_allclose(outcome.more["normality"][["W", "p"]], [stats.shapiro(v) for v in values.T])


def test_marginal_means_match_pandas():
    values = simulated(8, 2, 3)
    for effect, ours in run(values).more["means"].groupby("effect"):
        factors = effect.split(":")
        means = long(values).groupby(["subject", *factors])["value"].mean()
        assert_allclose(ours[["mean", "se"]], means.groupby(factors).agg(["mean", "sem"]))
        assert set(ours.unit) == {"uV"}


@pytest.mark.parametrize("posthoc", ["bonferroni", "holm", "tukey"])
def test_each_family_of_pairs_is_adjusted_on_its_own(posthoc):
    values = simulated(10, 3, 2, 4)
    pairs = run(values, posthoc=posthoc).more["posthoc"]
    families = {
        ("a", "a", ""): values.mean(axis=(2, 3)),
        ("a:c", "c", "a = a1"): values[:, 1].mean(axis=1),
        ("a:b:c", "a", "b = b1, c = c2"): values[:, :, 1, 2],
    }
    for key, cells in families.items():
        ours = pairs.groupby(["effect", "factor", "at"]).get_group(key)
        first, second = np.triu_indices(cells.shape[1], 1)
        assert list(ours["minus"]) == [f"{key[1]}{i}" for i in second]
        t, p = stats.ttest_rel(cells[:, first], cells[:, second])
        if posthoc == "tukey":
            adjusted = stats.studentized_range.sf(np.sqrt(2) * abs(t), cells.shape[1], 9)
        else:
            adjusted = pingouin.multicomp(p, method=posthoc)[1]
        assert_allclose(ours[["t", "p", "p_adjusted"]].T, [t, p, adjusted], rtol=1e-6)


def test_tukey_p_matches_scipy():
    for t, k, df in product([0.3, 2.5, 6], [3, 9, 64], [1, 4, 31, 500]):
        theirs = stats.studentized_range.sf(np.sqrt(2) * t, k, df)
        assert tukey_p(t, k, df) == pytest.approx(theirs, rel=1e-5, abs=1e-10)


def test_tukey_p_of_two_means_is_the_t_test_far_into_the_tail():
    for t, df in product([0, 1, 12, 30, 1e4], [1, 2, 11, 31, 200]):
        assert_allclose(tukey_p(t, 2, df), 2 * stats.t.sf(t, df), rtol=1e-6, atol=1e-200)


def test_a_subject_with_a_missing_cell_is_left_out_and_named():
    values = simulated(9, 2, 3)
    table = long(values).drop(index=0)
    table.loc[7, "value"] = np.nan
    outcome = RmAnova(within=["a", "b"]).apply(table)
    assert_allclose(outcome.table.F, run(values[2:]).table.F)
    assert set(outcome.table.note) == {"Left out for a missing cell: 00, 01."}
    assert outcome.more["posthoc"].of.iloc[0] == "a0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (simulated(1, 3), "Too few"),
        (simulated(6, 1), "one level"),
        (np.zeros((6, 3)), "no error variance"),
        (simulated(6, 1) + np.array([0, 0.1, 0.7]), "no error variance"),
        (simulated(6, 1) * (1 + 1e-7 * simulated(6, 3)), "no error variance"),
        (simulated(6, 3) * 1e-15, "no error variance"),
        (simulated(6, 3) * [1, np.nan, 1], "No subject has a value for a1"),
    ],
)
def test_an_impossible_test_gives_a_reason_and_no_number(values, reason):
    outcome = run(values, correction="holm", posthoc="tukey")
    row = outcome.table.iloc[0]
    assert row[["F", "p", "p_gg", "p_adjusted", "epsilon", "eta_p2"]].isna().all()
    assert reason in RmAnova(within="a").prose(row)
    assert outcome.more["posthoc"].p.isna().all()


def test_effects_and_pairs_with_variance_survive_those_without():
    one_way = simulated(8, 3)
    for copies in (1, 2):
        table = run(one_way[:, :, None] + 1e-15 * simulated(8, 3, copies)).table
        assert_allclose(table.F, [run(one_way).table.F[0], np.nan, np.nan])
    values = simulated(8, 2, 3)
    values[:, 0] = values[:, 0, :1] + 1e-15 * simulated(8, 3)
    pairs = run(values).more["posthoc"]
    assert list(pairs.p.isna()) == list(pairs["at"] == "a = a0") == list(pairs.note != "")


@pytest.mark.parametrize("values", [simulated(3, 4), simulated(9, 2)[:, [0, 1, 1]]])
def test_a_singular_covariance_gives_only_the_univariate_test(values):
    row = run(values).table.iloc[0]
    assert 0 < row.p_gg < 1
    assert np.isnan([row.F_multivariate, row.mauchly_p]).all()
    assert "multivariate" in row.note


def test_names_row_order_and_scale_do_not_change_the_result():
    values = simulated(8, 2, 3)
    table = long(values * 1e-13).assign(unit="T").sample(frac=1, random_state=0)
    table["a"] = table["a"].map({"a0": "<b>:1", "a1": "=1 - 2"})
    names = {"a": "C", "b": "subject's tone (µs)"}
    ours = RmAnova(within=list(names.values())).apply(table.rename(columns=names)).table
    assert_allclose(ours.F, run(values).table.F)
    assert ours.effect[2] == "C:subject's tone (µs)"


def test_nothing_is_averaged_or_mixed_silently():
    table = long(simulated(8, 2, 3))
    with pytest.raises(erpkit.StudyError, match="more than one value"):
        RmAnova(within="a").apply(table)
    table.loc[table.a == "a0", "unit"] = "fT"
    assert "different units" in RmAnova(within=["a", "b"]).apply(table).table.note[0]


def test_a_group_is_not_a_within_factor():
    with pytest.raises(erpkit.StudyError, match="between"):
        RmAnova(within="group").check_columns(["waveform"], ["group"])


def test_prose_has_no_epsilon_for_two_levels_and_shows_the_adjusted_p():
    row = {"F": 5.0, "df1": 1, "df2": 11, "epsilon": 1, "p": 0.047, "p_adjusted": 1, "eta_p2": 0.31}
    text = "F(1, 11) = 5.00, p = .047, adjusted p > .999, η²p = .31"
    assert RmAnova(within="a").prose(row) == text
