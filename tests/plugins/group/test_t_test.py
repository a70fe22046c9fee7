import numpy as np
import pandas as pd
import pingouin
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import erpkit
from erpkit_group import TTest

A, B, C = np.random.default_rng(0).normal([[1], [2], [4]], [[1], [3], [2]], (3, 10))


def long(**levels):
    rows = [
        (f"{s:02}", name, value, "uV")
        for name, row in levels.items()
        for s, value in enumerate(row)
    ]
    return pd.DataFrame(rows, columns=["subject", "level", "value", "unit"])


def agrees(row, theirs, d):
    assert_allclose(
        [row.t, row.df, row.p, row.ci_low, row.ci_high, row.d],
        [theirs.statistic, theirs.df, theirs.pvalue, *theirs.confidence_interval(), d],
    )


@pytest.mark.parametrize("mu", [0, 1.5])
def test_one_sample_matches_scipy(mu):
    row = TTest(mu=mu).apply(long(a=A)).table.iloc[0]
    agrees(row, stats.ttest_1samp(A, mu), (A.mean() - mu) / A.std(ddof=1))
    assert (row["mean"], row.n, row.unit) == (pytest.approx(A.mean()), 10, "uV")


def test_every_pair_is_tested_on_its_own_subjects_and_corrected():
    table = long(z=A, b=B, c=C).drop(index=0)
    rows = TTest(within=["level"], correction="holm").apply(table).table
    assert list(rows.of + rows.minus) == ["zb", "zc", "bc"]
    for (_, row), (x, y) in zip(
        rows.iterrows(), [(A[1:], B[1:]), (A[1:], C[1:]), (B, C)], strict=True
    ):
        agrees(row, stats.ttest_rel(x, y), np.mean(x - y) / np.std(x - y, ddof=1))
    assert list(rows.note) == ["Left out for a missing value: 00."] * 2 + [""]
    assert set(rows.n_tests) == {3}
    assert_allclose(rows.p_adjusted, pingouin.multicomp(rows.p.to_numpy(), method="holm")[1])


def test_where_sets_which_level_is_subtracted():
    row = TTest(within="level", where={"level": ["B", "a"]}).apply(long(a=A, b=B)).table.iloc[0]
    assert (row.of, row.minus, row["mean"]) == ("b", "a", pytest.approx(np.mean(B - A)))


@pytest.mark.parametrize(("first", "second", "none"), [("a", "b", ""), (2.0, 10.0, np.nan)])
def test_welch_matches_scipy_and_names_subjects_without_a_group(first, second, none):
    table = long(a=[*B, *A[:6], 9.0]).assign(group=[second] * 10 + [first] * 6 + [none])
    row = TTest(between="group").apply(table).table.iloc[0]
    agrees(row, stats.ttest_ind(A[:6], B, equal_var=False), pingouin.compute_effsize(A[:6], B))
    assert (row.of, row.minus) in [("a", "b"), ("2", "10")]
    assert (row.n, row.n_of, row.note) == (16, 6, "Left out for a missing group: 16.")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("settings", "table", "reason"),
    [
        ({}, long(a=[1.0, np.nan]), "Too few"),
        ({}, long(a=[0.1] * 7), "no variance"),
        ({}, long(a=A * 1e-15), "no variance"),
        ({"within": "level"}, long(a=A, b=A + 1e-8 * B), "no variance"),
        ({"within": "level"}, long(a=A), "fewer than two levels"),
        ({"between": "g"}, long(a=A).assign(g=[*"aaaaaaaaab"]), "Too few"),
        ({"between": "g"}, long(a=[1, 1, 2, 2]).assign(g=[*"aabb"]), "no variance"),
        ({"between": "g"}, long(a=A).assign(g=np.nan), "fewer than two levels"),
    ],
)
def test_an_impossible_test_gives_a_reason_and_no_number(settings, table, reason):
    row = TTest(**settings).apply(table).table.iloc[0]
    assert row[["t", "p", "d", "ci_low"]].isna().all()
    assert reason in TTest(**settings).prose(row)


def test_settings_that_confuse_within_and_between_are_refused():
    with pytest.raises(ValueError, match="not both"):
        TTest(within="reference", between="group")
    with pytest.raises(ValueError, match="rm-anova"):
        TTest(within=["reference", "electrodes"])
    for method in (TTest(within="group"), TTest(between="reference")):
        with pytest.raises(erpkit.StudyError, match="between"):
            method.check_columns(["reference"], ["group"])


def test_prose_says_what_was_subtracted():
    method = TTest(within="level")
    row = method.apply(long(a=[0, 0, 0], b=[1, 2, 3])).table.iloc[0]
    assert method.prose(row) == (
        "a − b: M = −2.00 µV, 95% CI [−4.48, 0.48], t(2) = −3.46, p = .074, dz = −2.00"
    )


@pytest.mark.parametrize(
    ("measure", "unit", "mu", "expected"),
    [
        ("peak_latency", "ms", 0, "p says nothing"),
        ("peak_amplitude", "uV", 0, "Noise has peaks too"),
        ("peak_latency", "ms", 200, ""),
        ("mean_amplitude", "uV", 0, ""),
    ],
)
def test_a_measure_that_is_never_zero_gets_a_caution(measure, unit, mu, expected):
    note = TTest(mu=mu).test(long(a=A).assign(measure=measure, unit=unit))["note"].item()
    assert expected in note
    assert bool(note) == bool(expected)
