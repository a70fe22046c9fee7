from __future__ import annotations

import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit_recipes.recipes import MmrTf


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mmr_tf")
    MmrTf(subjects=3, deviants=10, noise=3).simulate(folder)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    study = erpkit.load_study(folder / "study.toml")
    changes = {"n_frequencies": 32, "permutations": 19}
    quick = study.features["mmr"].model_copy(update=changes)
    study = study.model_copy(update={"features": {"mmr": quick}})
    return erpkit.run(study, folder / "results", report=False)


def test_deviants_are_15_percent_and_never_in_succession(folder):
    (file,) = folder.glob("bids/sub-01/eeg/*vowel_events.tsv")
    deviant = pd.read_csv(file, sep="\t")["trial_type"].to_numpy() == "vowel_deviant"
    assert deviant.mean() == pytest.approx(0.15, abs=0.005)
    assert not (deviant[1:] & deviant[:-1]).any()


def test_the_groups_are_of_unequal_size_and_the_first_infant_is_pure_noise(folder, results):
    first = mne.read_evokeds(folder / "truth" / "sub-01_ave.fif", verbose="error")
    assert not np.any([wave.data for wave in first])
    table = results.statistics["compromise"].set_index(["region", "waveform"])
    assert dict(table.loc["theta", "n"]) == {"tone": 3, "vowel": 3, "consonant": 2}


def test_the_difference_waves_hold_the_bursts_that_the_truth_lists(folder, results):
    bursts = pd.read_csv(folder / "truth" / "bursts.tsv", sep="\t", dtype={"subject": str})
    for burst in bursts.query("subject == '02'").itertuples():
        wave = results.evoked(burst.subject, burst.waveform)
        lags = wave.times - burst.latency_ms / 1e3
        envelope = 0.5 ** ((2 * lags / {"theta": 0.25, "gamma": 0.06}[burst.region]) ** 2)
        atom = envelope * np.exp(2j * np.pi * burst.frequency_Hz * lags)
        height = 2e6 * abs(wave.get_data("Cz")[0] @ atom) / np.sum(envelope**2)
        assert height == pytest.approx(burst.amplitude_uV, rel=0.25)


def test_the_first_spatial_component_is_the_true_pattern(folder, results):
    true = mne.read_evokeds(folder / "truth" / "sub-02_ave.fif", "tone", verbose="error")
    pattern = np.linalg.svd(true.data - true.data.mean(axis=0))[0][:, 0]
    found = results.statistics["channels"].query("component == 1").set_index("channel")["loading"]
    # The infant of pure noise is scaled up to a third of the variance.
    assert abs(found[true.ch_names] @ pattern) > 0.9
    assert found["Cz"] * found["M1"] < 0


def outline(**changes):
    usual = {
        "events": {"often": 1, "rare": 2},
        "counts": {"often": 170, "rare": 30},
        "channels": {"TP9": "eeg", "AF7": "eeg", "AF8": "eeg", "TP10": "eeg"},
    }
    return erpkit.Outline(**usual | changes, sfreq=100, span=(-0.2, 0.6), n_subjects=2)


def test_the_settings_are_fitted_to_short_epochs_without_mastoids_or_a_standard(tmp_path):
    with erpkit.scope(notes=[]):
        text = MmrTf().study_text(outline(kind="epochs"))
    (tmp_path / "study.toml").write_text(f'[data]\npath = "."\n{text}', "utf-8")
    study = erpkit.load_study(tmp_path / "study.toml")
    assert tomllib.loads(text)["contrasts"] == {"mmr_rare": "rare - often"}
    assert study.features["mmr"].window == (-0.1, 0.6)
    assert study.pipeline.transform[0].channels == ["TP9", "TP10"]


@pytest.mark.parametrize("changes", [{"kind": "averages"}, {"events": {"often": 1}}])
def test_data_without_trials_of_two_kinds_is_refused(changes):
    with pytest.raises(erpkit.DataError, match="leave out --recipe"):
        MmrTf().study_text(outline(**changes))


# Table 1 of Gilley et al. (2017): Hz and ms of gamma, beta, theta-1, theta-2 and theta-2b.
TABLE_1 = {
    "tone": [(33.94, 22), (17.56, 56), (5.07, 58), (7.05, 194), (2.98, 481)],
    "vowel": [(35.71, 20), (16.28, 56), (4.70, 69), (5.91, 242), (2.83, 493)],
    "consonant": [(35.71, 59), (18.47, 147), (2.09, 187), (5.76, 225), (2.90, 516)],
}


@pytest.mark.parametrize("contrast", TABLE_1)
def test_the_boxes_find_the_five_centroids_of_table_1_and_give_eq_34(folder, contrast):
    hertz, delays = np.geomspace(1.94, 48.4, 128), np.arange(-100, 701, 4)
    planted = sum(
        np.exp(-((np.log2(hertz / f)[:, None] / 0.2) ** 2) - ((delays - t) / 30) ** 2)
        for f, t in TABLE_1[contrast]
    )
    method = erpkit.load_study(folder / "study.toml").statistics["compromise"]
    outcome = method.of_maps({contrast: [planted]}, hertz, delays / 1e3)
    found = outcome.table.set_index("region").loc[["gamma", "beta", "theta1", "theta2", "theta2b"]]
    frequencies, latencies = np.transpose(TABLE_1[contrast])
    np.testing.assert_allclose(np.log2(found["frequency_Hz"]), np.log2(frequencies), atol=0.1)
    np.testing.assert_allclose(found["latency_ms"], latencies, atol=10)
    step = found[["frequency_Hz", "latency_ms"]].diff().loc["theta2"]
    expected = -np.log(abs(step["frequency_Hz"]) / abs(step["latency_ms"] / 1e3))
    assert outcome.more["surprise"]["surprise"].item() == pytest.approx(expected)
