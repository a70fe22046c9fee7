"""What statistics say of biased measures and of subjects whom they lack."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
import synthetic

AT_CZ = {"channels": ["Cz"], "window": [0.1, 0.3]}
MEAN = {"use": "mean-amplitude", **AT_CZ}
PEAK = {"use": "peak", "polarity": "negative", **AT_CZ}
NO_EVIDENCE = "no evidence of a response"


class Auc(erpkit.Feature):
    """A fair measure around one half, with a name that sounds biased."""

    name = "auc"
    measures = ("peak_auc",)

    def measure(self, waveform):
        yield erpkit.Measurement("peak_auc", "Cz", 0.5 + 1e3 * waveform.evoked.data[4, 20], "")

    def under_noise(self, measure):
        return erpkit.UnderNoise(value=0.5)


def people(count=6, events="1 " * 4 + "2 " * 12):
    return [synthetic.recording(events, seed=seed) for seed in range(count)]


def participants(folder, groups):
    rows = [f"{n:02}\t{group}\t{20 + n**2}" for n, group in enumerate(groups, 1)]
    (folder / "people.tsv").write_text("\n".join(["subject\tgroup\tage", *rows, ""]))
    return {"participants": "people.tsv"}


def sentences(results, name):
    rows = results.statistics[name].to_dict("records")
    return [results.study.statistics[name].prose(row) for row in rows]


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    features = {
        "mean": MEAN,
        "peak": PEAK,
        "signed": {"use": "area", **AT_CZ},
        "negative": {"use": "area", "part": "negative", **AT_CZ},
        "total": {"use": "area", "part": "total", **AT_CZ},
        "snr": {"use": "snr", **AT_CZ},
        "gfp": {"use": "gfp"},
        "power": {"use": "band-power", "bands": {"theta": [4, 8]}, **AT_CZ},
        "quality": {"use": "quality", "of": "mean"},
    }
    peaks = {"feature": "peak", "measure": "peak_amplitude"}
    statistics = {
        "group": {"use": "group-peak", "polarity": "negative", "width": 0.04, **AT_CZ},
        "zero": {"use": "t-test"},
        "scores": {"use": "scorecard"},
        "t-test": {"use": "t-test", "within": "waveform", **peaks},
        "rm-anova": {"use": "rm-anova", "within": ["waveform", "reference"], **peaks},
        "mixed-model": {"use": "mixed-model", "within": ["waveform"], **peaks},
        "fair": {"use": "t-test", "within": "waveform", "feature": "mean"},
        "corrected": {"use": "rm-anova", "within": ["waveform"], "correction": "holm", **peaks},
    }
    return synthetic.run(
        tmp_path_factory.mktemp("noise"),
        *people(),
        features=features,
        statistics=statistics,
        compare={"reference": ["as-recorded", "average"]},
    )


def test_only_measures_that_noise_biases_are_cautioned_against_zero(noise):
    table = noise.statistics["zero"].assign(text=sentences(noise, "zero"))
    fair = table[table["note"] == ""]
    assert set(zip(fair["feature"], fair["measure"], strict=True)) == {
        ("mean", "mean_amplitude"),
        ("signed", "area"),
        ("quality", "mean_amplitude_odd"),
        ("quality", "mean_amplitude_even"),
    }
    assert list(table["text"].str.contains(NO_EVIDENCE)) == list(table["note"] != "")


def test_the_scorecard_gives_verdicts_only_for_fair_measures(noise):
    rows, agreement = noise.statistics["scores"], noise.statistics["scores-agreement"]
    assert set(rows["feature"][rows["p"].notna()]) == {"mean", "signed"}
    for column in "n_negative", "n_significant_negative":
        assert set(agreement["feature"][agreement[column].notna()]) == {"mean", "signed"}


@pytest.mark.parametrize("name", ["t-test", "rm-anova", "mixed-model"])
def test_a_comparison_of_peaks_gives_both_trial_counts(noise, name):
    assert "(4 against 12)" in noise.statistics[name]["note"][0]
    assert "4 against 12 trials" in sentences(noise, name)[0]
    assert set(noise.statistics["fair"]["note"]) == {""}


def test_only_the_effects_and_pairs_that_cross_the_trial_counts_give_them(noise):
    effects = noise.statistics["rm-anova"].set_index("effect")["note"]
    assert "against" not in effects["reference"]
    assert "unequal noise" in effects["reference"]
    pairs = noise.statistics["rm-anova-posthoc"]
    assert list(pairs["note"].str.contains("4 against 12")) == list(pairs["factor"] == "waveform")


@pytest.mark.parametrize(("counts", "said"), [([40, 59], False), ([60, 40], True), ([40], False)])
def test_trial_counts_are_unequal_from_one_and_a_half_times(counts, said):
    assert bool(erpkit.UnderNoise(biased=True).unequal_trials(counts)) == said


def test_correction_reaches_post_hoc_tests_and_tests_of_normality(noise):
    for key, column in ("posthoc", "p_corrected"), ("normality", "p_adjusted"):
        table = noise.statistics[f"corrected-{key}"]
        assert table[column].min() == pytest.approx(min(1, len(table) * table["p"].min()))


def test_tests_use_the_declared_value_unless_mu_is_written(tmp_path, monkeypatch):
    synthetic.install(monkeypatch, Auc)
    statistics = {
        "declared": {"use": "t-test"},
        "written": {"use": "t-test", "mu": 0},
        "scores": {"use": "scorecard"},
    }
    results = synthetic.run(
        tmp_path,
        *people(),
        conditions={"a": 1},
        features={"f": {"use": "auc"}},
        statistics=statistics,
    )
    for name, mu in ("declared", 0.5), ("written", 0), ("scores", 0.5):
        expected = stats.ttest_1samp(results.features["value"], mu).pvalue
        assert results.statistics[name]["p"][0] == pytest.approx(expected, rel=1e-6, abs=0)
    assert results.statistics["written"]["note"][0] == ""
    assert "against 0.50" in sentences(results, "declared")[0]
    assert "0.5 for peak_auc" in results.study.statistics["declared"].sentence()


def test_a_method_may_have_its_own_use_for_the_name_under_noise():
    class WithParameter(erpkit.Feature):
        name = "with-parameter"
        under_noise: float
        measure = Auc.measure

    class WithMethod(Auc):
        def under_noise(self, waveform):
            return waveform.evoked

    assert WithParameter.model_fields["under_noise"].is_required()
    for method in WithParameter(under_noise=2), WithMethod():
        assert erpkit.UnderNoise.by(method, "peak") == erpkit.UnderNoise()


@pytest.fixture(scope="module")
def gaps(tmp_path_factory):
    folder, recordings = tmp_path_factory.mktemp("gaps"), people(9)
    recordings[1].info["bads"] = ["Oz"]
    recordings[2].drop_channels("Oz")
    pool = {"channels": ["Pz", "Oz"], "pool": True}
    features = {
        "each": {"use": "mean-amplitude"},
        "pool": {"use": "mean-amplitude", **pool},
        "all": {"use": "mean-amplitude", "pool": True},
        "gfp": {"use": "gfp"},
    }
    statistics = {
        "t-test": {"use": "t-test"},
        "describe": {"use": "describe", "average_over": ["waveform"]},
        "rm-anova": {"use": "rm-anova", "within": ["waveform"]},
        "mixed-model": {"use": "mixed-model", "within": ["waveform"], "feature": "pool"},
        "scorecard": {"use": "scorecard"},
        "group-peak": {"use": "group-peak", "polarity": "positive", **AT_CZ, **pool},
        "of-group-peak": {"use": "t-test", "feature": "group-peak"},
        "cluster-test": {"use": "cluster-test", "channels": ["Cz"], "permutations": 20},
        "only-x": {"use": "t-test", "feature": "pool", "where": {"group": ["x"]}},
    }
    data = participants(folder, "xxxxyyyyy")
    study = synthetic.write_study(
        folder, *recordings, data=data, features=features, statistics=statistics
    )
    (folder / "data" / "sub-09.fif").write_bytes(b"damaged")
    return erpkit.run(study, report=False)


def test_every_statistic_names_a_failed_subject_whom_it_should_have_had(gaps):
    for name, outcome in gaps.outcomes.items():
        named = outcome.table["note"].str.contains("Left out for a failed analysis: 09.")
        assert set(named) == {name != "only-x"}, name
    assert len(gaps.outcomes) == 9


@pytest.mark.parametrize("name", ["t-test", "describe", "rm-anova", "scorecard"])
def test_subjects_without_rows_and_with_smaller_pools_are_named(gaps, name):
    table = gaps.statistics[name]
    at_oz = table["note"][table["channel"] == "Oz"]
    assert set(at_oz.str.contains("no such measurement: 02, 03.")) == {True}
    pooled = table["note"].str.contains("Pooled without Oz: 02, 03.")
    assert list(pooled) == list(table["feature"] != "each")


@pytest.mark.parametrize("name", ["mixed-model", "group-peak", "of-group-peak", "only-x"])
def test_smaller_pools_are_named(gaps, name):
    assert gaps.statistics[name]["note"].str.contains("Pooled without Oz: 02, 03.").all()


def test_correction_adjusts_each_covariates_slopes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"subject": np.tile(np.arange(12), 5), "channel": np.repeat(range(5), 12)})
    table = table.assign(value=rng.normal(size=60), age=table["subject"] ** 2)
    test = erpkit.find_method("t-test", "statistic")(covariates=["age"], correction="fdr")
    slopes = test.apply(table, ["channel"]).more["slopes"]
    assert list(slopes["p_adjusted"]) == pytest.approx(stats.false_discovery_control(slopes["p"]))


def test_a_test_that_cannot_be_made_leaves_no_table_empty(tmp_path):
    one = {"where": {"waveform": ["a"]}}
    groups = {"between": "group", "covariates": ["age"]}
    statistics = {
        "t-test": {"use": "t-test", **groups},
        "one-group": {"use": "t-test", **groups, "where": {"group": ["x"]}},
        "rm-anova": {"use": "rm-anova", "within": ["waveform"], **one},
        "mixed-model": {"use": "mixed-model", **groups},
        "describe": {"use": "describe", **groups},
        "scorecard": {"use": "scorecard"},
    }
    study = synthetic.write_study(
        tmp_path,
        *people(4),
        data=participants(tmp_path, "xxyy"),
        epochs={"min_trials": 100},
        statistics=statistics,
    )
    results = erpkit.run(study, report=False, debug=True)
    assert [name for name, table in results.statistics.items() if table.empty] == []
    assert "each group needs 2" in results.statistics["t-test-slopes"]["note"][0]
    assert list(results.study.statistics["scorecard"].figures(results, "scorecard")) == []


@pytest.mark.parametrize(
    ("name", "settings", "most"),
    [
        ("cluster-test", {"permutations": 10**9}, 100_000),
        ("quality", {"of": MEAN, "resamples": 10**9}, 10_000),
        ("peak", {"polarity": "positive", "neighbours": 10**9}, 1000),
        ("fractional-peak-latency", {"polarity": "positive", "neighbours": 10**9}, 1000),
    ],
)
def test_a_huge_count_is_refused_with_its_limit(name, settings, most):
    with pytest.raises(ValueError, match=f"equal to {most} "):
        erpkit.find_method(name, "feature", "statistic")(**settings)
