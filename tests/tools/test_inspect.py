import json

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

from erpkit.cli.app import build_app


def inspect(*arguments):
    return CliRunner().invoke(build_app(), ["inspect", *map(str, arguments)])


def save(path, names=("Fz", "Cz", "EOG1"), sfreq=100, labels=("1", "1", "2"), gains=1e-5):
    signals = np.random.default_rng(0).normal(size=(10 * sfreq, len(names))) * gains
    raw = mne.io.RawArray(signals.T, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(len(labels)) + 1, 0, list(labels)))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, verbose="error")
    return path


def test_json_describes_one_recording(tmp_path):
    file = save(tmp_path / "a_raw.fif", labels=("1", "EDGE boundary", "1", "2"))
    found = json.loads(inspect(file, "--json").stdout)
    assert (found["reader"], found["sfreq"], found["n_samples"]) == ("fif", 100, 1000)
    assert found["channels"] == {"Fz": "eeg", "Cz": "eeg", "EOG1": "eog"}
    assert (found["events"], found["breaks"]) == ({"1": 2, "2": 1}, 1)


def test_a_folder_names_those_who_differ_and_those_unread(tmp_path):
    for name in "abc":
        save(tmp_path / name / "x_raw.fif")
    save(tmp_path / "d" / "deep" / "x_raw.fif", ("Fz", "EOG1"), sfreq=200, labels=("1",))
    (tmp_path / "empty_raw.fif").touch()
    (tmp_path / "._a_raw.fif").write_text("resource fork")
    found = json.loads(inspect(tmp_path, "--json").stdout)
    assert (found["sfreq"], found["events"]) == (100, {"1": 7, "2": 3})
    assert [len(row.get("differences", [])) for row in found["recordings"]] == [0, 0, 0, 3, 0]
    text = inspect(tmp_path).stdout
    assert "x_raw.fif: Lacks the channels Cz" in text
    assert "empty_raw.fif: The file is empty" in text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"gains": [1e-5, 0, 1e-5]}, "flat: Cz"),
        ({"gains": [np.nan, 1e-5, 1e-5]}, "NaN: Fz"),
        ({"gains": 10}, "wrong unit"),
        ({"labels": ()}, "no events"),
        ({"names": ("E1", "E2")}, "No position is known for E1"),
    ],
)
def test_what_is_odd_is_shown(tmp_path, settings, words):
    assert words in inspect(save(tmp_path / "a_raw.fif", **settings)).stdout


@pytest.mark.parametrize("name", ["absent.fif", "notes.txt", "broken_raw.fif", "hollow"])
def test_unreadable_input_exits_with_2_and_nothing_on_stdout(tmp_path, name):
    (tmp_path / "notes.txt").write_text("text")
    (tmp_path / "broken_raw.fif").write_text("text")
    (tmp_path / "hollow").mkdir()
    result = inspect(tmp_path / name, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert name in result.stderr


def test_bids_events_show_their_values(data):
    assert "show_stimulus (value 2)" in inspect(data / "tiny-bids").stdout
