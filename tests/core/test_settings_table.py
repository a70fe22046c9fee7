"""``[data] settings``, held to the ``[subjects.ID]`` tables that say the same."""

import pytest

import erpkit
import synthetic
from erpkit.study.overrides import bad_spans_of, overridden

RAW = synthetic.recording()
REJECT = {"reject": [{"use": "amplitude", "limit": 200}]}
STUDY = {
    "pipeline": {"preprocess": [{"use": "filter", "low": 0.5}, "ica"], **REJECT},
    "events": {"log": {"path": "logs/{subject}.csv", "events": [1, 2]}},
}
SHEET = """\
Subject;channels.bad;amplitude.limit;bad_spans;conditions.a;conditions.b;Notes
sub-01;;;;;;fine
2;Oz, Fp1;33,5;2,5-3,5;;;"moved; a lot"
03;-;NA;;2;1;
"""
TABLES = {
    "02": {
        "channels": {"bad": ["Oz", "Fp1"]},
        "amplitude": {"limit": 33.5},
        "bad_spans": [[2.5, 3.5]],
    },
    "03": {"conditions": {"a": 2, "b": 1}},
}


def with_sheet(folder, text, *recordings, **tables):
    folder.mkdir(exist_ok=True)
    (folder / "subjects.csv").write_text(text, "utf-8")
    return synthetic.write_study(folder, *recordings, data={"settings": "subjects.csv"}, **tables)


def with_cell(folder, column, cell, **tables):
    text = f"subject\t{column}\n01\t{cell}\n"
    return erpkit.load_study(with_sheet(folder, text, **STUDY, **tables))


def applied(study):
    own = overridden(study, "01")
    parts = own.channels, own.events, own.conditions, own.pipeline, own.features, own.data.reader
    return *parts, bad_spans_of(study.subjects["01"])


@pytest.fixture(scope="module")
def by_sheet(tmp_path_factory):
    path = with_sheet(tmp_path_factory.mktemp("sheet"), SHEET, RAW, RAW, RAW, pipeline=REJECT)
    return path, erpkit.run(path, report=False)


def test_a_table_gives_the_results_of_the_same_subjects_tables(by_sheet, tmp_path):
    results = by_sheet[1]
    expected = synthetic.run(tmp_path, RAW, RAW, RAW, pipeline=REJECT, subjects=TABLES)
    assert results.features.equals(expected.features)
    assert results.trials.equals(expected.trials)
    values = results.features.groupby("subject")["value"].apply(tuple)
    assert values["03"] == values["01"][::-1] != values["01"] != values["02"]


def test_results_open_without_the_table(by_sheet):
    path, results = by_sheet
    (path.parent / "subjects.csv").unlink()
    loaded = erpkit.load_results(path.parent / "results")
    assert loaded.study.subjects == results.study.subjects
    assert loaded.study.subjects["2"] == TABLES["02"]


def test_a_loaded_study_runs_as_its_file_does_and_warns_of_a_stranger(tmp_path):
    path = with_sheet(tmp_path, SHEET, RAW, RAW, pipeline=REJECT)
    from_file = erpkit.run(path, report=False)
    from_study = erpkit.run(erpkit.load_study(path), report=False)
    assert from_study.features.equals(from_file.features)
    for results in from_file, from_study:
        assert "names '03', who is not in the data" in synthetic.warnings_of(results)


def test_an_edited_cell_is_not_answered_from_the_cache(tmp_path):
    kept = []
    for limit in 200, 33:
        path = with_sheet(tmp_path, f"subject,amplitude.limit\n1,{limit}\n", pipeline=REJECT)
        if not kept:
            synthetic.save(RAW, tmp_path)
        kept.append(erpkit.run(path, report=False).trials["kept"].sum())
    assert kept[0] == 12 > kept[1]


@pytest.mark.parametrize(
    ("column", "cells", "value"),
    [
        ("ica.exclude", ["1,2", "1, 2", "1 2", "1;2", "[1 2]", "[1, 2]", "1,2,"], [1, 2]),
        ("ica.exclude", ["3", "3.0", "3.00", "[3]"], [3]),
        ("ica.exclude", ["0,3", "0 3"], [0, 3]),
        ("ica.exclude.2", ["0,3", "0 3"], [0, 3]),
        ("ica.exclude", ["none", "[]"], []),
        ("amplitude.limit", ["87,5", "87.5", "8.75E+01"], 87.5),
        ("reject.amplitude.limit", ["150", "150,00"], 150),
        ("filter.low", ["0,1", ".1", "0,100"], 0.1),
        ("mean.window", ["0,1 0,25", "0,1; 0,25", "0,1, 0,25", "0.1,0.25"], [0.1, 0.25]),
        ("mean.window", ["0.1-0.25", "0.1 - 0.25"], [0.1, 0.25]),
        ("mean.window", ["−0.1 0", "-0,1 to 0", "-0.1, 0"], [-0.1, 0]),
        ("mean.window", ["-0.1 -0.05", "-0.1--0.05"], [-0.1, -0.05]),
        ("mean.pool", ["TRUE", "true"], True),
        ("mean.transform", ['[{ use = "filter", high = 8 }]'], [{"use": "filter", "high": 8}]),
        ("channels.bad", ["T7 T8", "T7,T8", "T7; T8", "['T7', 'T8']", "[T7, T8]"], ["T7", "T8"]),
        ("channels.bad", ["EEG 001, EEG 002"], ["EEG 001", "EEG 002"]),
        ("channels.bad", ["'EEG 001'"], ["EEG 001"]),
        ("channels.rename.EXG1", ["M1"], "M1"),
        ("channels.rename", ['{ EXG1 = "M1" }'], {"EXG1": "M1"}),
        ("bad_spans", ["10-25,5; 80-92", "10 – 25.5;80 to 92", "10-25.5, 80-92"],
         [[10, 25.5], [80, 92]]),
        ("bad_spans.2", ["10 20", "[[10, 20]]"], [[10, 20]]),
        ("conditions.a", ["11,12", "11 12"], [11, 12]),
        ("conditions.a", ["11..19 21"], ["11..19", 21]),
        ("conditions.a", ["S  2"], "S  2"),
        ("conditions.a", ["na"], "na"),
        ("conditions.a", ["left target, novel"], ["left target", "novel"]),
        ("conditions.a.skip_first", ["5", "5,0"], 5),
        ("conditions.a.where.block", ["main task"], "main task"),
        ("conditions.a.where.rt.max", ["0,8"], 0.8),
        ("events.log.path", ["logs/1, again.csv"], "logs/1, again.csv"),
        ("events.shift", ["{ events = 1, by = 0.02 }"], {"events": 1, "by": 0.02}),
        ("fif.scale", ["2"], 2),
    ],
)  # fmt: skip
def test_a_cell_means_what_the_study_file_would_say(tmp_path, column, cells, value):
    for key in reversed(column.split(".")):
        value = {key: value}
    expected = erpkit.load_study(synthetic.write_study(tmp_path, **STUDY, subjects={"01": value}))
    for cell in cells:
        assert applied(with_cell(tmp_path, column, cell)) == applied(expected), cell


def test_a_header_may_have_any_case_and_name_a_file(tmp_path):
    text = "ID,AMPLITUDE.Limit,Conditions.A,bad_spans.sub-01_b.fif\n1.0,90,3,1-2\n"
    assert erpkit.load_study(with_sheet(tmp_path, text, **STUDY)).subjects == {
        "1": {
            "amplitude": {"Limit": 90},
            "conditions": {"a": {"events": [3]}},
            "bad_spans": {"sub-01_b.fif": [[1, 2]]},
        }
    }


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("ica.exclude", "1.2", "not a whole number"),
        ("ica.exclude", "3,0", "one number or two"),
        ("ica.exclude", "1,1", "one number or two"),
        ("conditions.a.where.size", "1,5", "one number or two"),
        ("amplitude.limit", "1,500", "thousands or decimals"),
        ("amplitude.limit", "#DIV/0!", "not a number"),
        ("ica.exclude", "1-3", "not a number"),
        ("bad_spans", "10", "not a span"),
        ("bad_spans", "1:10-1:25", "not a span"),
        ("amplitude.limt", "100", "Unknown key 'limt'.*limit"),
        ("amplitud.limit", "100", "no amplitud.*amplitude"),
        ("channels.bad.more", "T7", "has no key 'more'"),
        ("age", "31", "names a table and a key"),
    ],
)
def test_a_doubtful_cell_is_refused_with_its_place(tmp_path, column, cell, message):
    with pytest.raises(erpkit.StudyError, match=f"(?s)subject 01, {column}.*{message}"):
        with_cell(tmp_path, column, cell)


@pytest.mark.parametrize(
    "own", [{"amplitude": {"limit": 90}}, {"reject": {"amplitude": {"limit": 90}}}]
)
def test_a_value_that_the_study_file_contradicts_is_refused(tmp_path, own):
    with pytest.raises(erpkit.StudyError, match="sets this too"):
        with_cell(tmp_path, "amplitude.limit", "100", subjects={"sub-1": own})
    assert with_cell(tmp_path, "amplitude.limit", "90", subjects={"sub-1": own})


def test_the_table_and_the_study_file_may_set_different_keys(tmp_path):
    study = with_cell(tmp_path, "channels.bad", "T7", subjects={"1": {"channels": {"eog": "Fp1"}}})
    assert study.subjects == {"1": {"channels": {"eog": "Fp1", "bad": ["T7"]}}}


@pytest.mark.parametrize(
    ("rows", "message"), [("01,T7\nsub-1,T8", "two rows"), ("01,T7\n,T8", "no subject")]
)
def test_each_row_needs_a_subject_of_its_own(tmp_path, rows, message):
    with pytest.raises(erpkit.StudyError, match=message):
        erpkit.load_study(with_sheet(tmp_path, f"subject,channels.bad\n{rows}\n"))


def test_a_table_of_notes_sets_nothing(tmp_path):
    assert not erpkit.load_study(with_sheet(tmp_path, "subject,note\n01,tired\n")).subjects
