from __future__ import annotations

import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit_benchmark.recipes import Mining


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mining")
    Mining(subjects=1, deviants=2, trials=16, noise=0.05).simulate(folder)
    return folder


def narrowed(folder, name, **levels):
    """Run a study file with only these levels of its compared stages, to save time."""
    study = erpkit.load_study(folder / name)
    kept = {
        stage: {label: getattr(study.compare, stage)[label] for label in labels}
        for stage, labels in levels.items()
    }
    study = study.model_copy(update={"compare": study.compare.model_copy(update=kept)})
    return erpkit.run(study, folder / name.removesuffix(".toml"), report=False)


@pytest.fixture(scope="module")
def results(folder):
    return narrowed(folder, "study.toml", electrodes=["Fz"], estimator=["mean"])


def test_two_standards_precede_every_deviant(folder):
    (file,) = folder.glob("bids/sub-01/eeg/*_events.tsv")
    kinds = pd.read_csv(file, sep="\t")["trial_type"].to_numpy().reshape(-1, 3)
    assert (kinds[:, :2] == "standard").all()
    assert list(np.unique(kinds[:, 2], return_counts=True)[1]) == [16, 16]


def test_all_trials_recover_the_true_difference_waves_and_latencies(folder, results):
    for name in results.study.contrasts:
        true = mne.read_evokeds(folder / "truth" / "sub-01_ave.fif", name, verbose="error")
        fz, left, right = true.get_data(["Fz", "M1", "M2"])
        found = results.evoked("01", name, results.variants[0]).data[0]
        # The high-pass takes a little from a wave of 5 µV.
        np.testing.assert_allclose(found, fz - (left + right) / 2, atol=0.3e-6)
    truth = pd.read_csv(folder / "truth" / "features.tsv", sep="\t")
    both = results.features.merge(truth, on=["waveform", "measure", "channel"])
    both = both.query("select == 'all' and measure == 'peak_latency'")
    assert len(both) == 2
    assert (both.value_x - both.value_y).abs().max() < 1000 / 128 + 0.01


def test_the_random_control_keeps_as_many_pairs_as_the_hubs(results):
    counts = results.waveforms.pivot(index="waveform", columns="select", values="n_trials")
    counts = counts.loc[list(results.study.contrasts)]
    assert list(counts["random"]) == list(counts["hubs"])
    assert (counts["hubs"] < counts["all"]).all()
    assert set(counts["all"]) == {16}


def test_the_search_has_the_papers_24_settings_on_deviants_and_paired_standards(folder):
    compared = erpkit.load_study(folder / "search.toml").compared
    assert [len(compared[stage]) for stage in ("preprocess", "select", "electrodes")] == [6, 4, 3]
    levels = {"preprocess": ["iir1"], "select": ["degree1", "degree3"], "electrodes": ["Fz", "Cz"]}
    results = narrowed(folder, "search.toml", **levels)
    assert set(results.trials["found"]) == {16}
    assert list(results.statistics["best"]["n_cells"]) == [4 * 2]


def test_the_curve_runs_over_the_papers_shares_of_the_trials(folder):
    shares = erpkit.load_study(folder / "shares.toml").compare.reject
    assert [chain[0].fraction for chain in shares.values()] == [n / 20 for n in range(4, 21)]


def fitted(folder, channels=None, **changes):
    outline = {
        "events": {"standard": 1, "deviant": 2},
        "counts": {"standard": 256, "deviant": 128},
        "standard": "standard",
        "channels": dict.fromkeys(channels or erpkit.montage_positions("biosemi64"), "eeg"),
        "mastoids": ("M1", "M2"),
        "sfreq": 512,
        "span": (0, 600),
        "n_subjects": 42,
    }
    with erpkit.scope(notes=(notes := [])):
        text = Mining().study_text(erpkit.Outline(**outline | changes))
    (folder / "study.toml").write_text(f'[data]\npath = "data"\n{text}', "utf-8")
    erpkit.load_study(folder / "study.toml")
    return tomllib.loads(text), " ".join(note.text for note in notes)


def test_data_like_the_papers_gets_all_its_settings_and_no_warning(tmp_path):
    study, warnings = fitted(tmp_path)
    assert not warnings
    assert study["contrasts"] == {
        "mmn_deviant": {"of": "deviant", "minus": "standard", "paired": 2}
    }
    assert study["compare"]["electrodes"] == {"Fz": ["Fz"], "FCz": ["FCz"], "Cz": ["Cz"]}
    assert study["pipeline"]["preprocess"][0] == {
        "use": "filter",
        "low": 0.5,
        "high": 45,
        "length": 4,
    }


@pytest.mark.parametrize(
    ("change", "departure"),
    [
        ({"counts": {"standard": 128, "deviant": 128}}, "under two standards"),
        ({"kind": "epochs", "span": (0, 0.25)}, "may be out of order"),
        ({"channels": ["AF7", "AF8", "TP9", "TP10"], "mastoids": ()}, "AF7 and AF8 can stand in"),
        ({"channels": ["Fz", "Pz"], "mastoids": ()}, "only Fz"),
        ({"standard": "", "swing": 1000}, "rejection is off"),
    ],
)
def test_other_data_gets_a_valid_study_and_is_told_what_differs(tmp_path, change, departure):
    assert departure in fitted(tmp_path, **change)[1]


def test_averages_are_refused(tmp_path):
    with pytest.raises(erpkit.DataError, match="chooses among trials"):
        fitted(tmp_path, kind="averages")
