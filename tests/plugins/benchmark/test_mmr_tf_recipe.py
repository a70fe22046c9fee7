from __future__ import annotations

import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit_benchmark.recipes import MmrTf


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mmr_tf")
    MmrTf(subjects=3, deviants=10, noise=3).simulate(folder)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    study = erpkit.load_study(folder / "study.toml")
    quick = study.features["mmr"].model_copy(update={"n_frequencies": 32, "permutations": 19})
    study = study.model_copy(update={"features": {"mmr": quick}})
    return erpkit.run(study, folder / "results", report=False)


def test_deviants_are_15_percent_and_never_in_succession(folder):
    (file,) = folder.glob("bids/sub-01/eeg/*vowel_events.tsv")
    deviant = pd.read_csv(file, sep="\t")["trial_type"].to_numpy() == "vowel_deviant"
    assert deviant.mean() == pytest.approx(0.15, abs=0.005)
    assert not (deviant[1:] & deviant[:-1]).any()


def test_distatis_finds_the_planted_bursts_with_an_infant_of_pure_noise(folder, results):
    first = mne.read_evokeds(folder / "truth" / "sub-01_ave.fif", verbose="error")
    assert not np.any([wave.data for wave in first])
    bursts = pd.read_csv(folder / "truth" / "bursts.tsv", sep="\t").query("amplitude_uV > 0")
    truth = bursts.groupby(["region", "waveform"]).mean()
    table = results.statistics["compromise"].set_index(["region", "waveform"])
    assert dict(table.loc["theta", "n"]) == {"tone": 3, "vowel": 3, "consonant": 2}
    found = results.statistics["compromise-regions"].set_index("region")
    for region, true in truth.groupby("region").mean().iterrows():
        assert abs(np.log2(found["frequency_Hz"][region] / true["frequency_Hz"])) < 0.5
        assert found["start_ms"][region] < true["latency_ms"] < found["end_ms"][region]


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
