from __future__ import annotations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import synthetic
from erpkit_group import Scorecard


def simulated(reference, mean=2.0, error=1.0, scale=1.0, n=12, unit="uV"):
    """True scores of SD 1, measured with this error in the mean of two halves."""
    rng = np.random.default_rng(0)
    odd, even = rng.normal(mean, 1, n) + rng.normal(0, error * np.sqrt(2), (2, n))
    numbers = {"value": (odd + even) / 2, "odd": odd, "even": even}
    numbers["sme"] = error * rng.uniform(0.5, 1.5, n)
    table = pd.DataFrame(numbers) * scale
    subjects = [str(s) for s in rng.permutation(n)]
    return table.assign(subject=subjects, reference=reference, unit=unit, n_trials=np.arange(n))


def test_each_figure_matches_its_formula_and_scipy():
    table = simulated("a")
    row = Scorecard().apply(table).table.iloc[0]
    rms, r = np.sqrt((table.sme**2).mean()), stats.pearsonr(table.odd, table.even)[0]
    mean, p = table.value.mean(), stats.ttest_1samp(table.value, 0).pvalue
    found = row[["mean", "d", "p", "trials", "rms_sme", "mean_over_sme", "reliability"]]
    wanted = [mean, mean / table.value.std(), p, 5.5, rms, abs(mean) / rms, 2 * r / (1 + r)]
    assert_allclose(found.astype(float), wanted)


def test_reliability_recovers_the_true_share_of_variance():
    row = Scorecard().apply(simulated("a", error=0.7, n=5000)).table.iloc[0]
    assert row.reliability == pytest.approx(1 / (1 + 0.7**2), abs=0.02)


def test_a_change_of_scale_changes_no_rank():
    parts = simulated("a"), simulated("tenfold", scale=10), simulated("noisy", error=3, scale=0.01)
    outcome = Scorecard().apply(pd.concat(parts))
    assert outcome.table.rms_sme.idxmin() == 2
    assert list(outcome.table.rank_precision) == list(outcome.table.rank_reliability) == [1, 1, 3]
    assert outcome.more["agreement"].most_precise[0] == "a; tenfold"


def test_a_latency_is_ranked_by_its_error_and_not_tested():
    parts = simulated("late", 400, 1.5, unit="ms"), simulated("early", 100, 1, unit="ms")
    outcome = Scorecard().apply(pd.concat(parts))
    assert list(outcome.more["summary"].variant) == ["early", "late"]
    assert outcome.table.p.isna().all()
    assert outcome.more["agreement"].n_significant_positive.isna().all()


def test_agreement_counts_signs_and_significance_and_tells_of_different_subjects():
    parts = [simulated(str(mean), mean) for mean in (5, 4, -5)] + [simulated("null", 0)]
    parts[-1]["value"] += 0.01 - parts[-1]["value"].mean()
    parts[0].loc[0, "value"] = np.nan
    row = Scorecard().apply(pd.concat(parts)).more["agreement"].iloc[0]
    assert (row.n_variants, row.n_positive, row.n_negative) == (4, 3, 1)
    assert (row.n_significant_positive, row.n_significant_negative) == (2, 1)
    assert "differ in their subjects" in row.note


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", [{"value": np.nan}, {"sme": np.nan, "odd": 1.0}])
def test_what_cannot_be_computed_is_missing_with_a_reason(change):
    row = Scorecard().apply(simulated("a").assign(**change)).table.iloc[0]
    assert row[["rms_sme", "reliability", "rank_precision"]].isna().all()
    assert row.note


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    mean = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
    return synthetic.run(
        tmp_path_factory.mktemp("scorecard"),
        *(synthetic.recording(seed=seed) for seed in range(3)),
        compare={"reference": ["average", "linked-mastoids"]},
        features={
            "mean": mean,
            "early": mean | {"window": [0, 0.1]},
            "errors": {"use": "quality", "of": "mean"},
        },
        statistics={
            "card": {"use": "scorecard"},
            "one": {"use": "scorecard", "feature": "errors", "where": {"waveform": "b"}},
            "pooled": {"use": "scorecard", "feature": "mean", "average_over": "waveform"},
            "curve": {"use": "describe", "feature": "mean", "along": "reference"},
        },
    )


def test_a_study_takes_the_sme_from_its_quality_feature(results):
    card = results.statistics["card"].query("feature == 'mean'")
    errors = results.features.query("measure == 'mean_amplitude_sme'")
    rms = errors.groupby(["reference", "waveform"]).value.agg(lambda x: np.sqrt(np.mean(x**2)))
    assert_allclose(card.rms_sme, rms)
    assert card.r_halves.notna().all()
    assert_allclose(results.statistics["one"].rms_sme, rms[:, "b"])
    assert set(results.statistics["card"].feature) == {"mean", "early"}
    assert "inflates false positives" in synthetic.warnings_of(results)


def test_without_quality_the_rest_is_given_with_what_to_add(results):
    card = results.statistics["card"].query("feature == 'early'")
    assert card[["mean", "d", "trials"]].notna().all(axis=None)
    assert card.rms_sme.isna().all()
    assert card.note.str.contains('use = "quality" and of = "early"').all()


def test_errors_are_not_averaged_over_levels(results):
    assert results.statistics["pooled"].rms_sme.isna().all()
    assert results.statistics["pooled"].note.str.contains("average_over").all()


def test_the_figures_draw_the_tables_numbers(results):
    first, second = results.study.statistics["card"].figures(results, "card")
    card = results.statistics["card"].query("feature == 'mean'")
    assert_allclose(first.figure.axes[0].lines[0].get_xdata(), card.mean_over_sme)
    assert 'of = "early"' in second.caption
    (curve,) = results.study.statistics["curve"].figures(results, "curve")
    ratios = results.statistics["curve"].query("waveform == 'a'").mean_over_sd
    assert_allclose(curve.figure.axes[1].lines[0].get_ydata(), ratios)


def test_an_sme_over_other_channels_is_not_given_to_a_measure_of_the_whole_map(tmp_path):
    mean = {"use": "mean-amplitude", "channels": ["Cz", "Pz"]}
    quality = {"use": "quality", "resamples": 20}
    card = synthetic.run(
        tmp_path, synthetic.recording(), synthetic.recording(seed=1),
        features={
            "power": {"use": "gfp"},
            "mean": mean,
            "of_two": quality | {"of": "power", "channels": ["Cz", "Pz"]},
            "of_one": quality | {"of": "mean", "channels": ["Cz"]},
        },
        statistics={"card": {"use": "scorecard"}},
    ).statistics["card"]  # fmt: skip
    assert set(card.dropna(subset="rms_sme").channel) == {"Cz"}
