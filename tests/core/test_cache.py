"""Cached results equal fresh ones, and spare the work that they should."""

import datetime
import importlib
import json
import math
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cache import inputs
from erpkit.cache.store import TRIALS, Store
from erpkit.cli.app import build_app
from erpkit.methods import discovery

MEAN = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
SME = {"use": "quality", "of": MEAN}
FILTER = {"preprocess": [{"use": "filter", "high": 30}]}
REFERENCES = {"reference": ["average", "linked-mastoids"]}


def raw(seed=0):
    return synthetic.recording(channels=("Fz", "Cz", "Pz", "M1", "M2"), seed=seed)


def everything(results):
    """Return all that a run produced, in a form that can be compared."""
    found = {"notes": results.notes, "failures": results.failures}
    found["inputs"] = results.provenance["inputs"]
    for name in json.loads((results.folder / "provenance.json").read_text())["files"]:
        path = results.folder / name
        if name.endswith(".tsv"):
            found[name] = path.read_text()
        elif name.endswith(".npz"):
            found[name] = {key: array.tobytes() for key, array in np.load(path).items()}
        elif name.endswith(".fif"):
            averages = mne.read_evokeds(path, verbose="error")
            found[name] = [(a.comment, a.nave, a.ch_names, a.data.tobytes()) for a in averages]
    return found


def assert_equals_a_fresh_run(study):
    cached = erpkit.run(study, report=False)
    fresh = erpkit.run(study, study.parent / "fresh", report=False, cache=False)
    assert everything(cached) == everything(fresh)
    return cached


@pytest.fixture
def reads(monkeypatch):
    counts, load = Counter(), erpkit.Reader.load

    def counted(self, path):
        counts[Path(path).stem] += 1
        return load(self, path)

    monkeypatch.setattr(erpkit.Reader, "load", counted)
    return counts


@pytest.mark.parametrize(
    "change",
    [
        {"features": {"mean": MEAN | {"window": [0.2, 0.3]}}},
        {"features": {"mean": SME}},
        {"statistics": {"t": {"use": "t-test"}}},
        {"compare": {"reference": ["average", "as-recorded"]}},
    ],
)
def test_a_later_stage_changes_without_reading_the_recordings(tmp_path, reads, change):
    tables = {"pipeline": FILTER, "compare": REFERENCES, "features": {"mean": MEAN}}
    synthetic.run(tmp_path, raw(1), raw(2), **tables)
    assert reads == {"sub-01": 1, "sub-02": 1}
    reads.clear()
    assert_equals_a_fresh_run(synthetic.write_study(tmp_path, **tables | change))
    assert reads == {"sub-01": 1, "sub-02": 1}, "only the fresh run reads"


def test_an_interrupted_run_resumes(tmp_path, reads):
    def interrupt(step, *_):
        if step.startswith("1 of"):
            raise KeyboardInterrupt

    study = synthetic.write_study(tmp_path, raw(1), raw(2))
    with pytest.raises(KeyboardInterrupt):
        erpkit.run(study, report=False, progress=interrupt)
    erpkit.run(study, report=False)
    assert reads == {"sub-01": 1, "sub-02": 1}


def test_a_changed_sidecar_or_named_file_is_noticed(tmp_path):
    def place(radius):
        sites = mne.channels.make_standard_montage("biosemi16").get_positions()["ch_pos"]
        lines = [f"{name} {x} {y} {z * radius}" for name, (x, y, z) in sites.items()]
        (tmp_path / "cap.sfp").write_text("\n".join(lines))

    names = mne.channels.make_standard_montage("biosemi16").ch_names
    recording = synthetic.recording(["Stimulus/S  1", "Stimulus/S  2"] * 6, channels=names)
    mne.export.export_raw(tmp_path / "a.vhdr", recording, verbose="error")
    tables = {"channels": {"montage": "cap.sfp"}, "pipeline": {"reference": "rest"}}
    study = synthetic.write_study(tmp_path, data={"path": "a.vhdr"}, **tables)
    place(1)
    first = erpkit.run(study, report=False)
    place(0.8)
    assert (erpkit.run(study, report=False).features["value"] != first.features["value"]).all()
    markers = tmp_path / "a.vmrk"
    markers.write_bytes(markers.read_bytes().replace(b"S  1", b"S  2", 1))
    assert list(erpkit.run(study, report=False).trials["kept"]) == [5, 7]


def test_dry_run_tells_what_is_cached_and_writes_nothing(tmp_path):
    def dry_run(study):
        return CliRunner().invoke(build_app(), ["run", str(study), "--dry-run"]).output

    study = synthetic.write_study(tmp_path, raw(), compare=REFERENCES)
    assert "reference = linked-mastoids" in (shown := dry_run(study))
    assert "01 (sub-01.fif): nothing cached" in shown
    erpkit.run(study, tmp_path / "other", report=False, cache=False)
    assert not (tmp_path / "results").exists() and not list(tmp_path.rglob("cache"))
    erpkit.run(study, report=False)
    assert "01 (sub-01.fif): cached" in dry_run(study)
    synthetic.write_study(tmp_path, compare=REFERENCES, features={"mean": SME})
    assert "the averages of 2 and the measures of 0" in dry_run(study)


def test_values_come_back_exactly(tmp_path):
    table = pd.DataFrame({"a": [1, 2], "b": ["x", None], "c": [0.1, np.nan], "d": [1, "y"]})
    plain = [None, True, 2**70, 0.1, "é\ud800", (1, [2]), {1: {"a": ()}}, datetime.date(2020, 1, 2)]
    arrays = [np.arange(99, dtype="f4")[::2], np.array(["ab", "c"]), np.zeros((0, 3)), np.int8(3)]
    store = Store(tmp_path)
    store.put("s/k", (table, plain, arrays))
    back = store.get("s/k")
    pd.testing.assert_frame_equal(back[0], table, check_column_type=False)
    assert back[1] == plain
    for ours, theirs in zip(back[2], arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    store.put("s/object", [object()])
    assert store.get("s/object") is None


def test_a_real_meg_info_comes_back_exactly(tmp_path, data):
    info = mne.io.read_info(next((data / "meg-auditory").glob("*.fif*")), verbose="error")
    Store(tmp_path).put("s/k", info)
    assert mne.utils.object_diff(Store(tmp_path).get("s/k"), mne.Info(info.copy())) == ""


def test_any_damaged_byte_or_truncation_is_a_miss(tmp_path):
    store = Store(tmp_path)
    store.put("s/k", {"a": np.arange(40.0), "b": 12.5})
    whole = (path := tmp_path / "s" / "k").read_bytes()
    for at in range(len(whole)):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            assert store.get("s/k") is None


def test_the_size_is_bounded_and_trials_go_before_measures(tmp_path):
    store = Store(tmp_path, limit=30_000)
    for number in range(5):
        store.put(f"{TRIALS}/{number}", np.zeros(1000))
    assert [store.has(f"{TRIALS}/{number}") for number in range(5)] == [True] * 2 + [False] * 3
    for number in range(3):
        store.put(f"measures/{number}", np.zeros(1000))
    store.trim()
    assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) <= 30_000
    assert all(store.has(f"measures/{number}") for number in range(3))


PLUGIN = """
import numpy as np
import erpkit

class Gain(erpkit.Preprocessor):
    name = "test-gain"
    def apply(self, inst):
        erpkit.warn("The gain is {0}.")
        self.keep(gain={0})
        return inst.copy().apply_function(lambda x: x * {0})

class Most(erpkit.Selector):
    name = "test-most"
    def select(self, epochs):
        mask = self.rng().permutation(len(epochs)) >= 1
        erpkit.note(f"Trial {{mask.argmin()}} went.")
        self.keep(mask=mask)
        return mask

class Sides(erpkit.Feature):
    name = "test-sides"
    def measure(self, waveform):
        data = waveform.sides[0].evoked.data * len(erpkit.current().infos)
        return erpkit.Measured([erpkit.Measurement("m", "Cz", data.sum(), "uV")], dict(data=data))
"""
GAIN, MOST = "test-gain", "test-most"
EDITS = [
    ("seed", None, 2),
    ("channels", "bad", ["Pz"]),
    ("conditions", "a", {"events": 1, "skip_first": 2}),
    ("contrasts", "d", {"of": "b", "minus": "a", "paired": 1}),
    ("epochs", "baseline", [-0.05, 0]),
    ("epochs", "min_trials", 5),
    ("epochs", "common_trials", True),
    ("pipeline", "reject", [{"use": "amplitude", "limit": 30}]),
    ("pipeline", "transform", [GAIN]),
    ("compare", "preprocess", {"x": [GAIN], "y": [GAIN, *FILTER["preprocess"]]}),
    ("compare", "preprocess", {"y": [GAIN, *FILTER["preprocess"]]}),
    ("compare", "reference", REFERENCES["reference"]),
    ("compare", "estimator", ["median", "mean"]),
    ("features", "mean", MEAN | {"channels": ["CZ"]}),
    ("features", "sides", {"use": "test-sides"}),
    ("features", "again", {"use": "test-sides"}),
]


class Edits(RuleBasedStateMachine):
    """Edits the study file, the data, a plugin's source and the cache itself."""

    def __init__(self):
        super().__init__()
        self.folder, self.patch = Path(tempfile.mkdtemp()), pytest.MonkeyPatch()
        self.patch.syspath_prepend(self.folder)
        self.patch.setattr(sys, "dont_write_bytecode", True)
        # As if each run were a new process, started well after the last edit.
        self.patch.setattr(erpkit, "_IMPORTED", math.inf)
        self.patch.setattr(inputs, "_SETTLING_NS", 0)
        self.methods, self.edits = discovery.discover().methods, []
        self.edit_the_plugin(2)
        self.edit_the_data(0)

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.folder)

    @rule(edits=st.lists(st.sampled_from(EDITS), min_size=1, max_size=2))
    def edit_the_study(self, edits):
        for edit in edits:
            (self.edits.remove if edit in self.edits else self.edits.append)(edit)

    @rule(seed=st.integers(0, 2))
    def edit_the_data(self, seed):
        synthetic.save(raw(seed), self.folder)

    @rule(gain=st.integers(2, 4))
    def edit_the_plugin(self, gain):
        (self.folder / "edited_plugin.py").write_text(PLUGIN.format(gain))
        sys.modules.pop("edited_plugin", None)
        importlib.invalidate_caches()
        plugin = importlib.import_module("edited_plugin")
        self.patch.setattr(discovery.discover(), "methods", self.methods)
        synthetic.install(self.patch, plugin.Gain, plugin.Most, plugin.Sides)

    @rule(shelf=st.sampled_from([TRIALS, "averages", "measures", "files", "checks"]))
    def damage_the_cache(self, shelf):
        for path in self.folder.glob(f"results/.erpkit/cache/{shelf}/*"):
            path.write_bytes(path.read_bytes()[:-5] + b"wrong")

    @invariant()
    def cached_results_equal_fresh_ones(self):
        tables = {
            "conditions": {"a": 1, "b": 2},
            "contrasts": {"d": "b - a"},
            "pipeline": {"select": MOST},
            "compare": {"preprocess": {"x": [GAIN]}},
            "features": {"mean": MEAN},
        }
        for table, key, value in self.edits:
            tables[table] = tables.get(table, {}) | {key: value} if key else value
        assert_equals_a_fresh_run(synthetic.write_study(self.folder, **tables))


TestEdits = Edits.TestCase
TestEdits.settings = settings(max_examples=3, stateful_step_count=10, phases=[Phase.generate])


def test_each_edit_in_turn_and_back_gives_what_a_fresh_run_does():
    machine = Edits()
    try:
        for edit in [*EDITS, EDITS[-2], EDITS[-4], EDITS[-5]]:
            machine.edit_the_study([edit])
            machine.cached_results_equal_fresh_ones()
        machine.edit_the_plugin(3)
        machine.cached_results_equal_fresh_ones()
    finally:
        machine.teardown()
