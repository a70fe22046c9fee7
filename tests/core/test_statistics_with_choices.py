"""A statistic under choices gives what it gives for the same study written out alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
import synthetic

MEAN = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
PEAK = MEAN | {"use": "peak", "polarity": "positive"}
SITES = {"site": {"Cz": ["Cz"], "back": ["Pz", "Oz"]}}
BY_SITE = MEAN | {"channels": {"choice": "site"}, "pool": True}
SCORES = {"score": {"mean": MEAN, "peak": PEAK | {"channels": ["Pz"]}}}
BY_SCORE = {"use": {"choice": "score"}}
AMPLITUDES = ["mean_amplitude", "peak_amplitude"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("choices")
    for number in range(1, 6):
        raw = synthetic.recording(seed=number)
        raw.info["bads"] = ["Oz"] * (number == 2)
        synthetic.save(raw, folder, f"sub-{number:02}")
    return folder


def run(folder, compare, feature, **tests):
    statistics = {name: {"use": "t-test"} | test for name, test in tests.items()}
    tables = {"compare": compare, "features": {"f": feature}, "statistics": statistics}
    results = synthetic.run(folder, contrasts={"d": "b - a"}, **tables)
    assert not results.failures
    return results


def values(results, **levels):
    rows = results.features
    for name, level in levels.items():
        rows = rows[rows[name] == level]
    return rows["value"].to_numpy()


def test_a_channel_that_follows_a_site_does_not_split(folder):
    results = run(
        folder, SITES, BY_SITE, pair={"within": "site"}, mean={"average_over": "site"}, each={}
    )
    first, second = values(results, site="Cz"), values(results, site="back")
    pair, mean, each = (results.statistics[name] for name in ("pair", "mean", "each"))
    assert pair["t"].item() == pytest.approx(stats.ttest_rel(first, second).statistic)
    assert mean["t"].item() == pytest.approx(stats.ttest_1samp(first + second, 0).statistic)
    assert [pair["channel"].item(), mean["channel"].item()] == ["by site"] * 2
    assert each["channel"].tolist() == ["Cz", "Pz+Oz"]
    rows = results.study.statistics["pair"].measurements(results)
    assert set(zip(rows["site"], rows["own_channel"], strict=True)) == {
        ("Cz", "Cz"),
        ("back", "Pz+Oz"),
    }


def test_channels_that_every_variant_has_still_split(folder):
    spans = {"span": {"early": [0.1, 0.2], "late": [0.2, 0.3]}}
    feature = MEAN | {"channels": ["Fz", "Cz", "Pz"], "window": {"choice": "span"}}
    results = run(folder, spans, feature, pair={"within": "span"})
    assert results.statistics["pair"]["channel"].tolist() == ["Fz", "Cz", "Pz"]


def test_measure_channel_and_waveform_may_follow_together(folder):
    compare = SCORES | {"wave": ["a", "b"]}
    feature = BY_SCORE | {"waveforms": [{"choice": "wave"}]}
    test = {"measure": AMPLITUDES, "average_over": ["score", "wave"]}
    results = run(folder, compare, feature, all=test)
    row = results.statistics["all"].squeeze()
    assert row[["measure", "channel", "waveform"]].tolist() == ["by score", "by score", "by wave"]
    rows = results.features[results.features["measure"].isin(AMPLITUDES)]
    assert row["mean"] == pytest.approx(np.mean(rows["value"].to_numpy()))
    assert "bias" in row["note"]


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (["mean_amplitude"], "none of them with score = peak"),
        ([*AMPLITUDES, "peak_latency"], "peak_amplitude.*peak_latency.* with score = peak"),
        ([*AMPLITUDES, "peak"], "no measure 'peak'"),
        ([], "empty list"),
    ],
)
def test_each_variant_needs_one_of_a_list_of_measures(tmp_path, measures, message):
    tests = {"t": {"use": "t-test", "measure": measures}}
    path = synthetic.write_study(
        tmp_path, compare=SCORES, features={"f": BY_SCORE}, statistics=tests
    )
    with pytest.raises(erpkit.StudyError, match=message):
        erpkit.load_study(path)


def test_only_some_alternatives_need_have_a_measure_and_units_are_not_mixed(folder):
    mixed = {"measure": ["mean_amplitude", "peak_latency"], "within": "score"}
    results = run(folder, SCORES, BY_SCORE, late={"measure": "peak_latency"}, mixed=mixed)
    assert results.statistics["late"]["score"].tolist() == ["peak"]
    row = results.statistics["mixed"].squeeze()
    assert np.isnan(row["t"]) and "different units" in row["note"]


def test_declarations_and_pools_are_those_of_the_variant(folder):
    compare = SITES | {"part": ["integral", "positive"]}
    area = BY_SITE | {"use": "area", "part": {"choice": "part"}}
    made = run(
        folder, compare, area, each={}, pair={"within": "part"}, mean={"average_over": "site"}
    )
    reopened = erpkit.load_results(made.folder)
    for results in made, reopened:
        tests = results.study.statistics
        each, pair, mean = (tests[name].compute(results).table for name in tests)
        for table in each, mean:
            assert table["note"].str.contains("bias").tolist() == list(table["part"] == "positive")
        short = "Pooled without Oz: 02."
        assert each["note"].str.contains(short).tolist() == list(each["site"] == "back")
        assert mean["note"].str.contains(short).all()
        assert pair["note"].str.contains("unequal noise").all()


def test_what_is_left_out_of_a_group_peak_stays_out_in_every_variant(folder):
    statistics = {"g": PEAK | {"use": "group-peak"}}
    tables = {"compare": SITES, "features": {"f": BY_SITE}, "statistics": statistics}
    few = {"03": {"bad_spans": [[0, 4.5]]}}
    results = synthetic.run(folder, epochs={"min_trials": 6}, subjects=few, **tables)
    rows = results.usable_features().query("feature == 'g' and measure == 'mean_amplitude'")
    assert set(rows["site"]) == {"Cz", "back"}
    assert results.features["value"][rows.index].notna().all()
    assert rows["value"].isna().tolist() == list(rows["subject"] == "03")


def test_waveforms_cannot_be_compared_over_a_choice_in_features(tmp_path):
    tests = {"c": {"use": "cluster-test", "within": "site"}}
    path = synthetic.write_study(tmp_path, compare=SITES, features={"f": BY_SITE}, statistics=tests)
    with pytest.raises(erpkit.StudyError, match="changes only features"):
        erpkit.load_study(path)


def test_choices_compete_in_the_scorecard_and_for_the_best_variant(folder):
    tests = {"s": {"use": "scorecard"}, "b": {"use": "best-variant"}}
    results = run(folder, SITES, BY_SITE, **tests)
    tables = results.statistics
    assert tables["s"]["channel"].tolist() == ["Cz", "Pz+Oz"]
    assert tables["s-agreement"][["channel", "n_variants"]].to_numpy().tolist() == [["by site", 2]]
    higher = values(results, site="Cz") > values(results, site="back")
    assert tables["b"]["variant"].tolist() == np.where(higher, "Cz", "back").tolist()
    mixed = {"use": "best-variant", "among": "score", "measure": ["mean_amplitude", "peak_latency"]}
    assert (
        "different units" in run(folder, SCORES, BY_SCORE, b=mixed).statistics["b"]["note"].item()
    )


def every_statistic(baseline, span):
    """Return the tables of a study in which these two stand for values or for choices."""
    peak = PEAK | {"window": span}
    quick = {"n_frequencies": 8, "bootstraps": 100, "permutations": 20}
    features = {
        "fixed": MEAN | {"window": [0.1, 0.2]},
        "f": MEAN | {"window": span},
        "sme": {"use": "quality", "of": "f", "resamples": 20},
        "peak": peak,
        "cm": {"use": "center-of-mass", "waveforms": ["a", "b"], "window": span},
        "seen": {"use": "detect", "channels": ["Cz"], "window": span, "permutations": 100},
        "tf": {"use": "mmr-tf", "channels": ["Cz"], "baseline": baseline, "window": [-0.1, 0.4]}
        | quick,
    }
    windows = [[0.1, 0.2], [0.2, 0.3]]
    statistics = {
        "t-test": {"feature": "peak", "measure": "peak_amplitude"},
        "rm-anova": {"feature": "cm", "measure": "cm_x", "within": "waveform"},
        "mixed-model": {"feature": "cm", "measure": "cm_x", "within": "waveform"},
        "describe": {"feature": "f"},
        "scorecard": {"feature": "f"},
        "peak-maps": {"feature": "peak"},
        "detection-rate": {"feature": "seen"},
        "velocity-correlation": {"waveforms": ["a", "b"], "windows": windows},
        "distatis": {},
        "cluster-test": {"channels": ["Cz"], "alpha": 0.2, "permutations": 20},
        "group-peak": {"channels": ["Cz"], "polarity": "positive"},
        "channel-loadings": {},
    }
    return {
        "contrasts": {"d": "b - a"},
        "epochs": {"baseline": baseline},
        "features": features,
        "statistics": {name: {"use": name} | own for name, own in statistics.items()},
    }


def test_every_statistic_gives_what_it_gives_for_a_variant_alone(folder):
    compare = {
        "base": {"long": [-0.1, 0], "short": [-0.05, 0]},
        "span": {"early": [0.1, 0.2], "late": [0.2, 0.3]},
    }
    tables = every_statistic({"choice": "base"}, {"choice": "span"})
    together = synthetic.run(folder, compare=compare, **tables)
    path = synthetic.write_study(folder, **every_statistic([-0.05, 0], [0.2, 0.3]))
    alone = erpkit.run(path, folder / "alone", report=False)
    assert not together.failures and not alone.failures
    counts = ["n_tests", "test", "map", "analysis", "rank_precision", "rank_reliability"]
    for name, outcome in together.outcomes.items():
        own = together.rows(outcome.table, together.variants[-1]).reset_index(drop=True)
        pd.testing.assert_frame_equal(
            own.drop(columns=[*compare, *counts], errors="ignore"),
            alone.statistics[name].drop(columns=counts, errors="ignore"),
            obj=name,
            check_dtype=False,
        )
    for name in "cluster-test", "group-peak", "channel-loadings", "distatis":
        assert "span" not in together.statistics[name]
    assert set(together.statistics["cluster-test"]["n_tests"]) == {2}
    drawn = [x.data for x in together.study.features["cm"].figures(together, "cm")]
    late = pd.concat(drawn).query("variant == 'short, late'")["time_ms"]
    assert (late.min(), late.max()) == pytest.approx((200, 300))
