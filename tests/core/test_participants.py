import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic
from erpkit.study.participants import read_participants

EXPECTED = pd.DataFrame(
    {"subject": ["01", "02"], "group": ["bébé", "adult"], "age": [0.5, np.nan]}
).astype({"subject": str})


def read(folder, text, encoding="utf-8"):
    (folder / "people.csv").write_bytes(text.encode(encoding))
    statistics = {"t": {"use": "describe", "where": {"group": "adult"}}}
    study = erpkit.load_study(synthetic.write_study(folder, statistics=statistics))
    return read_participants(folder / "people.csv", ["01", "02"], study)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tgroup\tage\nsub-01\tbébé\t0.5\nsub-02\tadult\tn/a\nsub-03\tadult\t30\n",
        "Subject;GROUP;age\r\n2;adult;\r\n;;\r\n\r\n1;bébé;0,5\r\n",
        'Our study,,\n\n"ID", group ,age,\n01, bébé ,"0,5",\n02,adult,NA,',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    pd.testing.assert_frame_equal(read(tmp_path, text, encoding), EXPECTED, check_dtype=False)


def test_a_subject_with_no_row_is_named_and_has_no_values(tmp_path):
    with pytest.warns(UserWarning, match="no row for these subjects: 02"):
        assert read(tmp_path, "id,age\n1,20\n")["age"].isna().tolist() == [False, True]


def test_a_word_among_numbers_is_named(tmp_path):
    (tmp_path / "people.csv").write_text("id,age\n1,20\n2,21\n3,unknown\n")
    study = erpkit.load_study(synthetic.write_study(tmp_path))
    with pytest.warns(UserWarning, match="age is read as text because of 'unknown'"):
        read_participants(tmp_path / "people.csv", ["1", "2", "3"], study)


def test_groups_that_differ_in_case_are_one_and_result_columns_keep_their_names(tmp_path):
    table = read(tmp_path, "id,group,value\n1,Adult,3\n2,adult,4\n")
    assert table["group"].nunique() == 1
    assert list(table["participant_value"]) == [3, 4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,age\n1,20\nsub-01,21\n", "two rows for subject 01"),
        ("name,age\n1,20\n", "column named participant_id"),
        ("id,age\n1,20,5\n", "line 2: there are more cells"),
        ("id,age,Age\n1,2,3\n", "two columns"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, words):
    with pytest.raises(erpkit.ErpkitError, match=words):
        read(tmp_path, text)


def read_groups(folder, groups):
    rows = [f"{number}\t{group}" for number, group in enumerate(groups)]
    (folder / "people.tsv").write_text("\n".join(["id\tgroup", *rows]), "utf-8")
    study = erpkit.load_study(synthetic.write_study(folder))
    with erpkit.scope(notes=[]) as context:
        table = read_participants(folder / "people.tsv", list(map(str, range(len(rows)))), study)
    return list(table["group"]), context.notes


@pytest.mark.parametrize("slip", ["low risk.", "Low  risk", "low_risk", "ｌow risk", "low\xa0risk"])
def test_a_slip_joins_its_group_and_is_named(tmp_path, slip):
    groups, (note,) = read_groups(tmp_path, [slip, "low risk", "high risk", "low risk"])
    assert groups == ["low risk", "low risk", "high risk", "low risk"]
    assert repr(slip) in note.text


@pytest.mark.parametrize("slip", ["contorl", "contol", "controls", "contrôl"])
def test_a_misspelt_group_stays_apart_with_a_warning(tmp_path, slip):
    groups, (note,) = read_groups(tmp_path, ["control", slip, "control"])
    assert groups[1] == slip
    assert note.warning


@pytest.mark.parametrize("pair", ["typical/atypical", "male/female", "type I/type II", "A+/A-"])
def test_groups_with_like_names_stay_apart_in_silence(tmp_path, pair):
    groups = [*pair.split("/"), pair.split("/")[0]]
    assert read_groups(tmp_path, groups) == (groups, [])


@pytest.mark.parametrize("cells", [["1,5", "2,5", "ca. 3"], ["1", "2", "inf"]])
def test_what_is_no_number_is_named_among_any_numbers(tmp_path, cells):
    assert repr(cells[2]) in read_groups(tmp_path, cells)[1][0].text


def test_a_renamed_column_never_replaces_another(tmp_path):
    table = read(tmp_path, "id,participant_value,value\n1,1,3\n2,2,4\n")
    assert list(table["participant_value"]) == [1, 2]
    assert list(table["participant_participant_value"]) == [3, 4]


def test_a_where_that_could_mean_the_participants_column_gives_a_warning(tmp_path):
    (tmp_path / "people.csv").write_text("id,Channel\n1,Cz\n")
    statistics = {"t": {"use": "describe", "where": {"channel": "Cz"}}}
    study = erpkit.load_study(synthetic.write_study(tmp_path, statistics=statistics))
    with pytest.warns(UserWarning, match="Write participant_channel"):
        assert "channel" not in read_participants(tmp_path / "people.csv", ["1"], study)
