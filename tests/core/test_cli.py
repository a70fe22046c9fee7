import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app

RAWS = [synthetic.recording(seed=seed) for seed in range(3)]


def call(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_a_corrupt_file_gives_status_1_and_complete_results_for_the_others(tmp_path):
    statistics = {"t": {"use": "t-test"}}
    study = synthetic.write_study(tmp_path, *RAWS, statistics=statistics)
    file = tmp_path / "data" / "sub-01.fif"
    file.write_bytes(file.read_bytes()[:9000])
    failed = call("run", study, "--no-report")
    assert failed.exit_code == 1
    assert "Failed: subject 01: sub-01.fif" in failed.output and "truncated" in failed.output
    file.unlink()
    assert call("run", study, "--no-report", "--out", tmp_path / "clean").exit_code == 0
    for name in "features.tsv", "features-wide.tsv", "trials.tsv":
        assert (tmp_path / "results" / name).read_text() == (tmp_path / "clean" / name).read_text()
    tests = [(tmp_path / out / "statistics/t.tsv").read_text() for out in ("results", "clean")]
    assert "Left out for a failed analysis: 01." in tests[0]
    assert tests[0].replace("Left out for a failed analysis: 01.", "") == tests[1]


def test_status_is_2_when_no_subject_can_run(tmp_path):
    study = synthetic.write_study(tmp_path, RAWS[0])
    (tmp_path / "data" / "sub-01.fif").write_text("Not a recording.")
    result = call("run", study, "--no-report")
    assert result.exit_code == 2
    assert "No subject could run" in result.output and "sub-01.fif" in result.output


def test_a_wrong_study_gives_status_2_and_a_traceback_only_with_debug(tmp_path):
    study = synthetic.write_study(tmp_path, epochs={"windw": [0, 1]})
    result = call("run", study)
    assert result.exit_code == 2
    assert result.output == f"Error: {study}: epochs: Unknown key 'windw'. Did you mean 'window'?\n"
    assert call("run", tmp_path / "absent.toml").exit_code == 2
    with pytest.raises(erpkit.StudyError):
        call("run", study, "--debug")


def test_plugins_lists_every_method_and_explains_each():
    rows = json.loads(call("plugins", "--json").output)
    assert ("reference", "rest", "erpkit-rest") in [tuple(row.values())[:3] for row in rows]
    for row in rows:
        text = call("plugins", row["name"]).output
        assert all(key in text for key in erpkit.find_method(row["name"], row["kind"]).model_fields)
    assert "Did you mean 'rest'" in call("plugins", "rset").output


@pytest.mark.parametrize("argument", ["--help", "plugins"])
def test_quick_commands_import_no_heavy_library(argument):
    command = [sys.executable, "-X", "importtime", "-m", "erpkit", argument]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pandas", "scipy", "matplotlib"}
