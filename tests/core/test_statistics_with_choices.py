"""A statistic under choices gives what it gives for the same study written out alone."""

import numpy as np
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
