from __future__ import annotations

import tomllib

import pandas as pd
import pytest

import erpkit
from erpkit_recipes.recipes import Trajectory

CAP = list(erpkit.montage_positions("biosemi64"))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trajectory")
    study = Trajectory(subjects=3, targets=3, noise=0.05, blinks=0).simulate(folder)
    return erpkit.run(study, report=False)


def test_rest_is_nearest_to_the_true_center_which_travels_back_and_returns(results):
    file = results.study.file.parent / "truth" / "features.tsv"
    truth = pd.read_csv(file, sep="\t", dtype={"subject": str})
    both = results.features.merge(truth, on=["subject", "waveform", "measure", "unit"])
    assert len(both) == 3 * 3 * 2 * 16
    both = both.assign(error=(both.value_x - both.value_y).abs())
    errors = both.query("unit == 'mm'").groupby("reference").error.mean()
    assert errors.idxmin() == "rest"
    assert errors["rest"] < 1.5
    rest = both.query("reference == 'rest' and waveform == 'target'")
    assert rest.query("unit == 'm/s'").error.max() < 0.1
    mean = rest.groupby("measure").value_x.mean()
    assert mean["S2_cm_y"] < min(mean["S1_cm_y"], mean["S3_cm_y"]) - 10


def test_the_papers_tests_are_run_by_stage_and_without_the_mastoids(results):
    assert not results.failures
    assert results.study.simulated
    assert not {"M1", "M2"} & set(results.saved("cm")[0].arrays["channels"])
    anovas = results.statistics["location_by_reference"]
    assert list(anovas["measure"]) == ["S1_cm_y", "S2_cm_y", "S3_cm_y"]
    assert set(anovas["df1"]) == {2}
    assert list(results.statistics["correlation_S1"]["lag_ms"]) == pytest.approx([-40] * 3)


def fitted(**changes):
    outline = {
        "events": {"standard": 1, "target": 2},
        "counts": {"standard": 360, "target": 90},
        "standard": "standard",
        "channels": dict.fromkeys([*CAP, "M1", "M2"], "eeg"),
        "mastoids": ("M1", "M2"),
        "sfreq": 500,
        "span": (0, 330),
        "n_subjects": 12,
    }
    with erpkit.scope(notes=(notes := [])):
        text = Trajectory().study_text(erpkit.Outline(**outline | changes))
    return text, " ".join(note.text for note in notes)


def test_data_like_the_papers_gets_all_its_settings_and_no_warning():
    text, warnings = fitted()
    assert not warnings
    assert tomllib.loads(text)["pipeline"] == {
        "preprocess": [{"use": "filter", "high": 6}, {"use": "resample", "rate": 250}],
        "reject": [{"use": "amplitude", "limit": 75}],
    }


@pytest.mark.parametrize(
    ("changes", "departure"),
    [
        ({"kind": "epochs", "span": (-0.1, 0.5)}, "does not cover S3"),
        ({"kind": "averages", "span": (0, 0.34)}, "does not cover S1, S2, S3"),
        ({"standard": ""}, "velocities are not correlated"),
        ({"n_subjects": 1}, "there is no ANOVA"),
    ],
)
def test_other_data_gets_a_valid_study_and_is_told_what_differs(tmp_path, changes, departure):
    text, warnings = fitted(**changes)
    assert departure in warnings
    (tmp_path / "study.toml").write_text(f'[data]\npath = "data"\n{text}', "utf-8")
    assert erpkit.load_study(tmp_path / "study.toml").features["cm"].exclude == ["M1", "M2"]


def test_data_without_positions_is_refused():
    with pytest.raises(erpkit.DataError, match="position"):
        fitted(has_positions=False)
