from __future__ import annotations

import json

import mne
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import erpkit
from erpkit.cli.app import build_app
from erpkit.methods.discovery import Installed, discover
from erpkit_benchmark.bench import trials
from erpkit_benchmark.bench.contest import hold
from erpkit_benchmark.bench.own_noise import own_noise
from erpkit_benchmark.bench.scores import leaderboard
from erpkit_benchmark.bench.suite import Options, find_suite
from erpkit_benchmark.bench.trials import SITES, TIMES, Response


class Meddler(erpkit.Selector):
    name = "meddler"

    def select(self, epochs):
        epochs.get_data(copy=False)[:] = 0
        return np.ones(len(epochs), bool)


class Numbers(erpkit.Selector):
    name = "numbers"

    def select(self, epochs):
        return np.arange(len(epochs))


class FixedTime(erpkit.Feature):
    """Its rows are in reverse order, so scoring has to go by ``trial``."""

    name = "fixed-time"

    def measure(self, waveform):
        heights = 1e6 * waveform.trials.get_data(["Pz"])[:, 0, np.abs(TIMES - 0.368).argmin()]
        place = {"trial": 1 + np.arange(len(heights)), "channel": "Pz", "peak": "P3"}
        table = pd.DataFrame({**place, "amplitude": heights, "latency": 378.0})
        return erpkit.Measured([], tables={"trials": table[::-1]})


class Eager(erpkit.Feature):
    name = "eager"
    measures = ("p_value",)

    def measure(self, waveform):
        yield erpkit.Measurement("p_value", "Pz", 0.01, "")


@pytest.fixture
def third_party(monkeypatch):
    more = [Installed(cls, "mine", "1") for cls in (Meddler, Numbers, FixedTime, Eager)]
    monkeypatch.setattr(discover(), "methods", discover().methods + more)


def contest(suite, *scenarios, **options):
    return hold(suite, find_suite(suite, Options(scenarios=scenarios, **options)))


def values(held):
    return {(row.method, row.metric): row.value for row in held.rows}


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def study(folder, path, text):
    (folder / "study.toml").write_text(f"data.path = {json.dumps(str(path))}\n{text}")
    return folder / "study.toml"


@pytest.mark.parametrize("together", [True, False])
def test_the_truth_is_the_mean_of_many_trials_that_vary_as_stated(together):
    response = Response(1, together=together)
    waves, heights, latencies = response.draw(np.random.default_rng(0), 20_000)
    np.testing.assert_allclose(waves.mean(axis=0), response.expected(), atol=0.02)
    assert heights[:, 1].std() == pytest.approx(1.2, rel=0.08)
    assert latencies.std(axis=0) == pytest.approx(0.02, rel=0.03)
    assert np.corrcoef(latencies.T)[0, 1] == pytest.approx(float(together), abs=0.03)
    assert np.corrcoef(heights.T)[0, 1] == pytest.approx(-float(together), abs=0.03)


def test_the_snr_is_a_ratio_of_powers():
    noise = trials.ar_noise(np.random.default_rng(0), 500, 3)
    wave = Response(trials.size_at(2), 0, 0).expected()[(TIMES >= 0) & (TIMES <= 0.5)]
    assert np.mean(wave**2) / noise.var() == pytest.approx(2, rel=0.05)


def test_errors_follow_sampling_theory_and_the_hubs_equal_their_control():
    found = values(contest("miners", "steady", methods=("median", "first", "gabriel-hubs")))
    assert found["mean", "error_ratio"] == pytest.approx(1)
    assert found["median", "error_ratio"] == pytest.approx(np.sqrt(np.pi / 2), abs=0.06)
    assert found["first", "error_ratio"] == pytest.approx(np.sqrt(2), abs=0.12)
    kept = found["gabriel-hubs", "kept"]
    assert kept == found["random as gabriel-hubs", "kept"] == pytest.approx(0.55, abs=0.03)
    for method in "gabriel-hubs", "random as gabriel-hubs":
        assert found[method, "error_ratio"] == pytest.approx(kept**-0.5, abs=0.12)


def test_the_gain_from_robust_averaging_grows_with_the_artefacts(monkeypatch):
    usual = trials.artefacts
    monkeypatch.setattr(trials, "artefacts", lambda *arguments: 2 * usual(*arguments))
    methods = "robust", "median", "inverse-variance"
    found = values(contest("miners", "steady, artefacts", methods=methods))
    ratios = [found[method, "error_ratio"] for method in methods]
    assert 0.25 < min(ratios) < max(ratios) < 0.46


def test_trials_with_no_response_shrink_the_mean_by_their_share():
    found = values(contest("miners", "steady, 30% absent", methods=("mean",)))
    assert found["mean", "amplitude_bias"] == pytest.approx(-0.3e6 * trials.size_at(1), rel=0.1)


def test_plugins_join_the_miners_and_gain_nothing_by_breaking_the_rules(third_party):
    held = contest("miners", "30 trials", repeats=2)
    found = values(held)
    assert found["meddler", "error_ratio"] == pytest.approx(1)
    failed = {row.method: row.note for row in held.rows if row.metric == "failed"}
    assert list(failed) == ["numbers", "random as numbers"]
    assert "one boolean for each trial" in failed["numbers"]
    assert ("fixed-time", "trial_latency_bias minus peak picking") in found
    assert "eager" not in {row.method for row in held.rows}
    assert not held.notes


def test_single_trials_are_scored_against_their_own_truth(third_party, monkeypatch):
    suite = find_suite("miners", Options())
    [scenario] = (s for s in suite.scenarios() if s.name == "steady, 30% absent")
    monkeypatch.setattr(trials, "NOISE", 0)
    case = scenario.simulate(np.random.default_rng(0), 0)
    scores = scenario.score(scenario.run(FixedTime(), case.data), case.truth).values
    assert scores["trial_amplitude_spread"] == pytest.approx(0, abs=1e-6)
    assert scores["trial_latency_bias"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("suite", "scenario", "methods"),
    [("miners", "30 trials", ("random", "woody")), ("detection", "weak, 30 trials", ("detect",))],
)
def test_the_same_seed_gives_the_same_scores(suite, scenario, methods):
    def scores(seed):
        found = values(contest(suite, scenario, methods=methods, repeats=8, seed=seed))
        return {key: value for key, value in found.items() if not key[1].startswith("time")}

    assert scores(1) == scores(1) != scores(2)


def test_every_feature_with_a_p_value_competes(third_party):
    held = contest("detection", "strong, 30 trials", repeats=2)
    assert {"detect", 'detect:test="fdr"', "mmr-tf", "eager"} < {m for m, _ in values(held)}
    assert not [row for row in held.rows if row.metric == "failed"]
    assert "no scenario counted its false alarms" in held.notes[0]


def test_power_that_is_bought_with_false_alarms_is_not_ranked(third_party):
    scenarios = "no response, 60 trials", "strong, 60 trials"
    held = contest("detection", *scenarios, methods=("eager",), repeats=20)
    found = values(held)
    assert found["detect", "false_alarms"] <= 0.15 < found["uncorrected t", "false_alarms"]
    assert found["eager", "power"] == 1 and found["detect", "power"] > 0.7
    [power] = (board for metric, board in leaderboard(held).items() if metric.name == "power")
    assert {s.method: s.rank for s in power} == {"detect": 1, "eager": None, "uncorrected t": None}
    assert "20 of 20 people who had none" in held.notes[0]


def test_a_studys_responses_are_cancelled_and_its_noise_keeps_its_level(tmp_path):
    rng, times, labels = np.random.default_rng(0), np.arange(-50, 201) / 250, np.arange(60) % 2
    noise = 5e-6 * rng.normal(size=(60, 3, 1)) * np.sin(8 * np.pi * times.clip(0))
    waves = np.array([[100e-6], [-40e-6]]) * np.exp(-(((times - 0.3) / 0.05) ** 2))
    mne.EpochsArray(
        noise + waves[labels, None],
        mne.create_info(["Fz", "Cz", "POz"], 250, "eeg"),
        np.c_[np.arange(60) * 500, 0 * labels, 1 + labels],
        -0.2,
        {"a": 1, "b": 2},
        verbose="error",
    ).save(tmp_path / "one-epo.fif", verbose="error")
    file = study(tmp_path, "one-epo.fif", '[conditions]\na = "a"\nb = "b"\nboth = ["a", "b"]')
    own = own_noise(file, SITES)
    [pool] = own.pools
    assert len(pool) == 60 and "POz stands in for Pz" in own.remarks[0]
    assert rms(pool) == pytest.approx(rms(noise), rel=0.03)
    # A set's mean varies as that of fresh trials would, though every set holds the same trials.
    means = np.array([own.draw(rng, 60).mean(axis=0) for _ in range(300)])
    assert rms(means) == pytest.approx(rms(noise) / np.sqrt(60), rel=0.1)
    assert rms(means.mean(axis=0)) < 0.2 * rms(means)


def test_the_real_p300_is_gone_from_the_visual_oddballs_noise(tmp_path, data):
    path = data / "visual-oddball" / "oddball-epo.fif"
    file = study(tmp_path, path, '[conditions]\ntarget = "target"\nstandard = "standard"')
    [pool] = own_noise(file, SITES).pools
    epochs = mne.read_epochs(path, verbose="error").pick("Pz").apply_baseline(verbose="error")
    real = epochs["target"].get_data(tmin=0.3, tmax=0.455).mean(axis=(1, 2))
    left = pool[:106, 2, (TIMES >= 0.3) & (TIMES <= 0.45)].mean(axis=1)
    assert real.mean() > 3e-6 and abs(left.mean()) < 1e-12
    assert np.corrcoef(real, left)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("suite", "method", "scenario", "figure"),
    [
        ("miners", "single-trial", "together, 5 uV", "True against estimated"),
        ("detection", "detect", "weak, 40 trials", "power by"),
    ],
)
def test_the_command_runs_on_a_real_recording(tmp_path, data, suite, method, scenario, figure):
    path = data / "eeglab-tutorial" / "eeglab_data.set"
    file = study(tmp_path, path, 'conditions.square = "square"\nepochs.window = [-0.1, 0.6]')
    options = (
        "--scenario",
        scenario,
        "--repeats",
        2,
        "--method",
        method,
        "--study",
        file,
        "--out",
        tmp_path / "o",
    )
    result = CliRunner().invoke(build_app(), ["bench", suite, *map(str, options)])
    assert result.exit_code == 0, result.output
    assert "failed" not in set(pd.read_csv(tmp_path / "o" / "scores.tsv", sep="\t")["metric"])
    html = (tmp_path / "o" / "report.html").read_text("utf-8")
    for text in "mean was subtracted", "is 80 trials", "cut and judged from -0.2 to 0.8", figure:
        assert text in html


def test_a_study_of_averages_is_refused(tmp_path):
    info = mne.create_info(list(SITES), 125, "eeg")
    wave = 1e-6 * np.random.default_rng(0).normal(size=(3, 126))
    mne.EvokedArray(wave, info, -0.2, "a").save(tmp_path / "one-ave.fif", verbose="error")
    with pytest.raises(erpkit.ErpkitError, match="Use a study of continuous recordings or epochs"):
        own_noise(study(tmp_path, "one-ave.fif", 'conditions.a = "a"'), SITES)
