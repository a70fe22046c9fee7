"""The report of lateral contrasts, logs, and the rules of ``[events]``."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic

CAP = ("F3", "F4", "C3", "C4", "P3", "P4", "PO7", "PO8", "O1", "O2", "Cz", "Pz")
LEFT, RIGHT = range(1, 13, 2), range(2, 13, 2)
N2PC = {"n2pc": {"left": "a", "right": "b"}}


def page_of(results, folder):
    erpkit.find_method("report", "writer")().write(results, folder)
    page = (folder / "report.html").read_text("utf-8")
    assert "could not be" not in re.sub(r"(?s)<script.*?</script>", "", page)
    return page


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def drawn(folder, name):
    return pd.read_csv(folder / "figures" / f"{name}.tsv", sep="\t")


def sides(raws, left, right):
    """Return the grand averages of contra and ipsi, in µV."""
    a, b = (np.mean([synthetic.trials(r, at) for r in raws], (0, 1)) * 1e6 for at in (LEFT, RIGHT))
    left, right = CAP.index(left), CAP.index(right)
    return (a[right] + b[left]) / 2, (a[left] + b[right]) / 2


def mean_at(channels, **more):
    return {"use": "mean-amplitude", "channels": channels, "window": [0.1, 0.3], **more}


def test_contra_and_ipsi_are_drawn_with_their_difference_and_mapped_by_pair(tmp_path):
    raws = [synthetic.recording(channels=CAP, seed=seed) for seed in range(3)]
    raws[0].info["bads"] = ["O2"]
    features = {"one": mean_at(["PO7/PO8"]), "pool": mean_at(["PO7/PO8", "P4"], pool=True)}
    results = synthetic.run(tmp_path, *raws, contrasts=N2PC, features=features)
    text = words(page_of(results, tmp_path))
    assert "the right electrode in a and the left one in b" in text
    one = np.array(sides(raws, "PO7", "PO8"))
    pool = (one + sides(raws, "P3", "P4")) / 2
    for name, label, (contra, ipsi) in ("one", "PO7/PO8", one), ("pool", "PO7/PO8+P4", pool):
        table = drawn(tmp_path, f"{name}-waveforms")
        assert set(table["channel"]) == {label}
        assert list(table["waveform"].unique()) == ["n2pc/contra", "n2pc/ipsi", "n2pc"]
        assert np.allclose(table["mean"], np.r_[contra, ipsi, contra - ipsi], atol=1e-3)
    values = drawn(tmp_path, "one-maps-eeg").set_index("channel")["mean"]
    assert list(values.index) == ["F3/F4", "C3/C4", "P3/P4", "PO7/PO8", "O1/O2"]
    contra, ipsi = sides(raws[1:], "O1", "O2")
    assert values["O1/O2"] == pytest.approx((contra - ipsi)[20:41].mean(), abs=1e-3)


def test_part_3_has_the_waveform_of_the_pair_that_is_tested(tmp_path):
    raws = [synthetic.recording(channels=CAP, seed=seed) for seed in range(3)]
    results = synthetic.run(
        tmp_path,
        *raws,
        contrasts=N2PC,
        features={"one": mean_at(["PO7/PO8"])},
        compare={"reference": ["average", "as-recorded"]},
    )
    assert "The line is at PO7/PO8" in words(page_of(results, tmp_path))
    (file,) = (tmp_path / "figures").glob("*spread.tsv")
    contra, ipsi = sides(raws, "PO7", "PO8")
    assert np.allclose(pd.read_csv(file, sep="\t")["primary"], contra - ipsi, atol=1e-3)


def test_the_log_the_rules_and_the_exclusions_are_told(tmp_path):
    rng = np.random.default_rng(0)
    onsets, codes = np.cumsum(rng.uniform(1, 2, 30)).round(2), rng.integers(1, 3, 30)
    trials = zip(onsets, codes, strict=True)
    marks = [mark for at, code in trials for mark in ((at, code), (at + 0.4, 9))]
    log = pd.DataFrame({"code": codes, "ms": onsets * 1000 + 500, "size": range(30)})
    log.to_csv(tmp_path / "01.csv", index=False)
    log.drop(range(5, 15)).to_csv(tmp_path / "02.csv", index=False)
    (tmp_path / "own.tsv").write_text("subject\tchannels.bad\n01\tFz\n")
    never = {"events": 8, "within": [0, 0.5]}
    results = synthetic.run(
        tmp_path,
        *[synthetic.recording(marks, seed=seed) for seed in range(2)],
        data={"settings": "own.tsv"},
        events={
            "log": {"path": "{subject}.csv", "events": [1, 2], "code": "code", "time": "ms"},
            "shift": [{"events": [1, 2], "by": 0.026}],
            "intervals": {"rt": {"from": [1, 2], "to": 9}},
        },
        conditions={
            "a": {"events": 1, "where": {"rt": {"min": 0.2, "max": 0.5}}, "not_followed_by": never},
            "b": {"events": 2, "where": {"rt": {"max": 0.9}}, "not_preceded_by": never},
        },
        epochs={"max_rejected": 0.2, "min_trials": 2},
        features={
            "mean": mean_at(["Cz"], transform={"use": "filter", "high": 20, "method": "iir"})
        },
    )
    text = words(page_of(results, tmp_path))
    for true in (
        "01.csv code and time 30 30 30 0 0.001 s",
        "02.csv code and time 30 20 20 10 0.001 s",
        "The match with 02.csv",
        "whose trials were dropped Subject 02 (10 of 30, with 02.csv)",
        "for losing more than max_rejected Subject 02 (33.3%)",
        "Of the 60 markers, 10 in 1 subject had no certain row",
        "The markers of 1 and 2 were moved 30 ms later",
        "The interval rt ran from each event 1 or 2 to the first event 9",
        "had no event 8 from 0 to 500 ms later and had the rt from 0.2 to 0.5 inclusive",
        "had no event 8 from 0 to 500 ms earlier and had the rt at most 0.9",
        "fewer than 2 trials were left out of statistics, which affected nobody",
        "more than 20% of their trials were left out of statistics, which affected 1 subject (02)",
        "each average was first transformed: the data were low-pass filtered",
        "drawn without this feature's transform",
        "differed for subject 01 (channels: bad = Fz)",
    ):
        assert true in text
    assert "for too few trials" not in text


def test_a_lateral_contrast_among_others_has_its_own_panel_and_choices_of_events_are_told(tmp_path):
    (tmp_path / "log.csv").write_text("code\n" + "1\n2\n" * 6)
    raws = [synthetic.recording(channels=CAP, seed=seed) for seed in range(6)]
    given = {"left": "b", "right": "a", "pairs": ["PO7/PO8"]}
    log = {"path": "log.csv", "events": [1, 2], "code": "code"}
    shift = [{"events": [1, 2], "by": {"choice": "delay"}}]
    results = synthetic.run(
        tmp_path,
        *raws,
        events={"log": log, "shift": shift},
        compare={"delay": {"none": 0, "late": 0.02}},
        contrasts={"n2pc": given | N2PC["n2pc"], "turned": given, "both": "n2pc - turned"},
        features={"one": mean_at(["PO7/PO8"])},
        statistics={"robust": {"use": "multiverse", "where": {"waveform": "n2pc"}}},
    )
    text = words(page_of(results, tmp_path))
    assert "With “late”, the markers of 1 and 2 were moved 20 ms later." in text
    assert "Each of the 72 markers got a row." in text
    assert "log.csv code 12 12 12 0 n/a" in text
    table = drawn(tmp_path, "one-waveforms")
    contra, _ = sides(raws, "PO7", "PO8")
    for waveform in "n2pc/contra", "turned/ipsi":
        assert np.allclose(table["mean"][table["waveform"] == waveform], contra, atol=1e-3)
