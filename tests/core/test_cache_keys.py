"""Whatever can change a number changes its key."""

import dataclasses
import importlib
import json
import math
import sys
import types

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic
from erpkit.cache import libraries
from erpkit.cache.inputs import Inputs
from erpkit.cache.store import Store
from erpkit.engine.keys import key_of
from erpkit.methods import discovery

FEATURE = """
import erpkit
import lab_library

class Constant(erpkit.Feature):
    name = "test-constant"
    def measure(self, waveform):
        return [erpkit.Measurement("m", "Cz", lab_library.VALUE, "uV")]
"""
CONSTANT = {"features": {"constant": "test-constant"}}


def values(study, **options):
    return list(erpkit.run(study, report=False, **options).features["value"])


def write_brainvision(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw = synthetic.recording(["Stimulus/S  1", "Stimulus/S  2"] * 6)
    mne.export.export_raw(path, raw, verbose="error")


def test_a_file_edited_after_the_checks_opened_it_is_read_again(tmp_path):
    def edit(step, *_):
        if step == "Running the subjects":
            markers = tmp_path / "a.vmrk"
            markers.write_bytes(markers.read_bytes().replace(b"S  1", b"S  2", 1))

    write_brainvision(tmp_path / "a.vhdr")
    study = synthetic.write_study(tmp_path, data={"path": "a.vhdr"})
    erpkit.run(study, report=False, progress=edit)
    assert list(erpkit.run(study, report=False).trials["kept"]) == [5, 7]


def test_the_provenance_has_the_hash_of_the_participants_table_that_was_read(tmp_path):
    def edit(step, *_):
        if step == "Running the subjects":
            table.write_text("subject\tage\n01\t99\n")

    (table := tmp_path / "people.tsv").write_text("subject\tage\n01\t20\n")
    digest = Inputs(Store()).digest(table)
    study = synthetic.write_study(tmp_path, synthetic.recording(), data={"participants": table})
    results = erpkit.run(study, report=False, progress=edit)
    assert list(results.participants["age"]) == [20]
    assert results.provenance["inputs"]["people.tsv"] == f"sha256:{digest}"
    assert list(erpkit.run(study, report=False).participants["age"]) == [99]


def test_a_new_sidecar_with_no_content_fails_as_in_a_fresh_run(tmp_path):
    write_brainvision(tmp_path / "bids/sub-01/eeg/sub-01_task-a_eeg.vhdr")
    (tmp_path / "bids/dataset_description.json").write_text("{}")
    study = synthetic.write_study(tmp_path, data={"path": "bids"})
    erpkit.run(study, report=False)
    (tmp_path / "bids/sub-01/eeg/sub-01_task-a_events.tsv").symlink_to(tmp_path / "not-fetched")
    for cache in False, True:
        with pytest.raises(erpkit.DataError, match="no content"):
            erpkit.run(study, report=False, cache=cache)


def test_each_change_to_one_subjects_settings_gives_what_a_fresh_run_does(tmp_path):
    pipeline = {"reference": "average", "reject": {"use": "amplitude", "limit": 100}}
    seen = [values(synthetic.write_study(tmp_path, synthetic.recording(), pipeline=pipeline))]
    for own in (
        {"bad_spans": [[1, 2]]},
        {"bad_spans": [[1, 3]]},
        {"channels": {"bad": ["Pz"]}},
        {"amplitude": {"limit": 32}},
        {"fif": {"scale": 2}},
        {"mean": {"window": [0.2, 0.3]}},
    ):
        study = synthetic.write_study(tmp_path, pipeline=pipeline, subjects={"01": own})
        cached = values(study)
        assert cached == values(study, cache=False) and cached not in seen
        seen.append(cached)


@dataclasses.dataclass
class Holder:
    held: object


def key(value):
    return key_of("s", Inputs(Store()), value)


@pytest.mark.parametrize("wrap", [Holder, lambda path: {path}, lambda path: {"a": [(path,)]}])
def test_a_named_file_is_hashed_wherever_a_parameter_holds_it(tmp_path, wrap):
    (path := tmp_path / "weights.txt").write_text("1")
    assert (before := key(wrap(path))) == key(wrap(path))
    path.write_text("2")
    assert key(wrap(path)) != before


def test_a_file_that_moves_within_a_named_folder_changes_the_key(tmp_path):
    (tmp_path / "left").mkdir()
    (tmp_path / "left" / "weights.txt").write_text("1")
    before = key(tmp_path)
    (tmp_path / "left").rename(tmp_path / "right")
    assert key(tmp_path) != before


def test_a_parameter_whose_text_hides_its_value_is_never_taken_for_another():
    series = [pd.Series(np.arange(1000) == at) for at in (400, 500)]
    assert repr(series[0]) == repr(series[1]) and key(series[0]) != key(series[1])


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of installed packages, with a plugin that takes its number from a library."""
    (folder := tmp_path / "site").mkdir()
    (folder / "lab_plugin.py").write_text(FEATURE)
    (folder / "lab_library.py").write_text("VALUE = 1")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(erpkit, "_IMPORTED", math.inf)
    method = importlib.import_module("lab_plugin").Constant
    installed = [*discovery.discover().methods, discovery.Installed(method, "lab-plugin", "1")]
    monkeypatch.setattr(discovery.discover(), "methods", installed)
    distribute(folder, "lab-plugin", requires="lab-library")
    yield folder
    del sys.modules["lab_plugin"], sys.modules["lab_library"]
    libraries.library.cache_clear()


def distribute(site, name, version="1", requires="", origin=None):
    (info := site / f"{name.replace('-', '_')}.dist-info").mkdir(exist_ok=True)
    lines = [f"Name: {name}", f"Version: {version}", f"Requires-Dist: {requires}" * bool(requires)]
    (info / "METADATA").write_text("\n".join(lines))
    if origin:
        (info / "direct_url.json").write_text(json.dumps(origin))


@pytest.mark.parametrize("how", ["version", "indirect", "commit", "editable"])
def test_a_new_version_of_a_plugins_library_is_noticed(tmp_path, site, how):
    study = synthetic.write_study(tmp_path, synthetic.recording(), **CONSTANT)
    for value in 1, 20:
        version = {how: str(value)}
        origins = {
            "commit": {"vcs_info": {"commit_id": str(value)}},
            "editable": {"dir_info": {"editable": True}},
        }
        distribute(site, "lab-library", version.get("version", "1"), "lab-solver", origins.get(how))
        distribute(site, "lab-solver", version.get("indirect", "1"))
        (site / "lab_library.py").write_text(f"VALUE = {value}")
        importlib.reload(sys.modules["lab_library"])
        libraries.library.cache_clear()
        assert values(study) == [value] * 2


def test_a_plugin_that_is_patched_in_a_running_session_is_noticed(tmp_path, site, monkeypatch):
    study = synthetic.write_study(tmp_path, synthetic.recording(), **CONSTANT)
    assert values(study) == [1, 1]
    # IPython's autoreload keeps the class and swaps its functions.
    edited = FEATURE.replace("lab_library.VALUE", "2")
    (site / "lab_plugin.py").write_text(edited)
    method = sys.modules["lab_plugin"].Constant
    monkeypatch.setattr(
        method, "measure", importlib.reload(sys.modules["lab_plugin"]).Constant.measure
    )
    assert values(study) == [2, 2]


def test_a_notebooks_method_follows_the_notebooks_variables(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook", notebook := types.ModuleType("notebook"))

    class Constant(erpkit.Feature):
        __module__ = "notebook"
        name = "test-constant"

        def measure(self, waveform):
            return [erpkit.Measurement("m", "Cz", notebook.value, "uV")]

    synthetic.install(monkeypatch, Constant)
    study = synthetic.write_study(tmp_path, synthetic.recording(), **CONSTANT)
    for notebook.value in 1, 2:
        assert values(study) == [notebook.value] * 2


def test_a_file_behind_a_linked_folder_is_hashed(tmp_path):
    for name in "named", "elsewhere":
        (tmp_path / name).mkdir()
    (tmp_path / "named" / "link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "circle").symlink_to(tmp_path / "named")
    (tmp_path / "elsewhere" / "weights.txt").write_text("1")
    before = key(tmp_path / "named")
    (tmp_path / "elsewhere" / "weights.txt").write_text("2")
    assert key(tmp_path / "named") != before


def test_values_that_differ_only_in_type_have_different_keys():
    values = {"a": 1}, [["a", 1]], {("a", 1)}, [1.0], np.ones(1), np.ones(1, "f4")
    assert len(set(map(key, values))) == len(values)
