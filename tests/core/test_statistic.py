from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import erpkit


class Total(erpkit.Statistic):
    name = "total"
    columns = ("total", "n")
    within: erpkit.Names = []

    def factors(self):
        return self.within

    def test(self, table):
        if table["value"].isna().all():
            raise erpkit.NotMeasurable("Nothing was measured.")
        main = pd.DataFrame([{"total": table["value"].sum(), "n": table["value"].count()}])
        rows = table[["subject", "value"]]
        return erpkit.Outcome(main, {"seen": rows}, rows, {"values": table["value"].to_numpy()})


@pytest.fixture
def table():
    cells = product(["01", "02"], ["rest", "average"], ["mmf/pitch", "mmf/gap"], ["Fz", "Cz"])
    table = pd.DataFrame(cells, columns=["subject", "reference", "waveform", "channel"])
    return table.assign(feature="mmn", measure="mean", value=np.arange(16.0), unit="uV", n_trials=9)


def results(table, **participants):
    return SimpleNamespace(
        keys=["subject", "reference"],
        usable_features=lambda: table,
        participants=pd.DataFrame({"subject": ["01", "02"], **participants}),
    )


def test_each_level_of_a_column_that_is_no_factor_gets_its_own_test(table):
    outcome = Total(within="waveform").apply(table, ["reference", "waveform", "channel"])
    sums = table.groupby(["reference", "channel"], sort=False)["value"].sum()
    assert list(outcome.table) == ["reference", "channel", "total", "n", "n_tests", "note"]
    assert outcome.table.set_index(["reference", "channel"])["total"].to_dict() == sums.to_dict()
    assert set(outcome.table["n_tests"]) == {4}
    for extra in (outcome.more["seen"], outcome.rows):
        assert extra.groupby(["reference", "channel"])["value"].sum().to_dict() == sums.to_dict()
    assert [outcome.arrays[f"values_{i}"].sum() for i in range(4)] == list(sums)


def test_a_test_that_cannot_be_made_has_its_reason_and_the_others_run(table):
    table.loc[table["channel"] == "Fz", "value"] = np.nan
    found = Total().apply(table, ["channel"]).table
    assert_allclose(found["total"], [np.nan, table["value"].sum()])
    assert list(found["note"]) == ["Nothing was measured.", ""]


def test_apply_explains_a_missing_column_an_empty_table_and_a_clash_of_names(table):
    with pytest.raises(erpkit.StudyError, match="Did you mean 'channel'"):
        Total(within="chanel").apply(table)
    with pytest.raises(erpkit.StudyError, match="no measurements"):
        Total().apply(table[:0], ["channel"])
    with pytest.raises(erpkit.StudyError, match="Rename"):
        Total().apply(table.rename(columns={"channel": "n"}), ["n"])


def test_each_effect_is_corrected_over_the_separate_tests(table):
    class Effects(erpkit.Statistic):
        def test(self, table):
            return pd.DataFrame({"effect": ["a", "b"], "p": [table["value"].min() / 100, np.nan]})

    found = Effects(correction="holm").apply(table, ["reference", "channel"]).table
    assert_allclose(found["p_adjusted"][::2], multipletests(found["p"][::2], method="holm")[1])
    assert found["p_adjusted"][1::2].isna().all()


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_adjusted_p_matches_statsmodels_and_ignores_nan(p):
    for ours, theirs in (("bonferroni", "bonferroni"), ("fdr", "fdr_bh")):
        expected = [np.nan, *multipletests(p, method=theirs)[1]]
        assert_allclose(erpkit.adjust_p([np.nan, *p], ours), expected, atol=1e-300)


def test_where_keeps_levels_of_results_participants_and_split_waveforms(table):
    where = {"channel": "fz", "age": 1234567, "stimulus": "gap"}
    method = Total(where=where, split_waveform=["paradigm", "stimulus"], within="reference")
    found = method.compute(results(table, age=[np.nan, 1234567.0])).table
    kept = table.query("channel == 'Fz' and subject == '02' and waveform == 'mmf/gap'")
    assert found[["paradigm", "stimulus", "total"]].values.tolist() == [
        ["mmf", "gap", kept["value"].sum()]
    ]
    with pytest.raises(erpkit.StudyError, match="Did you mean 'rest'"):
        Total(where={"reference": "rets"}).compute(results(table))


@pytest.mark.parametrize("channel", ["Fz", "", np.nan])
def test_a_subject_who_lacks_a_level_gets_no_average(table, channel):
    table = table[table["channel"] == "Fz"].assign(channel=channel)
    means = Total(average_over=["waveform", "reference"]).measurements(results(table[1:]))
    assert_allclose(means["value"], [np.nan, table["value"][table["subject"] == "02"].mean()])
    assert list(means["unit"]) == ["uV", "uV"]


def test_average_over_refuses_to_mix_units(table):
    table.loc[table["channel"] == "Fz", "unit"] = "fT"
    with pytest.raises(erpkit.StudyError, match="mix units"):
        Total(average_over="channel").compute(results(table))


@pytest.mark.parametrize("over", [[], ["channel"]])
def test_participants_columns_never_replace_those_of_the_results(table, over):
    method = Total(average_over=over)
    found = method.compute(results(table, value=[7, 8], reference=["x", "y"])).table
    pd.testing.assert_frame_equal(found, method.compute(results(table)).table)


def test_check_columns_refuses_unknown_and_taken_names():
    for method in (Total(within="tone"), Total(average_over="age"), Total(split_waveform="n")):
        with pytest.raises(erpkit.StudyError, match="column"):
            method.check_columns(["waveform", "channel"], ["age"])
