from __future__ import annotations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.weightstats import ttost_ind

import synthetic
from erpkit_group import Correlation, TTest

X, Y = np.random.default_rng(0).normal(size=(2, 15))


def long(values, **columns):
    return pd.DataFrame({"subject": range(len(values)), "value": values} | columns)


def test_correlations_match_scipy():
    row = Correlation(against="age").apply(long(Y, age=X)).table.iloc[0]
    theirs = stats.pearsonr(X, Y)
    assert_allclose(
        [row.r, row.p, row.ci_low, row.ci_high], [*theirs, *theirs.confidence_interval()]
    )
    ranks = Correlation(against="age", method="spearman")
    row = ranks.apply(long(Y, age=X.round())).table.iloc[0]
    assert_allclose([row.r, row.p], list(stats.spearmanr(X.round(), Y)))
    assert ranks.apply(long(X[:5], age=X[:5] ** 3)).table.p[0] == pytest.approx(2 / 120)


@pytest.mark.parametrize(("values", "why"), [(Y[:1], "Too few"), (0 * Y, "no variance")])
def test_too_few_subjects_or_no_variance_give_a_reason(values, why):
    table = long(values, age=X[: len(values)])
    for method, columns in [
        (Correlation(against="age"), ["r", "p"]),
        (TTest(bayes=True, equivalence=1), ["bf10", "p_equivalence"]),
    ]:
        row = method.apply(table).table.iloc[0]
        assert row[columns].isna().all()
        assert why in method.prose(row)


def test_bayes_factors_match_r(expected):
    data = pd.read_csv(expected / "statistics/bayes-input.tsv", sep="\t")
    theirs = pd.read_csv(expected / "statistics/bayes-factors.tsv", sep="\t")
    for case in theirs[theirs.scale < 1].itertuples():
        own = data[data.case == case.case]
        method = TTest(bayes=True, between="group" if case.n_b else None)
        assert_allclose(method.apply(own.assign(subject=own.index)).table.bf10, case.bf10, 1e-8)


def test_equivalence_matches_statsmodels_and_unequal_groups_warn_of_the_bayes_factor():
    table = long([*3 * X[:6], *Y], group=[*"a" * 6, *"b" * 15])
    method = TTest(between="group", mu=0.5, equivalence=2, bayes=True, correction="holm")
    row = method.apply(table).table.iloc[0]
    assert_allclose(row.p_equivalence, ttost_ind(3 * X[:6], Y, -1.5, 2.5, "unequal")[0])
    assert "both size and variance" in row.note
    assert "p_equivalence" not in TTest(correction="holm").apply(table).table


def test_a_study_pairs_measures_at_each_channel_and_draws_them(tmp_path):
    mean = {"use": "mean-amplitude", "channels": ["Cz", "Pz"]}
    results = synthetic.run(
        tmp_path,
        *(synthetic.recording(seed=seed) for seed in range(6)),
        conditions={"a": 1},
        features={"early": mean | {"window": [0, 0.1]}, "late": mean | {"window": [0.1, 0.2]}},
        statistics={
            "r": {"use": "correlation", "feature": "early", "against": {"feature": "late"}},
            "t": {"use": "t-test", "feature": "early", "bayes": True, "equivalence": 1},
            "m": {"use": "cluster-test", "method": "tfce"},
        },
    )
    wide = results.features.pivot(index="subject", columns=["feature", "channel"], values="value")
    for row in results.outcomes["r"].table.itertuples():
        assert_allclose(row.r, wide["early", row.channel].corr(wide["late", row.channel]))
    for name, method in results.study.statistics.items():
        assert list(method.figures(results, name))
