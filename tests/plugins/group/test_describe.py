import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from erpkit_group import Describe


def long(values, **columns):
    subjects = [f"{s:02}" for s in range(len(values))][::-1]
    return pd.DataFrame({"subject": subjects, "value": values, "unit": "ms", **columns})


def test_each_group_matches_pandas_and_scipy():
    values = np.random.default_rng(0).normal(300, 20, 24)
    table = long(values, sex=[*"mf"] * 12, age=[10.0, 10.0, 9.0] * 8)
    ours = Describe(between=["sex", "age"]).apply(table).table
    grouped = table.groupby(["sex", "age"])["value"]
    theirs = grouped.agg(["count", "mean", "std", "sem", "median", "min", "max"])
    assert list(ours.sex + ours.age) == ["f9", "f10", "m9", "m10"]
    assert_allclose(ours[["n", "mean", "sd", "se", "median", "min", "max"]], theirs)
    assert_allclose(ours.mean_over_sd, theirs["mean"] / theirs["std"])
    intervals = [stats.ttest_1samp(sample, 0).confidence_interval() for _, sample in grouped]
    assert_allclose(ours[["ci_low", "ci_high"]], intervals)


@pytest.mark.parametrize("none", ["", np.nan])
def test_subjects_without_a_value_or_a_group_are_named(none):
    method = Describe(between="group")
    rows = method.apply(long([1, 2, 3, np.nan, 5], group=[*"aaaa", none])).table
    assert list(rows.n) == [3, 1]
    assert "missing value: 01" in rows.note[0]
    assert "No group is given for 00" in rows.note[1]
    assert [method.prose(row) for row in rows.to_dict("records")] == [
        "group = a: M = 2.00 ms, SD = 1.00, 95% CI [−0.48, 4.48], n = 3",
        "group = n/a: M = 5.00 ms, n = 1",
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[np.nan], [3.0], [0.1] * 7])
def test_without_spread_there_is_no_ratio_or_interval(values):
    row = Describe().apply(long(values)).table.iloc[0]
    assert row[["mean_over_sd", "ci_low"]].isna().all()
    assert row.note
    assert_allclose(row["mean"], values[0])


def test_a_group_column_cannot_replace_a_result():
    with pytest.raises(ValueError, match="Rename"):
        Describe(between="sd")


def test_box_plots_show_every_subject_and_the_medians_of_the_table(group_study):
    (drawn,) = group_study.study.statistics["boxes"].figures(group_study, "boxes")
    drawn.figure.draw_without_rendering()
    (axes,) = drawn.figure.axes
    points = [line.get_ydata() for line in axes.lines if line.get_marker() == "o"]
    table = group_study.statistics["boxes"]
    assert_allclose(np.sort(np.concatenate(points)), np.sort(group_study.features["value"]))
    assert_allclose(sorted(map(np.median, points)), sorted(table["median"]))
    assert table.groupby("group")["n"].max().to_dict() == {"$a^$": 5, "b": 5, "n/a": 1}
