import contextlib
import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import erpkit
from erpkit.results.names import bids_labels


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.tsv"


@settings(max_examples=300)
@given(st.binary(max_size=30) | st.text('id\t;,|"\n\r 1.\0', max_size=30).map(str.encode))
def test_any_content_gives_a_table_or_our_own_error(path, content):
    for start in b"", b"id,a\n", b"id":
        path.write_bytes(start + content)
        with contextlib.suppress(erpkit.DataError):
            assert "id" in erpkit.read_table(path, ["id"])


def test_na_is_missing_among_numbers_and_a_label_among_words(path):
    path.write_text("id;syllable;delay\n1;na;NA\n2;ba;1,5e-2\n")
    table = erpkit.read_table(path, ["id"])
    assert list(table["syllable"]) == ["na", "ba"]
    assert list(table["delay"]) == ["", "1.5e-2"]


@given(st.text("=+-@\t\n\r\"' a1", max_size=6), st.floats(-1e300, 1e300))
@example("a\rb", -1.23456789e-7)
def test_written_text_stays_in_one_cell_and_is_no_formula(path, text, value):
    erpkit.write_table(pd.DataFrame({"text": [text], "value": [value], "none": [np.nan]}), path)
    with path.open(newline="") as file:
        _, (cell, number, none) = csv.reader(file, delimiter="\t")
    assert cell.endswith(text.replace("\r", "\n"))
    assert not cell.lstrip().startswith(("=", "+", "-", "@")) or cell[1:].isdigit()
    assert (float(number), none) == (pytest.approx(value, rel=1e-9, abs=0), "n/a")


@given(st.lists(st.text("aAx2/.\\ é", max_size=4)))
def test_labels_for_files_are_distinct_letters_and_digits(texts):
    labels = bids_labels(texts)
    assert len({label.lower() for label in labels}) == len(texts)
    assert all(label.isascii() and label.isalnum() for label in labels)
    assert not any(set(erpkit.file_name(text)) & set("/\\.") for text in texts)


@pytest.mark.parametrize("mark", ["\t", ",", ";"])
@pytest.mark.parametrize(
    "words",
    [
        ['"Good', "day", 'morning."', "end"],
        ['"Good', "day", "end"],
        ["left", '"', '"', "right"],
        ['"Stop!" she', '5"', "end"],
    ],
)
def test_a_quotation_mark_swallows_no_row(path, mark, words):
    for layout in "{0}{2}{1}", "{1}{2}{0}":
        rows = [("id", "word"), *enumerate(words)]
        path.write_text("\n".join(layout.format(*row, mark) for row in rows))
        assert list(erpkit.read_table(path, ["id"])["word"]) == words


def test_a_quotation_across_columns_shifts_no_cell(path):
    path.write_text('id\tfirst\tsecond\tcode\n1\t"Good\tday"\t7\n')
    assert erpkit.read_table(path, ["id"]).to_numpy().tolist() == [["1", '"Good', 'day"', "7"]]


@pytest.mark.parametrize("mark", ["\t", ",", ";"])
@pytest.mark.parametrize("cell", ["two\nlines", 'a "b"', "a\tb,c;d"])
def test_what_a_spreadsheet_quotes_stays_one_cell(path, mark, cell):
    rows = [["1", cell, "x"], ["2", "y", cell]]
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=mark).writerows([["id", "a", "b"], *rows])
    assert erpkit.read_table(path, ["id"]).to_numpy().tolist() == rows


def test_lines_that_may_be_one_row_or_several_are_named(path):
    path.write_text('id,a,b\n1,"Good,x\n2,day\n3,sir",y\n')
    with pytest.warns(UserWarning, match="lines 2 to 4 were read as one row"):
        erpkit.read_table(path, ["id"])


def test_slips_share_a_key_and_real_differences_do_not():
    slips = ["go left", "Go  Left.", "go_left", "go-left,", "ｇｏ\xa0left\u200b", "“go left”"]
    assert len(set(map(erpkit.level_key, slips))) == 1
    levels = ["A", "A+", "A-", "A'", "1.5", "15", "1 5", "-15", "1-5", "a-1", "a1", "?", ".", "ä"]
    assert len(set(map(erpkit.level_key, levels))) == len(levels)
