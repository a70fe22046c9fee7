from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit.data.events import Events
from erpkit.engine.conditions import find_trials
from erpkit_tools.survey.bins import draft_with_bins

FILE = "sub-01_raw.fif"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(onsets, labels):
    signals = np.random.default_rng(0).normal(0, 5e-6, (1, int(max(onsets) + 3) * 500))
    raw = mne.io.RawArray(signals, mne.create_info(["Cz"], 500, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 0, [str(label) for label in labels]))
    raw.save(FILE, verbose="error")
    return raw


def write_bins(*descriptors):
    text = "".join(f"bin {n}\nA label\n{x}\n\n" for n, x in enumerate(descriptors, 1))
    Path("bins.txt").write_text(text)
    return Path("bins.txt")


def sort(raw, bins):
    """Return the onsets of each translated bin's trials, and the remarks."""
    text, remarks = draft_with_bins(FILE, bins)
    Path("study.toml").write_text(text, "utf-8")
    events = Events.of(raw)
    with erpkit.scope(notes=[]):
        found = find_trials(events, erpkit.load_study("study.toml").conditions)
    return {
        name: events.times[rows[:, 0]].round(3).tolist() for name, rows in found.items()
    }, remarks


def demo(data):
    table = pd.read_csv(data / "erplab/events-demo-4.tsv", sep="\t")
    return table, save(table["onset"], table["code"].replace(-99, "boundary"))


def test_every_event_gets_the_bin_that_erplab_gave_it(data):
    table, raw = demo(data)
    found, _ = sort(raw, data / "erplab/binlister_demo_4.txt")
    assert found == {f"bin{n}": table["onset"][table["bin"] == n].round(3).tolist() for n in (1, 2)}
    assert erpkit.run("study.toml", report=False).trials["found"].tolist() == [995, 239]


def test_a_rule_without_a_time_means_the_very_next_event(data):
    table, raw = demo(data)
    found, _ = sort(raw, data / "erplab/binlister_demo_1.txt")
    answered = table[table["code"].shift(-1) == 9]
    for name, codes in {"bin1": [11, 122, 22, 111], "bin2": [21, 112, 12, 121]}.items():
        assert found[name] == answered["onset"][answered["code"].isin(codes)].round(3).tolist()


@pytest.mark.parametrize(
    ("name", "rule"), [("2", "{11;122;22;111} is about an event beyond"), ("5b", ":fb<x1>} tests")]
)
def test_erplabs_other_examples_name_the_rule_without_an_equivalent(data, name, rule):
    save([1, 2], [11, 9])
    with pytest.raises(erpkit.StudyError) as error:
        draft_with_bins(FILE, data / f"erplab/binlister_demo_{name}.txt")
    assert rule in str(error.value)


def test_each_kind_of_rule_finds_the_trials_picked_by_hand():
    events = {1: 1, 1.3: 9, 3: 1, 3.1: "photo", 3.4: 9, 5: 2, 5.2: 8, 5.6: 9, 7: 1}
    events |= {7.1: "boundary", 7.3: 9, 9: 2}
    wanted = {
        ".{1-2}": [1, 3, 5, 7, 9],
        ".{1;2}{9}": [1],
        ".{1:2}{~7;9}": [3, 5],
        "{9}.{1,2}": [3, 5, 7, 9],
        "{~8}.{1}": [3, 7],
        ".{1;2}{t<200-1000>9}": [1, 3, 5],
        ".{1;2}{t<100-1000>~8}{t<350-1000>9}": [3],
        ".{1;2}{8}{t<200-1000>9}": [5],
        "{t<350-700>1;2}.{9}": [3.4, 5.6],
        "{t<200-1000>1;2}{t<100-500>~8}.{9:wb<1>}": [1.3, 3.4],
    }
    found, remarks = sort(save(list(events), events.values()), write_bins(*wanted))
    assert list(found.values()) == list(wanted.values())
    assert any("next to a break" in remark for remark in remarks)


def test_a_bin_without_an_equivalent_is_named_and_left_out():
    refused = {
        ".{1}{9}{8}": "{8}",
        ".{1}{t<1-900>9}{t<1-900>8}": "{t<1-900>8}",
        ".{1}{t<1-900>9}{t<1-900>~8}": "{t<1-900>~8}",
        ".{1}{t<1-900>~9}{t<1-500>~8}": "{t<1-500>~8}",
        ".{1}{9}{t<1-900>9}": "{t<1-900>9}",
        ".{1}{t<0-900>1}": "{t<0-900>1}",
        ".{1}{t<1-31000>9}": "30 s",
        ".{1:fa<1>}": "flag",
        ".{~1}": "{~1}",
        ".{1}{*}": "{*}",
        ".{1}{3}": "R3",
        ".{1 2}": "space",
        ".{1}{9": "form",
    }
    raw = save([1, 2, 3], [1, 9, "Response/R  3"])
    found, remarks = sort(raw, write_bins(*refused, ".{1}"))
    assert found == {"bin14": [1]}
    for number, rule in enumerate(refused.values(), 1):
        assert remarks[number - 1].startswith(f"Bin {number} is left out")
        assert rule in remarks[number - 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no bins"),
        ("bin 2\nRare\n.{1}", 'expected "bin 1"'),
        ("bin 1\nRare\n.{1}\n{9}", "line 4"),
        ("bin 1\nRare\nbin 2\nFrequent\n.{1}", "bin 1 has no descriptor"),
        ("bin 1\nbin 2\nFrequent\n.{1}", "bin 1 has no descriptor"),
    ],
)
def test_a_malformed_file_is_refused(text, message):
    Path("bins.txt").write_text(text)
    with pytest.raises(erpkit.StudyError, match=message):
        draft_with_bins(FILE, Path("bins.txt"))
