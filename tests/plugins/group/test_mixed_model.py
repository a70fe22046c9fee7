from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import ttest_ind
from statsmodels.regression.mixed_linear_model import MixedLM

import erpkit
from erpkit_group import Describe, MixedModel, RmAnova, TTest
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
    for column, wanted in {
        "estimate": theirs.params,
        "se": theirs.bse,
        "p_wald": theirs.pvalues,
    }.items():
        assert_allclose(rows[column], wanted[rows.index], rtol=2e-3)
    assert_allclose(ours.more["variances"].sd ** 2, [theirs.cov_re.iloc[0, 0], theirs.scale], 2e-3)
    assert rows.df2.to_dict() == {"a": 8, "group": 11, "age": 11, "a:group": 8, "a:age": 8}
    assert "Kept with missing cells: 1, 10, 4" in rows.note["a"]


@pytest.mark.parametrize("scale", [1e-7, 1e4])
def test_a_complete_design_gives_the_anova_in_any_unit_and_names_stay_text(scale):
    name = "print('a') + C(b)"
    table = simulated(10, 2, 3, slopes=2, offsets=200).rename(columns={"a": name})
    table["value"] *= scale
    ours = MixedModel(within=[name, "b"]).apply(table)
    theirs = RmAnova(within=[name, "b"]).apply(table).table.set_index("effect")
    columns = ["F", "df1", "df2", "p"]
    assert_allclose(ours.table[columns], theirs.loc[ours.table.effect, columns], rtol=2e-3)
    assert_allclose(ours.more["means"]["mean"], table.groupby([name, "b"]).value.mean())


def test_a_boundary_fit_is_reported_and_equals_least_squares():
    table = simulated(offsets=0)
    table["value"] -= 0.8 * table.groupby("subject").value.transform("mean")
    method = MixedModel(within="a")
    row = method.apply(table).table.iloc[0]
    assert_allclose(row.se, smf.ols("value ~ a", table).fit().bse["a"], rtol=1e-3)
    assert "zero variance was estimated for subject" in row.note
    assert method.prose(row).endswith("(boundary fit)")


def test_a_fit_that_does_not_converge_warns_and_gives_no_number(monkeypatch):
    fit = MixedLM.fit
    monkeypatch.setattr(MixedLM, "fit", lambda model, *_, **__: fit(model, method="nm", maxiter=1))
    with pytest.warns(UserWarning, match="did not converge"):
        row = MixedModel(within="a").apply(simulated()).table.iloc[0]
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
