import numpy as np
import pytest
from typer.testing import CliRunner

import synthetic
from erpkit.cli.app import build_app

NO_MASTOIDS = synthetic.CHANNELS[:-2]


def command(study, *options):
    return CliRunner().invoke(build_app(), ["run", str(study), "--no-report", *options])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"pipeline": {"reject": [{"use": "amplitude", "limit": 100}]}},
            "selector amplitude needs",
        ),
        ({"compare": {"estimator": ["mean", "median"]}}, "estimator median needs trials"),
        ({"features": {"each": {"use": "trial-amplitude"}}}, "trial-amplitude needs trials"),
        ({"pipeline": {"estimator": "regression"}}, "needs the continuous signal"),
        ({"compare": {"reference": ["average", "linked-mastoids"]}}, "has none of the pairs"),
        ({"epochs": {"window": [-0.5, 0.4]}}, "epochs.window"),
    ],
)
def test_a_dry_run_finds_what_needs_no_signal(tmp_path, tables, message):
    averages = synthetic.averages(synthetic.recording(channels=NO_MASTOIDS))
    done = command(synthetic.write_study(tmp_path, averages, **tables), "--dry-run")
    assert done.exit_code == 2 and message in done.output


def test_a_dry_run_names_the_one_subject_who_would_fail(tmp_path):
    people = synthetic.recording(), synthetic.recording(channels=NO_MASTOIDS)
    study = synthetic.write_study(tmp_path, *people, pipeline={"reference": "linked-mastoids"})
    done = command(study, "--dry-run")
    assert done.exit_code == 1 and done.output.count("would fail") == 1
    assert "02 (sub-02.fif): would fail: linked-mastoids" in done.output


def test_a_run_that_keeps_no_trial_fails_and_says_each_thing_once(tmp_path):
    people = [synthetic.recording(seed=n).apply_function(lambda x: x * 1e6) for n in range(3)]
    reject = [{"use": "amplitude", "limit": 100}]
    done = command(synthetic.write_study(tmp_path, *people, pipeline={"reject": reject}))
    assert done.exit_code == 1
    assert done.output.count("No trial was kept") == done.output.count("wrong unit") == 1
    assert "dropped by amplitude (100%)" in done.output


def test_the_erp_image_holds_the_trials_at_the_first_features_channel(tmp_path):
    raw = synthetic.recording()
    results = synthetic.run(tmp_path, raw, pipeline={"reference": "average"})
    trials = synthetic.trials(raw, [*range(1, 13, 2), *range(2, 13, 2)]) * 1e6
    arrays = results.saved("trials.image")[0].arrays
    np.testing.assert_allclose(arrays["image"], trials[:, 4] - trials.mean(axis=1), atol=1e-4)
    assert arrays["condition"].tolist() == [0] * 6 + [1] * 6
