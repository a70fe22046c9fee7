import hashlib
import json

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import erpkit
import synthetic

RAWS = [synthetic.recording("1 2 3 4 " * (4 if seed else 2), seed=seed) for seed in range(5)]
CONDITIONS = {"x/a": 1, "x/b": 2, "y/a": 3, "y/b": 4}
# In µV, by subject and condition: Cz from 0.1 to 0.3 s.
TRUTH = 1e6 * np.array(
    [
        [synthetic.trials(raw, raw.annotations.onset[i::4])[:, 4, 20:41].mean() for i in range(4)]
        for raw in RAWS
    ]
)
SPLIT = {"split_waveform": ["block", "tone"]}


class Double(erpkit.Statistic):
    name = "double"

    def measure_names(self):
        return ["twice"]

    def test(self, table):
        rows = table[["subject", "unit"]].assign(measure="twice", value=2 * table["value"])
        return erpkit.Outcome(pd.DataFrame({"n": [len(table)]}), rows=rows)


class Broken(erpkit.Statistic):
    name = "broken"

    def test(self, table):
        raise ZeroDivisionError("on purpose")


def read(path):
    return pd.read_csv(path, sep="\t", dtype={"subject": str})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    (folder / "people.csv").write_text("id;group;dose\n1;p;1\n2;p;0,5\n3;c;0,5\n4;c;0,5\n5;c;1\n")
    t = {"use": "t-test", "feature": "mean"}
    statistics = {
        "each": t | {"correction": "holm"},
        "controls": t | {"where": {"group": "c", "waveform": "x/b"}},
        "dosed": t | {"where": {"dose": 0.5, "waveform": "x/b"}},
        "tones": t | SPLIT | {"average_over": ["block"]},
        "doubled": {"use": "double", "feature": "mean", "average_over": ["channel"], **SPLIT},
        "fails": {"use": "broken"},
        "again": {"use": "t-test", "feature": "doubled", "where": {"tone": "b"}, **SPLIT},
    }
    with pytest.MonkeyPatch.context() as patch:
        synthetic.install(patch, Double, Broken)
        return synthetic.run(
            folder,
            *RAWS,
            data={"participants": "people.csv"},
            conditions=CONDITIONS,
            epochs={"min_trials": 3},
            pipeline={"reject": [{"use": "amplitude", "limit": 500}]},
            statistics=statistics,
        )


def test_a_subject_below_min_trials_is_measured_and_noted(results):
    table = read(results.folder / "features.tsv").query("feature == 'mean'")
    np.testing.assert_allclose(table["value"], TRUTH.ravel(), rtol=1e-7)
    assert set(table["subject"][table["note"].str.contains("min_trials", na=False)]) == {"01"}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("each", TRUTH[1:]),
        ("controls", TRUTH[2:, [1]]),
        ("dosed", TRUTH[1:4, [1]]),
        ("tones", (TRUTH[1:, :2] + TRUTH[1:, 2:]) / 2),
        ("again", 2 * TRUTH[1:, [1, 3]]),
    ],
)
def test_a_statistic_tests_the_values_that_its_settings_choose(results, name, values):
    table = read(results.folder / "statistics" / f"{name}.tsv")
    np.testing.assert_allclose(table["mean"], values.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(table["p"], scipy.stats.ttest_1samp(values, 0).pvalue, rtol=1e-6)
    assert set(table["n"]) == {len(values)} and set(table["n_tests"]) == {values.shape[1]}


def test_correction_runs_over_the_separate_tests(results):
    from statsmodels.stats.multitest import multipletests

    table = results.statistics["each"]
    np.testing.assert_allclose(table["p_adjusted"], multipletests(table["p"], method="holm")[1])


def test_a_statistic_that_fails_is_listed_and_the_others_run(results):
    assert list(map(str, results.failures)) == ["statistics.fails: ZeroDivisionError: on purpose"]
    assert "statistics.fails" in (results.folder / "erpkit.log").read_text()
    assert "again" in results.statistics


def test_the_wide_table_has_a_row_for_each_subject_with_what_statistics_use(results):
    wide = read(results.folder / "features-wide.tsv").set_index("subject")
    assert list(wide["group"]) == list("ppccc")
    for index, name in enumerate(["x_a", "x_b", "y_a", "y_b"]):
        values = [np.nan, *TRUTH[1:, index]]
        np.testing.assert_allclose(wide[f"mean_mean_amplitude_{name}_Cz"], values, rtol=1e-7)
        np.testing.assert_allclose(wide[f"doubled_twice_{name}"] / 2, values, rtol=1e-7)


def test_provenance_has_defaults_versions_hashes_and_every_file(results):
    record = json.loads((results.folder / "provenance.json").read_text())
    assert record["format_version"] == 1
    assert record["study"]["seed"] == 0
    assert record["study"]["features"]["mean"]["pool"] is False
    assert record["study"]["pipeline"]["estimator"] == {"use": "mean"}
    assert record["packages"]["mne"] == mne.__version__
    assert record["packages"]["erpkit-core"] == erpkit.__version__
    names = ["study.toml", "people.csv", *(f"data/sub-0{n}.fif" for n in range(1, 6))]
    assert record["inputs"] == {
        name: f"sha256:{hashlib.sha256((results.folder.parent / name).read_bytes()).hexdigest()}"
        for name in names
    }
    files = {p.relative_to(results.folder).as_posix() for p in results.folder.rglob("*.*")}
    assert set(record["files"]) == {name for name in files if not name.startswith(".erpkit")}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"statistics": {"t": {"use": "t-test", "where": {"group": "patiens"}}}}, "'patients'"),
        ({"statistics": {"t": {"use": "t-test", "average_over": "chanel"}}}, "mean 'channel'"),
        ({"features": {"f": {"use": "mean-amplitude", "channels": ["Czz"]}}}, "'Cz'"),
        ({"conditions": {"a": 9}}, "1: 2, 2: 2"),
    ],
)
def test_a_wrong_name_stops_the_run_before_anything_is_written(tmp_path, tables, words):
    (tmp_path / "people.csv").write_text("id,group\n1,patients\n")
    with pytest.raises(erpkit.StudyError, match=f"study.toml: .*{words}"):
        synthetic.run(tmp_path, RAWS[0], data={"participants": "people.csv"}, **tables)
    assert not (tmp_path / "results").exists()


def test_a_window_may_pass_the_epoch_by_half_a_sample_and_no_more(tmp_path):
    def until(end):
        features = {"f": {"use": "mean-amplitude", "window": [0.3, end]}}
        return synthetic.run(tmp_path, RAWS[0], features=features).features

    assert until(0.404).equals(until(0.4))
    with pytest.raises(erpkit.StudyError, match="outside the epoch"):
        until(0.41)


def test_a_study_with_no_features_still_gives_its_waveforms(tmp_path):
    results = synthetic.run(tmp_path, RAWS[0], features=None)
    assert results.evoked("01", "a").nave == 2
    assert list(read(results.folder / "features-wide.tsv")["subject"]) == ["01"]


def test_odd_names_stay_text_and_inside_the_results_folder(tmp_path):
    names = ["../../up", "=1+1", "a\tb", "<script>", "波"]
    feature = {"use": "mean-amplitude", "channels": ["Cz"]}
    results = synthetic.run(
        tmp_path / "study",
        *RAWS[:2],
        conditions=dict.fromkeys(names, 1),
        compare={"reference": dict.fromkeys(names, "average")},
        features={names[0]: feature, names[1]: feature},
        statistics={name: {"use": "describe", "where": {"waveform": name}} for name in names},
    )
    assert not results.failures
    assert {path.name for path in tmp_path.glob("*/*")} == {"data", "study.toml", "results"}
    assert len(list(tmp_path.iterdir())) == 1
    assert len(list(results.folder.glob("statistics/*"))) == 5
    assert len(list(results.folder.glob("sub-01/*_ave.fif"))) == 5
    table = read(results.folder / "features.tsv")
    assert set(table["waveform"]) == set(table["reference"]) == {*names, "'=1+1"} - {"=1+1"}
    assert results.evoked("01", "波", results.variants[4]).nave == 2
