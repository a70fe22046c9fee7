"""The study file of each how-to page, run on simulated recordings with a planted effect."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic

PAGES = Path(__file__).parents[1] / "docs" / "how-to"
CHANNELS = "Fz", "FCz", "CPz", "PO7", "PO8", "M1", "M2"


def save(folder, subject, events, effects):
    """Write faint noise, and add each of `effects`: channel, start and end in seconds, and µV."""
    raw = synthetic.recording(events, CHANNELS, seed=subject).apply_function(lambda x: x / 200)
    for channel, start, end, size in effects:
        raw[CHANNELS.index(channel), round(start * 100) : round(end * 100)] = size * 1e-6
    (folder / "raw").mkdir(exist_ok=True)
    raw.save(folder / f"raw/sub-{subject:02}_raw.fif", verbose="error")


def run(folder, page):
    (study,) = re.findall(r"```toml\n(.*?)```", (PAGES / page).read_text("utf-8"), re.DOTALL)
    (folder / "study.toml").write_text(study, "utf-8")
    results = erpkit.run(folder / "study.toml", report=False)
    assert not results.failures
    return results


def values(results, waveform):
    return results.features.query("waveform == @waveform")["value"].tolist()


def kept(results):
    return results.trials.query("subject == '01'").set_index("condition")["kept"].to_dict()


def test_response_locked_takes_only_first_presses_that_came_in_time(tmp_path):
    events, effects = [], []
    # Once the screen's delay is taken off, a press after 0.21 s is too early.
    for number, (code, delay) in enumerate([(101, 0.5), (102, 0.4)] * 6 + [(102, 0.21)], 1):
        press = 2 * number + delay
        events += [(2 * number, 11), (press, code), (press + 0.4, 102)]
        effects += [("FCz", press - 0.02, press + 0.12, -6)] * (delay == 0.4)
    for subject in 1, 2, 3:
        save(tmp_path, subject, events, effects)
    results = run(tmp_path, "response-locked.md")
    assert kept(results) == {"correct": 6, "error": 6}
    assert results.statistics["present"]["mean"].item() == pytest.approx(-6, abs=0.1)


def test_lateralized_finds_contra_less_ipsi_beside_a_lopsided_response(tmp_path):
    events, effects = [], []
    for number, code in enumerate([11, 11, 12] * 4, 1):
        at, is_left = 2 * number, code == 11
        events += [(at, code), (at + 0.5, 201)]
        effects += [("PO7", at + 0.15, at + 0.3, 5 if is_left else 3)]
        effects += [("PO8", at + 0.15, at + 0.3, -1 if is_left else 1)]
    for subject in 1, 2, 3:
        save(tmp_path, subject, events, effects)
    results = run(tmp_path, "lateralized.md")
    for waveform, planted in ("n2pc", -2), ("n2pc/contra", 1), ("n2pc/ipsi", 3):
        assert values(results, waveform) == pytest.approx([planted] * 3, abs=0.1)
    assert results.statistics["present"]["mean"].item() == pytest.approx(-2, abs=0.1)


def test_items_keep_their_rows_though_a_marker_is_lost(tmp_path):
    onsets = np.cumsum(np.random.default_rng(0).uniform(1.5, 2.5, 22)).round(2)
    log = pd.DataFrame({"block": ["practice"] * 2 + ["main"] * 20, "related": ["yes", "no"] * 11})
    log = log.assign(word=[f"w{n}" for n in range(22)], cloze=[0.9, 0.02] * 11, trigger=20)
    (tmp_path / "logs").mkdir()
    for subject in 1, 2, 3:
        log.assign(onset=onsets + 10).to_csv(tmp_path / f"logs/{subject:02}.csv", index=False)
        effects = [("CPz", at + 0.25, at + 0.55, -4) for at in onsets[3::2]]
        save(tmp_path, subject, [(at, 20) for at in np.delete(onsets, 6)], effects)
    results = run(tmp_path, "items-with-a-log.md")
    assert kept(results) == {"related": 9, "unrelated": 10}
    assert results.saved("events.log")
    items = results.single_trials("items").query("subject == '01'").set_index("word")["value"]
    planted = {f"w{n}": -4 * (n % 2) for n in range(2, 22) if n != 6}
    assert items.to_dict() == pytest.approx(planted, abs=0.1)
    assert results.statistics["present"]["mean"].item() == pytest.approx(-4, abs=0.1)


def test_two_groups_differ_as_planted_without_the_infant_who_lost_too_much(tmp_path):
    codes, groups = [1, 1, 2] * 30, ["control", "risk"] * 3 + ["control"]
    for subject, group in enumerate(groups, 1):
        size = 5 if group == "control" else 2
        effects = [
            (name, at + 0.15, at + 0.35, size) for at in range(3, 91, 3) for name in ("Fz", "FCz")
        ]
        # Subject 2 has bad channels that the table names, and 7 keeps only 12 deviants of 30.
        artefacts = {2: range(1, 91), 7: range(1, 55)}.get(subject, [])
        effects += [("PO7", at + 0.1, at + 0.2, 900) for at in artefacts]
        save(tmp_path, subject, codes, effects)
    people = pd.DataFrame({"subject": range(1, 8), "group": groups, "age": [6, 5, 7, 6, 5, 8, 6]})
    people.to_csv(tmp_path / "participants.csv", index=False)
    (tmp_path / "subjects.csv").write_text(
        'subject,channels.bad,amplitude.limit,note\n02,"PO7, PO8",250,lay on the back\n', "utf-8"
    )
    results = run(tmp_path, "two-groups.md")
    assert set(results.waveforms.query("not included")["subject"]) == {"07"}
    for name in "groups", "adjusted":
        assert results.statistics[name]["mean"].item() == pytest.approx(3, abs=0.1)
