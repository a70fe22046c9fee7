"""A results folder opens again, away from all that made it."""

import json
import shutil
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
import finished_study
import synthetic
from erpkit.results import columns
from finished_study import OF_FIRST_RELEASE, STUDY


class Auc(erpkit.Feature):
    name = "auc"
    measures = ("auc",)
    folds: int = 5

    def under_noise(self, measure):
        return erpkit.UnderNoise(biased=True, value=0.5)

    def measure(self, waveform):
        rows = [erpkit.Measurement("auc", "Cz", 1 / 3, "")]
        return erpkit.Measured(rows, arrays={"curve": np.arange(3.0)})


class Odd(erpkit.Statistic):
    name = "odd"

    def compute(self, results):
        table = pd.DataFrame(
            {
                "label": ["01", "n/a", "'=1"],
                "whole": [1.0, -np.inf, 3.0],
                "mixed": [True, "16", np.nan],
                "count": pd.array([1, None, 3], "Int64"),
                "level": pd.Categorical(["2", "1", "2"], ["2", "1"], ordered=True),
            }
        )
        more = {"a/b": table[:0], "none": pd.DataFrame()}
        return erpkit.Outcome(table, more, arrays={"x": np.eye(2)})


class Same(erpkit.Reference):
    name = "same"

    def apply(self, inst, electrodes=None):
        return inst.copy()


def run(folder, **tables):
    finished_study.write_data(folder)
    return synthetic.run(folder, **(STUDY | tables))


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    return run(tmp_path_factory.mktemp("ran"))


@pytest.fixture
def copy(ran, tmp_path):
    return shutil.copytree(ran.folder, tmp_path / "moved", ignore=shutil.ignore_patterns(".erpkit"))


def assert_same(loaded, ran, types=True):
    def same(one, other, types=True):
        other = other.reset_index(drop=True)
        options = {"check_dtype": types, "check_column_type": False, "rtol": 1e-9, "atol": 0}
        pd.testing.assert_frame_equal(one, other, **options)

    assert loaded.keys == ran.keys
    assert [(v.number, v.labels) for v in loaded.variants] == [
        (v.number, v.labels) for v in ran.variants
    ]
    for name in "features", "trials", "waveforms":
        same(getattr(loaded, name), getattr(ran, name))
    assert list(loaded.outcomes) == list(ran.outcomes)
    for name, outcome in ran.outcomes.items():
        own = loaded.outcomes[name]
        # The first release, which has no types, did not save the channels' positions either.
        arrays = {k: x for k, x in outcome.arrays.items() if types or "_positions_" not in k}
        assert (set(own.more), set(own.arrays)) == (set(outcome.more), set(arrays))
        for key, array in arrays.items():
            is_float = np.asarray(array).dtype.kind == "f"
            check = np.testing.assert_allclose if is_float else np.testing.assert_array_equal
            check(own.arrays[key], array)
        for key, table in {"": outcome.table, **outcome.more}.items():
            if types:
                same({"": own.table, **own.more}[key], table)
    for variant in ran.variants:
        one, other = loaded.group("-5 dB", variant), ran.group("-5 dB", variant)
        assert one.subjects == other.subjects == ["01", "02", "03"]
        np.testing.assert_allclose(one.data, other.data, rtol=1e-6)


def test_a_moved_folder_gives_what_the_run_returned(ran, copy):
    loaded = erpkit.load_results(copy)
    assert_same(loaded, ran)
    assert list(loaded.statistics) == list(ran.statistics)
    pd.testing.assert_frame_equal(loaded.participants, ran.participants)
    assert (loaded.notes, loaded.failures) == (ran.notes, ran.failures)
    assert [failure.subject for failure in loaded.failures] == ["05"]
    assert loaded.provenance == json.loads(json.dumps(ran.provenance))
    assert list(loaded.study.methods()) == list(ran.study.methods())
    assert loaded.study.text == ran.study.text
    again = loaded.study.statistics["t"].compute(loaded).table
    pd.testing.assert_frame_equal(again, ran.statistics["t"], rtol=1e-6)


def test_a_waveform_is_what_mne_reads_and_is_the_callers_own(copy):
    loaded = erpkit.load_results(copy)
    variant = loaded.variants[1]
    loaded.evoked("02", "2", variant).drop_channels("Fz").data[:] = 0
    file = loaded.waveforms.query("subject == '02' and reject == '16'")["file"].iloc[0]
    known = mne.read_evokeds(copy / file, "2")
    np.testing.assert_array_equal(loaded.evoked("02", "2", variant).data, known.data)
    np.testing.assert_array_equal(loaded.group("2", variant).data[1], known.data)


def test_methods_and_files_that_are_gone_have_stand_ins(tmp_path, monkeypatch):
    cap = tmp_path / "cap.sfp"
    cap.write_text("Fz 0 0.07 0.07\nCz 0 0 0.1\nPz 0 -0.07 0.07\n")
    with monkeypatch.context() as patch:
        synthetic.install(patch, Auc, Odd, Same)
        ran = run(
            tmp_path,
            channels={"montage": "cap.sfp"},
            pipeline={"transform": ["same"]},
            features={"score": {"use": "auc", "folds": 3, "window": [0, 0.2]}},
            statistics={"odd one": {"use": "odd"}},
        )
    cap.unlink()
    shutil.rmtree(tmp_path / "data")
    loaded = erpkit.load_results(ran.folder)
    assert_same(loaded, ran)
    for (place, own), (_, method) in zip(loaded.study.methods(), ran.study.methods(), strict=True):
        assert (own.kind, own.settings()) == (method.kind, method.settings()), place
    assert loaded.study.channels.montage == cap
    score = loaded.study.features["score"]
    assert (score.folds, score.window) == (3, (0, 0.2))
    noise = erpkit.UnderNoise(biased=True, value=0.5)
    assert erpkit.UnderNoise.declared(loaded, "score", "auc") == score.under_noise("auc") == noise
    assert loaded.saved("score") == ran.saved("score")
    np.testing.assert_array_equal(loaded.saved("score")[0].arrays["curve"], [0, 1, 2])
    with pytest.raises(erpkit.StudyError, match="holds only its settings"):
        loaded.study.check()


def test_a_folder_of_the_first_release_opens_and_takes_a_new_run(ran, tmp_path):
    folder = shutil.copytree(OF_FIRST_RELEASE, tmp_path / "results")
    loaded = erpkit.load_results(folder)
    assert loaded.study.text == ""
    assert_same(loaded, ran, types=False)
    for name in "t", "by tone-posthoc":
        shared = ["reject", "electrodes", "p"]
        one, other = loaded.statistics[name][shared], ran.statistics[name][shared]
        pd.testing.assert_frame_equal(one, other, rtol=1e-9)
    pd.testing.assert_frame_equal(loaded.participants[:4], ran.participants[:4])
    assert list(loaded.participants["subject"]) == ["01", "02", "03", "04", "05"]
    assert [type(m) for _, m in loaded.study.methods()] == [type(m) for _, m in ran.study.methods()]
    assert loaded.outcomes["when"].arrays
    run(tmp_path, epochs={"window": [-0.1, 0.4], "min_trials": 3})
    assert erpkit.load_results(folder).study.epochs.window == (-0.1, 0.4)
    with pytest.raises(erpkit.DataError, match="replaced or removed"):
        loaded.group("1", loaded.variants[0])


def edit(path, old, new):
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "There is no folder"),
        (lambda at: (at / "provenance.json").unlink(), "has no provenance.json"),
        (lambda at: (at / "provenance.json").write_text('{"a'), "provenance.json is damaged"),
        (lambda at: (at / "provenance.json").write_text("[1]"), "not the record of an erpkit"),
        (lambda at: edit(at / "provenance.json", b'_version": 1', b'_version": 2'), "Upgrade"),
        (lambda at: edit(at / "provenance.json", b'"conditions"', b'"x"'), "are damaged"),
        (lambda at: (at / "statistics/t.tsv").unlink(), "t.tsv is missing"),
        (lambda at: edit(at / "features.tsv", b"Cz", b"Pz"), "features.tsv has changed"),
    ],
)
def test_a_damaged_foreign_or_newer_folder_is_refused(copy, damage, message):
    damage(copy)
    with pytest.raises(erpkit.DataError, match=message):
        erpkit.load_results(copy)


def test_windows_line_ends_are_no_damage(ran, copy):
    for path in copy.rglob("*.tsv"):
        edit(path, b"\n", b"\r\n")
    assert_same(erpkit.load_results(copy), ran)


TEXTS = st.text("'=-+@ \t\n\r\"01.n/aé", max_size=4) | st.sampled_from(
    ["n/a", "True", "'=1", "inf"]
)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(TEXTS, TEXTS | st.integers(-9, 9) | st.booleans()), min_size=1, max_size=8)
)
def test_any_text_survives_its_file(tmp_path_factory, rows):
    table = pd.DataFrame(rows, columns=["-text", "mixed"])
    erpkit.write_table(table, path := tmp_path_factory.getbasetemp() / "any.tsv")
    described = json.loads(json.dumps(columns.describe_columns(table)))
    back = columns.with_recorded_types(columns.read_cells(path.read_bytes()), described)
    pd.testing.assert_frame_equal(back, table)


def test_a_variants_rows_follow_a_table_that_was_sorted_or_replaced(copy):
    loaded = erpkit.load_results(copy)
    for change in (
        lambda: None,
        lambda: setattr(loaded, "features", loaded.features.sort_values("value")),
        lambda: setattr(loaded, "features", loaded.features[3:]),
    ):
        change()
        rows = loaded.rows(loaded.features, loaded.variants[1])
        pd.testing.assert_frame_equal(rows, loaded.features.query("reject == '16'"))


def test_the_summary_is_short_and_escaped(ran):
    assert repr(ran).splitlines()[:2] == [
        "erpkit results: <b>Tones</b> (simulated data)",
        "  Subjects:   4 (01, 02, 03, 04)",
    ]
    assert len(repr(ran).splitlines()) <= 10
    page = ran._repr_html_()
    assert "&lt;b&gt;Tones" in page
    assert "<b>" not in page
    assert "2 (reject × electrodes)" in page


def test_single_trials_keep_their_types_and_lack_what_statistics_leave_out(ran, tmp_path):
    labels = {"subject": ["01", "04", "04"], "reject": "0.1", "electrodes": "01"}
    own = {"waveform": ["-5 dB", "-5 dB", "1"], "run": "1", "value": [1.0, 2.0, -3.0]}
    table = pd.DataFrame(labels | own | {"rt": [0.5, np.nan, 0.25], "item": ["07", "8", "9"]})
    erpkit.write_table(table, tmp_path / "single-trials/x.tsv")
    provenance = {"single_trials": {"x": "single-trials/x.tsv"}}
    results = replace(ran, folder=tmp_path, provenance=provenance, _hashes={})
    pd.testing.assert_frame_equal(results.single_trials("x", included_only=False), table)
    pd.testing.assert_frame_equal(results.single_trials("x"), table.drop(1).reset_index(drop=True))
    with pytest.raises(erpkit.StudyError, match="'mean' gave no table of single trials"):
        results.single_trials("mean")
