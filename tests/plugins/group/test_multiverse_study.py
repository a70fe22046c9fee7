"""The statistic multiverse in whole studies."""

import numpy as np
import pytest

import erpkit
import synthetic


def choice(name):
    return {"choice": name}


@pytest.fixture(scope="module")
def novelty(data, tmp_path_factory):
    windows = [[0.18, 0.32], [0.2, 0.3], [0.22, 0.28], [0.15, 0.35]]
    twelve = {"subject": [f"{number:02}" for number in range(1, 13)]}
    results = synthetic.run(
        tmp_path_factory.mktemp("novelty"),
        data={"path": data / "novelty-adults/sub-{subject}-ave.fif"},
        channels={"eog": ["IO1", "LO1", "LO2"]},
        conditions={"novel": "novel", "standard": "standard"},
        contrasts={"novelty": "novel - standard"},
        compare={
            "lowpass": {"none": [], "20": [{"use": "filter", "high": 20}]},
            "reference": ["linked-mastoids", "average"],
            "baseline": {"long": [-0.2, 0], "short": [-0.1, 0]},
            "span": dict(zip("abcd", windows, strict=True)),
            "site": {"Cz": ["Cz"], "Fz": ["Fz"], "four": ["Fz", "Cz", "FC1", "FC2"]},
        },
        epochs={"window": None, "baseline": choice("baseline")},
        pipeline={"preprocess": [choice("lowpass")]},
        features={
            "p3a": {
                "use": "mean-amplitude",
                "channels": choice("site"),
                "pool": True,
                "window": choice("span"),
            }
        },
        statistics={
            "all": {"use": "multiverse"},
            "twelve": {"use": "multiverse", "mu": 2, "where": twelve},
        },
    )
    assert not results.failures
    return results


def test_novelty_adults_give_the_known_means_and_shares(novelty):
    outcome = novelty.outcomes["all"]
    (joint,) = outcome.more["joint"].to_dict("records")
    assert joint["n_variants"] == joint["n_significant"] == 96
    t = outcome.table["t"]
    found = [joint["lowest_mean"], joint["highest_mean"], joint["mean_t"], t.min(), t.max()]
    assert found == pytest.approx([1.9426, 7.1294, 12.3355, 8.3756, 14.2547], abs=1e-4)
    shares = outcome.more["shares"]
    assert list(shares["choice"]) == [*novelty.study.compared, "interactions"]
    of_mean, of_d = shares["share_of_mean"].to_numpy(), shares["share_of_d"].to_numpy()
    assert of_mean == pytest.approx([0, 0.7959, 0.0001, 0.0383, 0.1502, 0.0154], abs=1e-4)
    assert of_d == pytest.approx([0, 0.0921, 0.0033, 0.1108, 0.5259, 0.2680], abs=1e-4)
    assert joint["verdict"].startswith("The effect holds in all 96 variants")


def test_twelve_novelty_adults_give_the_known_exact_p_values(novelty):
    outcome = novelty.outcomes["twelve"]
    (joint,) = outcome.more["joint"].to_dict("records")
    assert (joint["n_permutations"], joint["exact"], joint["p"]) == (2048, True, 4 / 2048)
    assert (joint["n_significant"], (outcome.table["p"] <= 0.05).sum()) == (60, 72)
    assert joint["mean_t"] == pytest.approx(3.2762, abs=1e-4)
    rows = outcome.table.iloc[[0, 24, 25]]
    assert list(rows["reference"]) == ["linked-mastoids", "average", "average"]
    assert list(rows["site"]) == ["Cz", "Cz", "Fz"]
    assert rows["t"].to_numpy() == pytest.approx([4.9518, 2.8595, 0.7344], abs=1e-4)
    assert list(rows["p_adjusted"] * 2048) == [3, 92, 1257]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    people = [synthetic.averages(synthetic.recording(seed=seed)) for seed in range(6)]
    place = {"channels": ["Cz"], "window": choice("span")}
    either = {"use": "multiverse", "feature": "either", "measure": "area"}
    results = synthetic.run(
        tmp_path_factory.mktemp("simulated"),
        *people,
        epochs={"window": None},
        compare={
            "span": {"late": [0.2, 0.3], "early": [0.1, 0.2]},
            "part": ["integral", "positive"],
            "without": [{"span": "early", "part": "integral"}],
        },
        features={
            "mean": {"use": "mean-amplitude", **place},
            "either": {"use": "area", "part": choice("part"), **place},
        },
        statistics={
            "mean": {"use": "multiverse", "feature": "mean"},
            "each": {"use": "multiverse", "within": "waveform"},
            "spans": {"use": "multiverse", "feature": "mean", "within": "span"},
            "either": either,
            "fair": either | {"where": {"part": "integral"}},
        },
    )
    assert not results.failures
    return results


def test_a_choice_of_another_feature_adds_no_variants(simulated):
    table = simulated.outcomes["mean"].table
    assert "part" not in table
    assert list(table["span"]) == ["late", "early"] * 2
    assert list(table["test"]) == [0, 0, 1, 1]
    both = simulated.outcomes["each"]
    assert list(both.more["joint"]["n_variants"]) == [2, 3]
    assert list(both.table["part"]) == ["", "", "integral", "positive", "positive"]
    assert list(simulated.outcomes["spans"].more["joint"]["n_variants"]) == [1, 1]


def test_one_biased_variant_withholds_the_verdict_until_where_leaves_it_out(simulated):
    mixed = simulated.outcomes["either"]
    assert mixed.more["joint"]["p"].isna().all()
    assert "2 of the variants" in mixed.more["joint"]["verdict"][0]
    assert list(mixed.table["note"].str.contains("biases"))[:3] == [False, True, True]
    assert simulated.outcomes["fair"].more["joint"]["p"].notna().all()


def test_the_saved_values_are_those_of_the_features(simulated):
    arrays = erpkit.load_results(simulated.folder).outcomes["mean"].arrays
    rows = simulated.features.query("feature == 'mean' and waveform == 'b' and part == 'positive'")
    known = rows.pivot(index="span", columns="subject", values="value").loc[["late", "early"]]
    np.testing.assert_allclose(arrays["values_1"], known)
    assert list(arrays["subjects_1"]) == list(known.columns)


def test_variants_in_different_units_give_each_row_its_own_and_no_caution(tmp_path):
    people = [synthetic.averages(synthetic.recording(seed=seed)) for seed in range(6)]
    scores = {"mean": {"use": "mean-amplitude"}, "area": {"use": "area"}}
    results = synthetic.run(
        tmp_path,
        *people,
        epochs={"window": None},
        compare={"score": scores},
        features={"size": {"use": choice("score"), "channels": ["Cz"], "window": [0.2, 0.3]}},
        statistics={"all": {"use": "multiverse", "measure": ["mean_amplitude", "area"]}},
    )
    table = results.outcomes["all"].table
    assert table["unit"].nunique() == 2
    assert not table["note"].str.contains("different units").any()
