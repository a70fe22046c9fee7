"""Real logs are read as their programs mean them, and give simulated markers their rows."""

import csv
import re

import numpy as np
import pandas as pd
import pytest
import typer

import erpkit
import synthetic
from erpkit_logs import Presentation
from erpkit_tools.commands.check import check_plugin


def read(tmp_path, text, encoding="utf-8"):
    """Return a log's table, and the warnings that it gave."""
    (path := tmp_path / "log.txt").write_text(text, encoding)
    with erpkit.scope(notes=(notes := [])):
        table = erpkit.read_log(path)
    return table, "\n".join(str(note) for note in notes if note.warning)


def frame(level, **attributes):
    lines = [f"{name}: {value}" for name, value in attributes.items()]
    lines = [f"Level: {level}", "*** LogFrame Start ***", *lines, "*** LogFrame End ***"]
    return "".join("\t" * (level - 1) + line + "\n" for line in lines)


HEADER = (
    "*** Header Start ***\nLevelName: Session\nLevelName: Block\nLevelName: Trial\n"
    "Subject: 7\n*** Header End ***\n"
)
BLOCKS = (
    frame(3, Word='"a: b', Level=5, RT="0,5")
    + frame(3, Word="NULL", RT="")
    + frame(2, Hand="left", Word="go")
    + frame(3, Word="c", RT="0,25")
)


def test_the_raw_eprime_log_equals_edataaids_export_of_the_same_session(data):
    raw = erpkit.read_log(data / "logs/eprime-raw.txt")
    export = erpkit.read_log(data / "logs/eprime-export.txt")
    assert raw.shape == export.shape == (72, 102)
    # E-DataAid spells dates in its own way.
    names = [name for name in export if "Date" not in name]
    pd.testing.assert_frame_equal(raw[names], export[names])


def test_the_eprime_export_equals_what_pandas_reads(data):
    path = data / "logs/eprime-export.txt"
    plain = pd.read_csv(path, sep="\t", skiprows=3, dtype=str).fillna("")
    assert erpkit.read_log(path).to_dict("list") == plain.to_dict("list")


def test_a_trial_gets_the_block_that_is_written_after_it(tmp_path):
    text = HEADER + BLOCKS + frame(2, Hand="right") + frame(1, Age=30)
    table, warnings = read(tmp_path, text, "utf-16")
    assert not warnings
    assert table.to_dict("list") == {
        "Block": ["1", "1", "2"],
        "Trial": ["1", "2", "1"],
        "Age": ["30"] * 3,
        "Subject": ["7"] * 3,
        "Hand": ["left", "left", "right"],
        "Word[Block]": ["go", "go", ""],
        "Word[Trial]": ['"a: b', "NULL", "c"],
        "Level": ["5", "", ""],
        "RT": ["0.5", "", "0.25"],
    }


def test_an_interrupted_session_keeps_its_trials_and_lends_them_no_block(tmp_path):
    table, warnings = read(tmp_path, HEADER + BLOCKS + frame(3, Word="d")[:-15])
    assert table["Hand"].tolist() == ["left", "left", ""]
    assert table["Subject"].tolist() == ["7"] * 3
    assert "did not finish" in warnings
    assert "ends within a frame" in warnings


EVENTS = "Scenario - x\n\nTrial\tEvent Type\tCode\tTime\tTTime\n\n1\tSound\t1,2\t100\t0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER[:40], "within its header"),
        (HEADER, "no trials"),
        ((HEADER + frame(1)) * 2, "several sessions"),
        (HEADER + BLOCKS.replace("*** LogFrame End ***", "", 1), "line 14: a frame lacks"),
        (EVENTS * 2, "several scenarios"),
        (EVENTS + "2\tSound\n3\tSound\t1\t300\t0\n", "line 6: the cells do not fit"),
    ],
)
def test_a_damaged_log_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(erpkit.DataError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("separator", "\t;")
@pytest.mark.parametrize("missing", [".", "NULL", ""])
@pytest.mark.parametrize(
    ("above", "name"),
    [
        ("", "Stim.RT"),
        ("C:\\data\\Task-1-1.edat2\n", "Speed"),
        ("Task-1-1.edat3||\nA comment, with a comma\n", "Stim.RT"),
        ("STRING|STRING|INTEGER\nVARIABLE|VARIABLE|LOG_LEVEL\n2|2|2\n", "Speed"),
    ],
)
def test_every_kind_of_export_gives_one_table(tmp_path, above, name, missing, separator):
    text = f"{above}Word|{name}|Trial\ncat|0,5|1\n{missing}|{missing}|2\n"
    table, _ = read(tmp_path, text.replace("|", separator), "utf-16")
    assert table.to_dict("list") == {"Word": ["cat", ""], name: ["0.5", ""], "Trial": ["1", "2"]}


def test_a_full_stop_is_a_word_where_null_marks_the_gaps_and_merged_subjects_warn(tmp_path):
    table, warnings = read(tmp_path, "Subject\tWord\tStim.RT\n1\t.\tNULL\n2\tNULL\t3\n")
    assert table["Word"].tolist() == [".", ""]
    assert "2 subjects" in warnings


def test_presentation_gives_its_events_and_not_its_summary(data):
    path = data / "logs/presentation.log"
    table, lines = erpkit.read_log(path), path.read_text().splitlines()
    assert len(table) == sum(line.startswith("M059\t") for line in lines)
    # The summary repeats each picture's code, time and duration.
    summary = [line.split("\t") for line in lines if line.startswith("Picture\t")]
    pictures = table[table["Event Type"] == "Picture"]
    found = pictures[["Code", "Time", "Uncertainty", "Duration", "Duration Uncertainty"]]
    assert found.to_numpy().tolist() == [[cells[1], *cells[6:10]] for cells in summary]


def test_a_presentation_log_that_is_cut_short_loses_its_last_line(tmp_path):
    table, warnings = read(tmp_path, EVENTS + "2\tSound\t1\t2")
    assert table.to_numpy().tolist() == [["1", "Sound", "1,2", "100", "0"]]
    assert "line 6" in warnings


def test_psychopy_is_read_as_the_csv_module_reads_it(data):
    with (data / "logs/psychopy.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [{k: cell for k, cell in row.items() if k} for row in csv.DictReader(file)]
    assert erpkit.read_log(data / "logs/psychopy.csv").to_dict("records") == rows


def test_opensesame_is_a_plain_table_with_every_cell_in_quotes(tmp_path):
    text = '"correct","response","time_target","word"\n"1","None","1520.5","a, ""b"""\n'
    assert read(tmp_path, text)[0].to_numpy().tolist() == [["1", "None", "1520.5", 'a, "b"']]


def eprime_trials(folder):
    table = pd.read_csv(folder / "eprime-export.txt", sep="\t", skiprows=3)
    table = table.dropna(subset="PicNeut1.OnsetTime")
    return table["PicNeut1.OnsetTime"] / 1000, ["1"] * len(table), table["Gender"] == "male"


def presentation_trials(folder):
    text = (folder / "presentation.log").read_text()
    rows = re.findall(r"^Picture\t((?:con|inc)_\w+)\t(\w+)\t.*?\t.*?\t.*?\t(\d+)", text, re.M)
    return [int(x[2]) / 1e4 for x in rows], [x[0] for x in rows], [x[1] == "miss" for x in rows]


def psychopy_trials(folder):
    table = pd.read_csv(folder / "psychopy.csv").dropna(subset="E_state.started")
    return table["E_state.started"], ["1"] * len(table), table["RT"] <= 2


EPRIME = {"time": "PicNeut1.OnsetTime", "where": {"Procedure[Trial]": "Neut1"}}
REAL = {
    "eprime-raw.txt": (eprime_trials, EPRIME, {"Gender": "male"}),
    "eprime-export.txt": (eprime_trials, EPRIME, {"Gender": "male"}),
    "presentation.log": (
        presentation_trials,
        {"code": "Code", "time": "Time", "where": {"Event Type": "Picture"}},
        {"Stim Type": "miss"},
    ),
    "psychopy.csv": (psychopy_trials, {"time": "E_state.started"}, {"RT": {"max": 2}}),
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_log_picks_the_right_trials_despite_drift_and_lost_markers(data, tmp_path, name):
    trials, log, where = REAL[name]
    times, labels, wanted = (np.delete(np.array(x), [0, 9]) for x in trials(data / "logs"))
    onsets = np.round((times - times[0]) * 1.0001 + 2, 2)
    raw = synthetic.recording(list(zip(onsets.tolist(), labels, strict=True)), ["Cz", "Pz"])
    events = sorted(set(labels.tolist()))
    results = synthetic.run(
        tmp_path,
        raw,
        events={"log": {"path": data / "logs" / name, "events": events, **log}},
        conditions={"a": {"events": events, "where": where}},
    )
    assert 3 < wanted.sum() < len(wanted)
    truth = synthetic.trials(raw, onsets[wanted])[:, 0, 20:41].mean() * 1e6
    assert results.features["value"].tolist() == pytest.approx([truth], abs=1e-5)


def test_check_plugin_checks_the_formats_of_a_plugin_without_methods(capsys, monkeypatch):
    check_plugin("erpkit-logs")
    assert "3 passed, 0 failed" in capsys.readouterr().out
    monkeypatch.setattr(Presentation, "claims", lambda self, lines: "\t" in lines[0])
    with pytest.raises(typer.Exit):
        check_plugin("presentation")
    assert "It claims a table with tabs" in capsys.readouterr().out
