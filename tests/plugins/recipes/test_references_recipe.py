import json
import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit_recipes.recipes import References
from erpkit_tools.survey.draft import draft

CAP = list(erpkit.montage_positions("biosemi64"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("references")
    References(subjects=3, deviants=5, noise=0.05, blinks=0).simulate(folder)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return erpkit.run(folder / "study.toml", report=False)


def true_wave(folder, subject, name):
    return mne.read_evokeds(folder / "truth" / f"sub-{subject}_ave.fif", name, verbose="error")


def test_a_run_recovers_the_true_waves_against_linked_mastoids(folder, results):
    variant = results.variants[0]
    assert variant.labels["reference"] == "linked-mastoids"
    for subject in "01", "02", "03":
        for name in "standard", "mmn_small", "mmn_medium", "mmn_large":
            fz, left, right = true_wave(folder, subject, name).get_data(["Fz", "M1", "M2"])
            found = results.evoked(subject, name, variant).get_data("Fz")[0]
            np.testing.assert_allclose(found, fz - (left + right) / 2, atol=0.15e-6)


def test_rest_is_nearest_to_the_true_amplitudes_and_latencies_are_recovered(folder, results):
    truth = pd.read_csv(folder / "truth" / "features.tsv", sep="\t", dtype={"subject": str})
    both = results.features.merge(truth, on=["subject", "waveform", "measure"])
    both = both.assign(error=(both.value_x - both.value_y).abs()).query("electrodes == '64'")
    assert len(both) == 3 * 3 * 3 * 3
    errors = both.query("measure == 'peak_mean_amplitude'").groupby("reference").error.mean()
    assert errors.idxmin() == "rest"
    assert errors["rest"] < 0.2
    assert both.query("measure == 'peak_latency'").error.max() < 1000 / 128 + 0.01


def test_the_first_standards_and_those_after_a_deviant_are_skipped(folder, results):
    expected = 0
    for file in folder.glob("bids/sub-01/eeg/*_events.tsv"):
        kinds = list(pd.read_csv(file, sep="\t")["trial_type"])
        expected += sum(kinds[n - 1] == kinds[n] == "standard" for n in range(10, len(kinds)))
    rows = results.trials.query("subject == '01' and condition == 'standard'")
    assert set(rows["found"]) == {expected}


def test_the_papers_anovas_are_run(results):
    first, second = (results.statistics[f"amplitude_by_{x}"] for x in ("reference", "electrodes"))
    assert list(first["electrodes"].unique()) == ["16", "32", "64"]
    assert set(first["effect"]) == {"waveform", "reference", "waveform:reference"}
    df = second.set_index("effect")["df1"]
    assert [df["waveform"], df["reference"], df["electrodes"]] == [2, 1, 2]
    assert not results.failures


def test_everything_is_labelled_as_simulated(folder, results):
    description = json.loads((folder / "bids" / "dataset_description.json").read_text("utf-8"))
    assert results.study.simulated
    assert description["Name"].startswith("Simulated")
    assert true_wave(folder, "01", "standard").info["description"].startswith("Simulated")


def test_a_subject_depends_on_the_seed_and_not_on_how_many_there_are(folder, tmp_path):
    def signals(root):
        return next(root.glob("bids/sub-01/eeg/*run-3_eeg.eeg")).read_bytes()

    for seed in 1, 2:
        References(subjects=1, deviants=5, noise=0.05, blinks=0, seed=seed).simulate(tmp_path)
        assert (signals(tmp_path) == signals(folder)) == (seed == 1)


def fitted(channels=(*CAP, "M1", "M2"), **changes):
    outline = {
        "events": {"standard": 1, "deviant": 2},
        "counts": {"standard": 566, "deviant": 100},
        "standard": "standard",
        "channels": dict.fromkeys(channels, "eeg"),
        "mastoids": ("M1", "M2"),
        "sfreq": 256,
        "span": (0, 530),
        "n_subjects": 12,
    }
    with erpkit.scope(notes=(notes := [])):
        text = References().study_text(erpkit.Outline(**outline | changes))
    return tomllib.loads(text), " ".join(note.text for note in notes)


def test_data_like_the_papers_gets_all_its_settings_and_no_warning():
    study, warnings = fitted()
    assert not warnings
    assert study["conditions"]["standard"] == {
        "events": 1,
        "skip_first": 10,
        "not_after": ["deviant"],
    }
    assert study["epochs"] == {"window": [-0.1, 0.7], "baseline": [-0.1, 0], "min_trials": 80}
    assert study["pipeline"] == {
        "preprocess": [{"use": "filter", "low": 0.1, "high": 30}, "ica"],
        "reject": [{"use": "amplitude", "limit": 100}],
    }
    assert study["compare"]["electrodes"] == ["16", "32", "64"]


def test_a_bad_fz_is_replaced_by_electrodes_that_every_cap_has():
    study, warnings = fitted([name for name in (*CAP, "M1", "M2") if name != "Fz"], bad=("Fz",))
    assert set(study["features"]["mmn"]["channels"]) <= set(erpkit.montage_positions("biosemi16"))
    assert "Fz is missing or bad" in warnings


def test_rest_is_left_out_without_positions():
    study, warnings = fitted(has_positions=False)
    assert "rest" not in study["compare"]["reference"]
    assert "REST is not compared" in warnings


@pytest.mark.parametrize(
    ("name", "departure"),
    [
        ("novelty-adults", "averages have no trials to reject"),
        ("vowel-mmn", "no baseline is subtracted"),
        ("visual-oddball", "linked mastoids are not compared"),
        ("eeglab-tutorial", "no event stands out as a standard"),
        ("muse-auditory", "AF7 pooled with AF8"),
    ],
)
def test_real_data_gets_a_valid_study_and_is_told_what_differs(
    data, tmp_path, monkeypatch, name, departure
):
    monkeypatch.chdir(tmp_path)
    path = data / name
    if files := sorted(path.glob("sub-*.fif"))[:3]:  # Three subjects are enough for an ANOVA.
        (path := tmp_path / "data").mkdir()
        for file in files:
            (path / file.name).write_bytes(file.read_bytes())
    text, remarks = draft(str(path), References())
    assert departure in " ".join(remarks)
    (tmp_path / "study.toml").write_text(text, "utf-8")
    if name in ("eeglab-tutorial", "muse-auditory"):  # Continuous data takes too long to run here.
        assert len(erpkit.load_study("study.toml").compared["reference"]) > 1
        return
    results = erpkit.run("study.toml", report=False)
    assert not results.failures
    assert results.features.query("measure == 'peak_mean_amplitude'")["value"].notna().all()
    assert len(results.variants) > 1
