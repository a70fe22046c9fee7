import importlib
import json
from pathlib import Path

import mne
import numpy as np
import pytest

TABLE = "subject\tvalue\tnote\n01\t123.4567891\tFew trials.\n02\t0.001\t\n"


@pytest.fixture
def compare(monkeypatch, tmp_path):
    """Return the differences between a simulated results folder and one written with `changes`."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    script = importlib.import_module("compare_release")

    def differences(tolerance=1e-9, **changes):
        old, new = write(tmp_path / "old"), write(tmp_path / "new", **changes)
        return list(script.compare_results("study", old, new, tolerance))

    return differences


def write(folder, table=TABLE, shift=0, nave=5, volts=1e-6, draws=(1, 2), extra="erpkit.log"):
    folder.mkdir(exist_ok=True)
    (folder / "features.tsv").write_text(table)
    (folder / extra).write_text(folder.name)
    np.savez(folder / "saved.npz", volts=[volts, np.nan], draws=draws)
    average = mne.EvokedArray([[1e-6 + shift, 0]], mne.create_info(1, 100, "eeg"), nave=nave)
    average.save(folder / "a_ave.fif", overwrite=True)
    return folder


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"table": TABLE.replace("7891", "7892")},
        {"extra": ".bidsignore"},
        {"table": TABLE.replace("0.001", "0.00105"), "shift": 5e-11, "tolerance": 1e-4},
    ],
)
def test_rounding_and_listed_corrections_pass(compare, changes):
    assert compare(**changes) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("7891", "7893"),
        ("0.001", "0.001000002"),
        ("0.001", "n/a"),
        ("\n01", "\n1"),
        ("trials.", "trials. Noise biases this measure."),
        ("value", "amount"),
        ("02\t0.001\t\n", ""),
    ],
)
def test_any_other_change_to_a_table_fails(compare, old, new):
    assert compare(table=TABLE.replace(old, new)) == ["features.tsv"]


@pytest.mark.parametrize(
    ("changes", "file"),
    [
        ({"shift": 1e-12}, "a_ave.fif"),
        ({"shift": 2e-10, "tolerance": 1e-4}, "a_ave.fif"),
        ({"nave": 6}, "a_ave.fif"),
        ({"volts": 1.00000001e-6}, "saved.npz"),
        ({"draws": (2, 1)}, "saved.npz"),
        ({"extra": "other.txt"}, "other.txt"),
    ],
)
def test_a_changed_average_array_or_list_of_files_fails(compare, changes, file):
    assert compare(**changes) == [file]


@pytest.mark.parametrize(("maker", "differs"), [("erpkit", False), ("another", True)])
def test_only_erpkits_own_version_may_differ(compare, tmp_path, maker, differs):
    for folder, version in ("old", "0.1.0"), ("new", "0.2.0"):
        (tmp_path / folder).mkdir()
        description = json.dumps({"GeneratedBy": [{"Name": maker, "Version": version}]}, indent=2)
        (tmp_path / folder / "dataset_description.json").write_text(description)
    assert bool(compare()) == differs
