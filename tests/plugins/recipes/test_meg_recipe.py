from __future__ import annotations

import re
import shutil
import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit_recipes.recipes import Meg


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MNE_USE_NUMBA", "false")  # It would compile for longer than this runs.
        recipe = Meg(subjects=1, changes=12, deviants=12, rate=100, noise=10)
        return erpkit.run(recipe.simulate(tmp_path_factory.mktemp("meg")), report=False)


def truth(results, name):
    return results.study.file.parent / "truth" / name


def test_a_run_recovers_the_true_peaks_and_detections(results):
    assert not results.failures
    assert results.study.simulated
    true = pd.read_csv(truth(results, "features.tsv"), sep="\t", dtype={"subject": str})
    both = results.features.merge(true, on=["subject", "waveform", "feature", "measure", "channel"])
    assert len(both) == 4 * 2 * 3
    sizes, times, verdicts = (
        both[both.measure == name] for name in ("peak_amplitude", "peak_latency", "detected")
    )
    np.testing.assert_allclose(sizes.value_x, sizes.value_y, rtol=0.15)
    np.testing.assert_allclose(times.value_x, times.value_y, atol=10.01)
    assert list(verdicts.value_x) == list(verdicts.value_y)


def test_source_waveforms_follow_the_true_ones_in_both_tasks(results):
    waves = mne.read_evokeds(truth(results, "sub-01_ave.fif"), verbose="error")
    assert len(waves) == 4
    for true in waves:
        found = results.evoked("01", true.comment).get_data(["left", "right"])
        assert np.corrcoef(found, true.data).diagonal(2).min() > 0.95


def test_both_tasks_dipoles_lie_within_5_mm_of_the_true_ones(results):
    true = pd.read_csv(truth(results, "dipoles.tsv"), sep="\t")[["x_mm", "y_mm", "z_mm"]]
    found = np.array([fit.arrays["positions"] for fit in results.saved("virtual-sensors")])
    assert found.shape == (2, 2, 3)
    assert np.linalg.norm(1e3 * found - true.to_numpy(), axis=-1).max() < 5


def fitted(folder, **changes):
    tasks = {
        "acc": ("onset", "pitch_change", "vowel_change"),
        "mmf": ("standard", "pitch_deviant", "vowel_deviant"),
    }
    names = [name for own in tasks.values() for name in own]
    outline = {
        "events": {name: code for code, name in enumerate(names, 1)},
        "counts": dict.fromkeys(names, 96),
        "standard": "standard",
        "channels": {f"MEG {n:03}": "mag" for n in range(160)},
        "sfreq": 1000,
        "span": (0, 900),
        "n_subjects": 14,
        "tasks": tuple(tasks),
        "task_events": tasks,
    }
    with erpkit.scope(notes=(notes := [])):
        text = Meg().study_text(erpkit.Outline(**outline | changes))
    (folder / "study.toml").write_text(f'[data]\npath = "data"\n{text}', "utf-8")
    erpkit.load_study(folder / "study.toml")
    return tomllib.loads(text), " ".join(note.text for note in notes)


def test_data_like_the_papers_gets_all_its_settings_and_a_warning_on_polarity(tmp_path):
    study, warnings = fitted(tmp_path)
    assert "Unlike" not in warnings
    assert "Check polarity" in warnings
    assert study["pipeline"]["preprocess"][1] == {"use": "resample", "rate": 250}
    assert study["pipeline"]["transform"][0]["condition"] == {"acc": "onset", "mmf": "standard"}
    assert study["contrasts"]["mmf/pitch"]["paired"] == 1
    for name in "amplitude_anova", "snr_anova":
        assert study["statistics"][name]["within"] == ["paradigm", "stimulus", "channel"]


def test_a_change_that_one_paradigm_lacks_is_named_and_the_design_stays_crossed(tmp_path):
    tasks = {"acc": ("onset", "a", "b", "back"), "mmf": ("standard", "deviant/b", "deviant/a")}
    events = {name: name for own in tasks.values() for name in own}
    counts = dict.fromkeys(events, 96)
    study, warnings = fitted(tmp_path, events=events, counts=counts, task_events=tasks)
    assert "have them: back." in warnings
    assert study["features"]["snr"]["waveforms"] == ["acc/a", "acc/b", "mmf/a", "mmf/b"]
    assert study["conditions"]["deviant_a"]["events"] == "deviant/a"


def test_a_code_that_both_paradigms_use_is_not_pooled_over_them(tmp_path):
    shared = ("standard", "pitch_deviant")
    study, _ = fitted(tmp_path, task_events={"acc": shared, "mmf": shared})
    assert study["conditions"]["acc/pitch"] == {"events": 5, "where": {"task": ["acc"]}}
    assert study["conditions"]["deviant_pitch"] == {"events": 5, "where": {"task": ["mmf"]}}


@pytest.mark.parametrize(
    ("changes", "departure"),
    [
        ({"kind": "epochs", "span": (-0.1, 0.3)}, "unpaired"),
        ({"kind": "averages", "span": (-0.2, 0.5)}, "no verdict"),
        ({"tasks": (), "task_events": {}}, "only the mismatch"),
        ({"standard": ""}, "only the acoustic-change"),
        ({"task_events": {"acc": ("onset",), "mmf": ("standard", "pitch_deviant")}}, "one factor"),
        ({"n_subjects": 1}, "there is no ANOVA"),
    ],
)
def test_other_data_gets_a_valid_study_and_is_told_what_differs(tmp_path, changes, departure):
    assert departure in fitted(tmp_path, **changes)[1]


def test_data_without_meg_is_refused(tmp_path):
    with pytest.raises(erpkit.DataError, match="for MEG"):
        fitted(tmp_path, channels={"Cz": "eeg"})


def test_the_commented_reader_fails_only_the_subject_who_moved_over_5_mm(data, tmp_path):
    fitted(tmp_path)
    reader = re.search(
        r"# \[data.reader\]\n(# .*\n)+", (tmp_path / "study.toml").read_text("utf-8")
    )
    kit, markers = data / "vendor/kit", tmp_path / "markers"
    markers.mkdir()
    coils = mne.io.kit.read_mrk(kit / "test_mrk.sqd")
    for subject, shift in ("01", 0.0049), ("02", 0.0051):
        shutil.copyfile(kit / "test.sqd", tmp_path / f"{subject}.con")
        for suffix in "elp", "hsp":
            shutil.copyfile(kit / f"test.{suffix}", markers / f"{subject}.{suffix}")
        np.savetxt(markers / f"{subject}-pre.txt", coils)
        np.savetxt(markers / f"{subject}-post.txt", coils + np.array([0, shift, 0]))
    (tmp_path / "study.toml").write_text(
        '[data]\npath = "{subject}.con"\n'
        + reader[0].replace("# ", "").replace(".mrk", ".txt")
        + "[conditions]\ntone = 160\n[epochs]\nwindow = [-0.1, 0.3]\n",
        "utf-8",
    )
    (failure,) = erpkit.run(tmp_path / "study.toml", report=False).failures
    assert failure.subject == "02"
    assert "moved by 5.10 mm" in str(failure)
