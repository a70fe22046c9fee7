from __future__ import annotations

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import ttest_ind, ttest_rel

import erpkit
from erpkit_group import Describe, MixedModel, RmAnova, TTest, mixed_reml
from erpkit_group.samples import adjusted


def simulated(n=14, a=2, b=1, slopes=0.0, offsets=2.0, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(product(range(n), range(a), range(b)), columns=["subject", "a", "b"])
    s = table.subject
    value = rng.normal(size=len(table)) + offsets * rng.normal(size=n)[s] + table.a
    value += slopes * (rng.normal(size=(n, a))[s, table.a] + rng.normal(size=(n, b))[s, table.b])
    return table.assign(value=value, group=np.where(s < 6, "x", "y"), age=rng.normal(30, 5, n)[s])


def test_with_groups_a_covariate_and_gaps_it_matches_statsmodels_formula():
    table = simulated().drop([3, 8, 20])
    ours = MixedModel(within="a", between="group", covariates="age").apply(table)
    coded = table.assign(
        a=0.5 - table.a,
        group=(table.group == "x") - 0.5,
        age=table.age - table.groupby("subject").age.first().mean(),
    )
    theirs = smf.mixedlm("value ~ a * (group + age)", coded, groups="subject").fit()
    rows = ours.table.set_index("effect")
    assert set(rows.index) == {"a", "group", "age", "a:group", "a:age"}
    assert_allclose(rows.estimate, theirs.params[rows.index], rtol=2e-3)
    x, same = theirs.model.exog, np.equal.outer(*[coded.subject.to_numpy()] * 2)
    v = theirs.cov_re.iloc[0, 0] * same + theirs.scale * np.eye(len(x))
    se = np.sqrt(np.diag(np.linalg.inv(x.T @ np.linalg.solve(v, x))))
    assert_allclose(rows.se, pd.Series(se, theirs.fe_params.index)[rows.index], rtol=2e-3)
    assert_allclose(ours.more["variances"].sd ** 2, [theirs.cov_re.iloc[0, 0], theirs.scale], 2e-3)
    assert_allclose(rows.df2[["a", "group", "age", "a:group", "a:age"]], [8, 11, 11, 8, 8], 0.02)
    assert "Kept with missing cells: 1, 10, 4" in rows.note["a"]


@pytest.mark.parametrize("scale", [1e-7, 1e4])
def test_a_complete_design_gives_the_anova_in_any_unit_and_names_stay_text(scale):
    name = "print('a') + C(b)"
    table = simulated(10, 2, 3, slopes=2, offsets=200).rename(columns={"a": name})
    table["value"] *= scale
    ours = MixedModel(within=[name, "b"]).apply(table)
    theirs = RmAnova(within=[name, "b"]).apply(table).table.set_index("effect")
    assert_allclose(ours.table[["F", "p"]], theirs.loc[ours.table.effect, ["F", "p_gg"]], rtol=1e-6)
    assert_allclose(ours.more["means"]["mean"], table.groupby([name, "b"]).value.mean())


def test_unequal_groups_without_sphericity_match_afex(expected):
    table = pd.read_csv(expected / "statistics/anova-input.tsv", sep="\t")
    theirs = pd.read_csv(expected / "statistics/anova-effects.tsv", sep="\t")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups differ")
        ours = MixedModel(within=["channel", "waveform"], between="group").apply(table).table
    ours.index = [":".join(sorted(effect.split(":"))) for effect in ours.effect]
    ours = ours.loc[[":".join(sorted(effect.split(":"))) for effect in theirs.effect]]
    assert_allclose(ours[["F", "p"]], theirs[["F", "p_gg"]], rtol=1e-8)
    assert_allclose(ours[["df1", "df2"]], theirs[["df1", "df2"]].mul(theirs.epsilon, axis=0), 1e-8)


def test_only_groups_that_differ_in_both_size_and_variance_get_a_warning():
    table = simulated(30, a=1).assign(value=np.tile([-1.0, 1.0], 15))
    noisy = table.assign(value=table.value * np.where(table.subject < 6, 3, 1))
    method = MixedModel(between="group")
    with pytest.warns(UserWarning, match="both size and variance"):
        row = method.apply(noisy).table.iloc[0]
    assert "both size and variance" in method.prose(row)
    for calm in (table, noisy.query("subject < 12")):
        assert "variance" not in method.apply(calm).table.note[0]


def test_a_negative_subject_variance_is_reported_and_errors_are_not_pooled():
    table = simulated(offsets=0)
    table["value"] -= 0.8 * table.groupby("subject").value.transform("mean")
    method = MixedModel(within="a")
    row = method.apply(table).table.iloc[0]
    assert_allclose(row.p, ttest_rel(table.value[::2], table.value[1::2]).pvalue)
    assert "zero variance was estimated for subject" in row.note
    assert method.prose(row).endswith("(boundary fit)")


def test_a_fit_that_does_not_converge_warns_and_gives_no_number(monkeypatch):
    monkeypatch.setattr(mixed_reml, "MOST_STEPS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        row = MixedModel(within="a").apply(simulated().drop([3])).table.iloc[0]
    assert np.isnan(row.p)


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (simulated().query("subject in (0, 1, 7, 8)"), "Too few subjects"),
        (simulated(7), "each group needs 2"),
        (simulated().assign(value=np.nan), "Too few subjects"),
        (simulated().assign(value=0.1), "no variance"),
        (simulated().eval("value = subject ** 2 + a").drop([3]), "no variance"),
        (simulated().assign(age=0.1), "cannot be told apart"),
        (simulated().query("a == subject % 2"), "enough of the cells"),
    ],
)
def test_an_impossible_design_gives_a_reason_and_no_number(table, reason):
    method = MixedModel(within="a", between="group", covariates="age")
    row = method.apply(table).table.iloc[0]
    assert row[["F", "p", "estimate"]].isna().all()
    assert reason in method.prose(row)


def test_without_within_factors_it_is_ancova():
    table = simulated(a=1)
    ours = MixedModel(between="group", covariates="age").apply(table).table
    assert_allclose(ours.p, smf.ols("value ~ group + age", table).fit().pvalues[1:])


def test_t_tests_with_a_covariate_match_regression():
    table = simulated(a=1)
    table.loc[13, "age"] = np.nan
    ours = TTest(between="group", covariates="age").apply(table)
    theirs = smf.ols("value ~ group + age", table).fit(cov_type="HC2")
    assert_allclose([-ours.table.t[0], ours.more["slopes"].t[0]], theirs.tvalues[1:])
    assert "missing covariate: 13" in ours.table.note[0]
    pairs = simulated()
    wide = pairs[pairs.a == 0].assign(value=-pairs.value.diff().to_numpy()[1::2])
    ours = TTest(within="a", covariates="age").apply(pairs)
    theirs = smf.ols("value ~ center(age)", wide).fit()
    assert_allclose([ours.table.p[0], ours.more["slopes"].p[0]], theirs.pvalues)


def test_adjusting_for_nothing_is_welchs_test():
    values, first = simulated(a=1).value.to_numpy(), np.arange(14) < 4
    (ours,) = adjusted(values, np.empty((14, 0)), first)
    theirs = ttest_ind(values[first], values[~first], equal_var=False)
    assert_allclose([ours["df"], ours["p"]], [theirs.df, theirs.pvalue])


def test_describe_summarises_a_covariate_in_each_group():
    table = simulated(a=1)
    ours = Describe(between="group", covariates="age").apply(table).more["covariates"]
    theirs = [[g.age.mean(), g.age.std(), g.age.corr(g.value)] for _, g in table.groupby("group")]
    assert_allclose(ours[["mean", "sd", "r"]], theirs)


@pytest.mark.parametrize("method", [MixedModel, TTest, Describe])
def test_a_covariate_of_text_is_an_error(method):
    with pytest.raises(erpkit.StudyError, match="'x', which is not a number"):
        method(covariates="group").apply(simulated(a=1))


def test_a_study_takes_groups_and_covariates_from_its_participants(group_study):
    rows = group_study.statistics["model"].set_index("effect")
    assert rows.contrast["tone:channel"] == "(a − b) × (Cz − Pz)"
    assert rows.ci_low["tone:channel"] < 8 < rows.ci_high["tone:channel"]
    assert "missing group or covariate: 11" in rows.note["Age"]
