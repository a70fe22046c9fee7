import importlib
import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import erpkit
import synthetic
from erpkit.cache import libraries
from erpkit.methods import discovery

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


def record(site, folder, **files):
    """Write an installed distribution's record, with the given bytes in each file."""
    (site / folder).mkdir(parents=True)
    names = {"metadata": "METADATA", "points": "entry_points.txt", "origin": "direct_url.json"}
    for key, content in files.items():
        (site / folder / names[key]).write_bytes(content)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of packages at the front of the path, with the module of the nose plugin."""
    (folder := tmp_path / "site").mkdir()
    (folder / "lab_nose.py").write_text(NOSE)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYDANTIC_DISABLE_PLUGINS", "")
    yield folder
    sys.modules.pop("lab_nose", None)


OTHER = b"Name: other\nVersion: 1.0\n"
NOSE_POINT = b"[erpkit]\nnose = lab_nose\n"
discover_again = discovery.discover.__wrapped__


@pytest.mark.parametrize(
    "files",
    [
        {"metadata": OTHER, "points": b"[console_scripts]\ntool = a:b\ntool = a:b\n"},
        {"metadata": OTHER, "points": b"[a]\nb = c\n[a]\nd = e\n"},
        {"metadata": OTHER, "points": b"b = c\n"},
        {"metadata": OTHER, "points": b"\xef\xbb\xbf[a]\nb = c\n"},
        {"metadata": OTHER, "points": bytes(40)},
        {"metadata": OTHER + b"Author: Ren\xe9\n", "points": b"[a]\nb = c\n"},
        {},
    ],
    ids=["name twice", "group twice", "no group", "BOM", "zeros", "Latin-1 metadata", "empty"],
)
def test_an_untidy_unrelated_package_changes_nothing(site, files):
    usual = discover_again()
    record(site, "other-1.0.dist-info", **files)
    found = discover_again()
    assert found.methods == usual.methods and not found.problems


@pytest.mark.parametrize("points", [b"[a]\nno equals sign\n", b"# Ren\xe9\n[a]\nb = c\n"])
def test_entry_points_that_python_cannot_read_are_named(site, points):
    usual = discover_again()
    record(site, "other-1.0.dist-info", metadata=OTHER, points=points)
    found = discover_again()
    assert found.methods == usual.methods
    (problem,) = found.problems
    assert "other-1.0.dist-info" in problem and "uninstall the package other" in problem


def test_a_study_runs_beside_entry_points_that_python_cannot_read(tmp_path):
    record(tmp_path / "site", "other-1.0.dist-info", metadata=OTHER, points=b"[a]\nbroken\n")
    study = synthetic.write_study(tmp_path, synthetic.recording())
    script = "import erpkit, sys; print(erpkit.run(sys.argv[1]).features['value'].sum())"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", script, study], env=environment)
    assert float(printed) == pytest.approx(erpkit.run(study).features["value"].sum())


def noses():
    return [
        (e.distribution, e.version) for e in discover_again().methods if e.method.name == "nose"
    ]


@pytest.mark.parametrize(
    "files",
    [{"metadata": b"Name: Lab.Nose\nVersion: 2\n"}, {"metadata": b"Author: Ren\xe9\n"}, {}],
    ids=["whole", "Latin-1", "absent"],
)
def test_a_plugin_has_its_name_and_version_whatever_its_metadata(site, files):
    record(site, "lab_nose-2.dist-info", points=NOSE_POINT, **files)
    assert noses() == [("lab-nose", "2")]


def test_only_the_copy_of_a_plugin_that_python_imports_counts(site, monkeypatch):
    record(site, "lab_nose-1.dist-info", points=b"[erpkit]\nnose = lab_nose_old\n")
    record(site / "first", "lab_nose-2.dist-info", points=NOSE_POINT)
    record(site / "first", "~ab_nose-0.dist-info", points=b"[erpkit]\nnose = lab_nose_older\n")
    monkeypatch.syspath_prepend(site / "first")
    assert noses() == [("lab-nose", "2")]
    assert not discover_again().problems


RIVAL = """
import erpkit
import pandas as pd


class Maps(erpkit.Statistic):
    "Count the rows."

    name = "peak-maps"

    def compute(self, data):
        return erpkit.Outcome(pd.DataFrame({"lab_rows": [1]}))


@erpkit.hookimpl
def erpkit_statistics():
    return [Maps]
"""


@pytest.fixture
def install(site):
    """Install a third party's plugin with this source, and discover afresh."""

    def install(source, name="lab_nose"):
        (site / f"{name}.py").write_text(source)
        record(site, f"{name}-2.dist-info", points=f"[erpkit]\nlab = {name}\n".encode())
        importlib.invalidate_caches()
        discovery.discover.cache_clear()

    yield install
    discovery.discover.cache_clear()


def test_a_third_party_keeps_a_name_that_was_bundled_later(install):
    assert not discovery.discover().notes
    install(RIVAL)
    theirs = erpkit.find_method("Peak-Maps", "statistic")
    assert theirs.__module__ == "lab_nose"
    for listed in erpkit.installed_methods("statistic"), erpkit.collect("erpkit_statistics"):
        assert [method for method in listed if method.name == "peak-maps"] == [theirs]
    assert not discovery.discover().problems


def test_a_run_notes_that_a_third_party_kept_its_name(install, tmp_path):
    install(RIVAL)
    study = synthetic.write_study(
        tmp_path, synthetic.recording(), statistics={"maps": {"use": "peak-maps"}}
    )
    results = erpkit.run(study, report=False)
    assert "lab_rows" in results.statistics["maps"]
    (note,) = [note for note in results.notes if "peak-maps" in note.text]
    assert "lab-nose" in note.text and not note.warning


def test_two_third_parties_with_a_later_name_are_an_error_that_names_both(install):
    install(RIVAL)
    install(RIVAL, "lab_second")
    with pytest.raises(erpkit.StudyError, match=r"^lab-nose and lab-second both provide"):
        erpkit.find_method("peak-maps", "statistic")


def test_a_name_of_the_first_release_does_not_give_way(install):
    install(RIVAL.replace("peak-maps", "group-peak"))
    with pytest.raises(erpkit.StudyError, match="erpkit-measures and lab-nose both provide"):
        erpkit.find_method("group-peak", "statistic")
    assert not discovery.discover().notes


def test_a_later_name_of_another_kind_stays_and_gives_way_where_either_kind_fits(install):
    install(NOSE.replace('"nose"', '"peak-maps"'))
    assert erpkit.find_method("peak-maps", "statistic").__module__.startswith("erpkit_measures")
    assert erpkit.find_method("peak-maps", "statistic", "reference").__module__ == "lab_nose"
    assert not discovery.discover().notes


@pytest.mark.parametrize(
    "files",
    [
        {"metadata": OTHER, "origin": b'{"url": '},
        {"metadata": OTHER, "origin": b"null"},
        {"metadata": OTHER + b"Author: Ren\xe9\n"},
        {},
    ],
    ids=["origin cut short", "origin null", "Latin-1 metadata", "no metadata"],
)
def test_a_library_with_a_damaged_record_keeps_its_version(site, files):
    record(site, "other-1.0.dist-info", **files)
    assert libraries.library.__wrapped__("other").version == "1.0"
