"""Each figure and sentence of a study with choices is that of the variant that it shows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic
from erpkit_report.averages import Averages
from erpkit_report.bibliography import Bibliography
from erpkit_report.features import plot_settings
from erpkit_report.map_figure import map_figure
from erpkit_report.measure_figure import measure_figure
from erpkit_report.measures import featured
from erpkit_report.methods import paragraphs
from erpkit_report.subjects import trial_counts
from erpkit_report.waveform_figure import waveform_figure

CAP = ("Fp1", "Fp2", "F3", "F4", "Fz", "Cz", "Pz", "P3", "P4", "Oz")
SPANS = {"early": [0.1, 0.15], "late": [0.2, 0.3]}


def run(folder, compare, feature, **tables):
    raws = [synthetic.recording(seed=seed, channels=CAP) for seed in range(3)]
    features = {"mmn": {"use": "mean-amplitude", "waveforms": ["a"], **feature}}
    return synthetic.run(folder, *raws, compare=compare, features=features, **tables)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    compare = {
        "reference": ["as-recorded", "average"],
        "span": SPANS,
        "site": {"front": ["Fz"], "back": ["Pz", "Oz"]},
        "without": [{"reference": "average", "site": "back"}],
    }
    feature = {"channels": {"choice": "site"}, "pool": True, "window": {"choice": "span"}}
    return run(tmp_path_factory.mktemp("choices"), compare, feature)


def test_each_map_is_the_mean_over_its_own_variants_window(results):
    figure = map_figure(Averages.of(results), "mmn", "eeg")
    for variant in results.variants:
        rows = results.rows(figure.data, variant)
        mean = results.group(rows.waveform.iloc[0], variant).mean()
        inside = mean.crop(*SPANS[variant.labels["span"]]).get_data(list(rows.channel), units="uV")
        np.testing.assert_allclose(rows["mean"], inside.mean(axis=1), atol=1e-6)
    assert "from 100 to 150 ms (early) or from 200 to 300 ms (late)" in figure.caption


def test_each_waveform_is_drawn_at_its_own_site_and_averages_to_its_measure(results):
    averages = Averages.of(results)
    figure = waveform_figure(averages, "mmn")
    for variant in results.variants:
        line, measured = results.rows(figure.data, variant), results.rows(results.features, variant)
        assert set(line.channel) == set(measured.channel)
        start, end = 1000 * np.array(SPANS[variant.labels["span"]])
        inside = line["mean"][line.time_ms.between(start - 0.1, end + 0.1)]
        assert inside.mean() == pytest.approx(measured.value.mean(), abs=1e-4)
    assert "is shaded" not in figure.caption and "own window" in figure.caption
    windows = [[1000 * edge for edge in SPANS[v.labels["span"]]] for v in results.variants]
    assert plot_settings(averages, "mmn")["windows"] == windows


def test_variants_that_share_a_waveform_count_once_in_the_interval(results):
    data = waveform_figure(Averages.of(results), "mmn").data
    line = results.rows(data, results.variants[0])
    first, last = (results.group(line.waveform.iloc[0], results.variants[n]) for n in (0, -1))
    difference = 1e6 * (first.data - last.data)[:, first.info.ch_names.index("Fz")]
    # With two cells, it is the paired difference's interval over √2. t(0.975, 2) is 4.3027.
    half = 4.3027 * difference.std(axis=0, ddof=1) / np.sqrt(3) / np.sqrt(2)
    np.testing.assert_allclose(line.ci_high - line["mean"], half, rtol=1e-3, atol=1e-5)


def test_a_joint_test_leaves_the_primary_variant_alone(results):
    joint = erpkit.Outcome(pd.DataFrame(), {"joint": pd.DataFrame({"p": [0.5]})})
    averages = Averages.of(replace(results, outcomes={"robust": joint}))
    assert {place.variant for place in averages.grand} == {0}
    assert "100 to 150 ms is shaded" in waveform_figure(averages, "mmn").caption
    assert "(reference as-recorded, span early, site front)" in " ".join(averages.remarks())


def test_trials_are_not_counted_again_for_windows_and_sites(results):
    (table,) = trial_counts(Averages(results, results.variants))
    assert len(table.rows) == len(results.study.conditions)


def test_every_site_keeps_its_measures(tmp_path):
    feature = {"channels": {"choice": "site"}, "window": [0.1, 0.2]}
    results = run(tmp_path, {"site": {name: [name] for name in CAP[:6]}}, feature)
    averages = Averages.of(results)
    figure = measure_figure(featured(results.features, averages, "mmn"), averages)
    assert set(figure.data.channel) == set(CAP[:6]) and len(figure.figure.axes) == 1


def test_the_methods_give_the_primary_analysis_and_then_each_alternative(tmp_path):
    compare = {
        "reference": ["average", "rest"],
        "cleaning": {"none": [], "filtered": {"use": "filter", "high": {"choice": "edge"}}},
        "edge": [30, 20],
        "limit": {"900": {"use": "amplitude", "limit": 900}, "none": []},
        "baseline": {"long": [-0.1, 0], "short": [-0.05, 0]},
        "without": [{"reference": "rest", "edge": 20}, {"reference": "rest", "limit": False}],
    }
    results = run(
        tmp_path,
        compare,
        {"channels": ["Fz"], "window": [0.1, 0.2]},
        pipeline={"preprocess": [{"choice": "cleaning"}], "reject": [{"choice": "limit"}]},
        epochs={"baseline": {"choice": "baseline"}},
    )
    sources = Bibliography()
    *before, others = [" ".join(part) for part in paragraphs(Averages.of(results), sources)][:4]
    primary = " ".join(before)
    assert "−100 to 0 ms was subtracted" in primary
    assert "REST" not in primary and "Hz" not in primary and "−50" not in primary
    assert "With “short”, the mean from −50 to 0 ms was subtracted as a baseline." in others
    assert "With “none”, no amplitude step was applied." in others
    assert "20 Hz" in others.partition("With “20”")[2]
    assert "32 combinations, 12 were left out (reference “rest” with edge “20”; " in others
    assert any(source.authors.startswith("Yao") for source in sources.sources)
