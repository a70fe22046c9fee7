import csv
import json

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
import synthetic
from erpkit.results import names

LABELS = [
    *["+5 dB", "-5 dB", "5 dB", "CS+", "CS-", "x<1", "x>1", "A", "a", "a_2", "-7 dB", "go-left"],
    *["標準", "Ω &amp; é", "&#000065;", "कि", "की"],
]
RAW = synthetic.recording([str(code) for code in range(len(LABELS))])
TRUTH = 1e6 * synthetic.trials(RAW, RAW.annotations.onset)[:, 4, 20:41].mean(axis=1)
KEYS = ["a b", "a/b", "A_b", "con", "波" * 70 + "1", "波" * 70 + "2"]
STATISTICS = ["con", "NUL", "t", "T", "t-more", "n" * 60 + "1", "n" * 60 + "2"]


class Tables(erpkit.Feature):
    name = "tables"

    def measure(self, waveform):
        return erpkit.Measured([], tables={key: pd.DataFrame({"-k": [f"+{key}"]}) for key in KEYS})


class Named(erpkit.Statistic):
    name = "named"
    text: str

    def test(self, table):
        more = {"more": pd.DataFrame({"text": [f"more of {self.text}"]})}
        return erpkit.Outcome(pd.DataFrame({"text": [self.text]}), more=more)


def read(path):
    return pd.read_csv(path, sep="\t", dtype={"subject": str})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    one = {"use": "named", "feature": "mean", "where": {"waveform": "A"}}
    mean = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
    with pytest.MonkeyPatch.context() as patch:
        synthetic.install(patch, Tables, Named)
        return synthetic.run(
            tmp_path_factory.mktemp("names"),
            RAW,
            conditions={label: str(code) for code, label in enumerate(LABELS)},
            features={
                "mean": mean,
                "tables": {"use": "tables", "waveforms": ["A"], "channels": ["Cz"]},
            },
            statistics={name: one | {"text": name} for name in STATISTICS},
        )


def test_columns_that_would_be_alike_have_their_signs_in_words_and_others_stay(results):
    wide = read(results.folder / "features-wide.tsv")
    parts = ["plus_5_dB", "minus_5_dB", "5_dB", "CS_plus", "CS_minus", "x_lt_1", "x_gt_1", "A"]
    expected = dict(zip(parts, TRUTH, strict=False)) | {"_7_dB": TRUTH[10], "go_left": TRUTH[11]}
    for part, value in expected.items():
        assert wide[f"mean_mean_amplitude_{part}_Cz"][0] == pytest.approx(value)


def test_the_key_leads_from_each_wide_column_to_its_waveform(results):
    wide = read(results.folder / "features-wide.tsv")
    key = read(results.folder / "features-wide-columns.tsv")
    assert list(key["waveform"].str.removeprefix("'")) == [*LABELS, "A"]
    assert list(key["column"]) == list(wide.columns[1:])
    np.testing.assert_allclose(wide.iloc[0, 1:].astype(float), [*TRUTH, np.nan], rtol=1e-7)


@pytest.mark.parametrize("label", ["標準", "Ω &amp; é", "&#000065;", "+5 dB"])
def test_mne_finds_an_average_by_its_name(results, label):
    average = mne.read_evokeds(results.folder / "sub-01/sub-01_ave.fif", label, verbose="error")
    assert 1e6 * average.data[4, 20:41].mean() == pytest.approx(TRUTH[LABELS.index(label)], 1e-5)
    assert results.evoked("01", label).comment == label


def test_no_table_of_a_statistic_is_lost_and_the_provenance_finds_each(results):
    texts = [read(path)["text"][0] for path in results.folder.glob("statistics/*")]
    assert sorted(texts) == sorted([*STATISTICS, *(f"more of {name}" for name in STATISTICS)])
    files = json.loads((results.folder / "provenance.json").read_text("utf-8"))["statistics"]
    assert [read(results.folder / files[name])["text"][0] for name in STATISTICS] == STATISTICS


def test_no_file_has_a_name_that_windows_reserves(results):
    stems = {path.stem for path in results.folder.glob("statistics/*")}
    assert {"con_", "NUL_", "con-more", "t"} <= stems
    assert [erpkit.file_name(name) for name in ("Com1", "aux.", "cone")] == [
        "Com1_",
        "aux_",
        "cone",
    ]


def test_saved_tables_keep_their_own_files_and_their_text(results):
    (item,) = results.saved("tables")
    assert [item.table(key)["-k"][0] for key in KEYS] == [f"+{key}" for key in KEYS]
    assert len({file.lower() for file in item.files.values()}) == len(KEYS)
    assert item.files["con"].endswith("-con.tsv")


def test_no_subject_or_variant_takes_the_label_of_another():
    assert names.bids_labels(["1-1", "11", "11x2"]) == ["11x3", "11", "11x2"]
    assert names.bids_labels(["+5", "-5", "linked-mastoids"]) == [
        "plus5",
        "minus5",
        "linkedMastoids",
    ]


def test_subjects_with_no_latin_letters_are_found_through_the_table(tmp_path):
    raws = {name: synthetic.recording(seed=seed) for seed, name in enumerate(["田中", "佐藤"])}
    for name, raw in raws.items():
        synthetic.save(raw, tmp_path, f"sub-{name}")
    out = synthetic.run(tmp_path).folder
    files = read(out / "waveforms.tsv").groupby("subject")["file"].first()
    for name, raw in raws.items():
        average = mne.read_evokeds(out / files[name], "a", verbose="error")
        truth = synthetic.trials(raw, raw.annotations.onset[::2]).mean(axis=0)
        np.testing.assert_allclose(average.data, truth, atol=1e-11)


def test_a_channel_name_that_fif_cannot_hold_is_explained(tmp_path):
    with pytest.raises(erpkit.DataError, match=r"後頭.*rename under \[channels\]"):
        synthetic.run(tmp_path, RAW, channels={"rename": {"Oz": "後頭"}})


@given(st.lists(st.text("aE1 '\"é", min_size=1, max_size=4), min_size=1))
def test_a_list_of_channels_reads_back_as_csv(channels):
    assert next(csv.reader([names.channel_list(channels)], delimiter=" ")) == channels
