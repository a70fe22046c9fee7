import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import erpkit
import synthetic
from erpkit import discovery

NOSE = '''
import mne
import numpy as np

import erpkit


class Nose(erpkit.LinearReference):
    """Subtract the nose electrode."""

    name = "nose"
    electrode: str = "Nz"

    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        identity = np.eye(info["nchan"])
        rows = [info.ch_names.index(name) for name in electrodes]
        return identity[rows] - identity[info.ch_names.index(self.electrode)]


@erpkit.hookimpl
def erpkit_references() -> list[type[erpkit.Reference]]:
    return [Nose]
'''
COMMAND = """
import erpkit

def odd(value: int | str) -> None: ...

@erpkit.hookimpl
def erpkit_commands():
    return [odd]
"""
PLUGINS = {
    "nose": NOSE,
    "raises": "import a_library_that_is_absent",
    "exits": "raise SystemExit(3)",
    "misspelt": NOSE.replace("erpkit_references", "erpkit_refrences"),
    "unmarked": NOSE.replace("@erpkit.hookimpl", ""),
    "instance": NOSE.replace("[Nose]", "[Nose()]"),
    "twin": NOSE.replace('"nose"', '"average"'),
    "command": COMMAND,
}


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    """Run erpkit with each of the plugins installed as a distribution of its own."""
    site = tmp_path_factory.mktemp("site")
    for name, source in PLUGINS.items():
        (site / f"erpkit_{name}.py").write_text(source)
        (info := site / f"erpkit_{name}-1.2.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: erpkit-{name}\nVersion: 1.2")
        (info / "entry_points.txt").write_text(f"[erpkit]\n{name} = erpkit_{name}\n")
    return lambda *arguments: subprocess.run(
        [sys.executable, "-m", "erpkit", *arguments],
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )


def test_broken_plugins_are_named_and_the_rest_are_listed(call):
    done = call("plugins", "--json")
    assert done.returncode == 0
    listed = {row["distribution"]: row["name"] for row in json.loads(done.stdout)}
    assert listed["erpkit-nose"] == "nose" and listed["erpkit-rest"] == "rest"
    for name, cause in {
        "raises": "a_library_that_is_absent",
        "exits": "SystemExit",
        "misspelt": "Did you mean 'erpkit_references'",
        "unmarked": "@erpkit.hookimpl",
        "instance": "subclasses of erpkit.Reference",
        "command": "odd was skipped",
    }.items():
        assert f"erpkit-{name}" not in listed
        assert any(f"erpkit_{name}" in x and cause in x for x in done.stderr.splitlines())


def test_a_third_party_reference_works_in_compare(call, tmp_path):
    raw = synthetic.recording(channels=["Nz", "Cz", "Pz"])
    study = synthetic.write_study(
        tmp_path, raw, conditions={"a": 1}, compare={"reference": ["as-recorded", "nose"]}
    )
    assert call("run", study, "--no-report").returncode == 0
    values = pd.read_csv(tmp_path / "results/features.tsv", sep="\t", index_col="reference")[
        "value"
    ]
    nose, cz, _ = synthetic.trials(raw, range(1, 13, 2))[..., 20:41].mean(axis=(0, 2)) * 1e6
    assert dict(values) == pytest.approx({"as-recorded": cz, "nose": cz - nose})
    record = json.loads((tmp_path / "results/provenance.json").read_text())
    assert record["packages"]["erpkit-nose"] == "1.2"


def test_two_methods_with_one_name_are_an_error_that_names_both(call, tmp_path):
    done = call("run", synthetic.write_study(tmp_path, pipeline={"reference": "average"}))
    assert done.returncode == 2
    assert "erpkit-average and erpkit-twin both provide" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_bundled_method_that_is_absent_names_its_distribution(tmp_path, monkeypatch):
    registry = discovery.discover()
    others = [entry for entry in registry.methods if entry.distribution != "erpkit-average"]
    monkeypatch.setattr(registry, "methods", others)
    with pytest.raises(erpkit.StudyError, match="Install the distribution erpkit-average"):
        erpkit.load_study(synthetic.write_study(tmp_path, pipeline={"reference": "average"}))
