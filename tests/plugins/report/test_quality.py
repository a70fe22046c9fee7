"""Faults planted in simulated recordings, as the table of recordings and the sections show them."""

import json
import re

import numpy as np
import pytest

import erpkit
import synthetic
from erpkit_report import quality, repairs, spectra
from erpkit_report.faults import Faults

FIRST, SECOND, THIRD = synthetic.CHANNELS[:3]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    raws = [synthetic.recording(seed=seed) for seed in range(3)]
    raws[1].info["bads"] = [FIRST]
    raws[1].apply_function(lambda signal: 0 * signal, [SECOND])
    hum = 200e-6 * np.sin(2 * np.pi * 20 * raws[2].times)
    raws[2].apply_function(lambda signal: signal + hum, [FIRST])
    folder = tmp_path_factory.mktemp("quality")
    study = synthetic.write_study(folder, *raws, subjects={"2": {"channels": {"bad": [THIRD]}}})
    (folder / "data" / "sub-09.fif").write_bytes(b"not a recording")
    return erpkit.run(study)


@pytest.fixture(scope="module")
def found(results):
    return {one.subject: one for one in quality.qualities(results, Faults())}


def test_each_bad_channel_has_the_reason_that_was_planted(found):
    assert not found["01"].repairs
    assert {(repair.channel, repair.reason) for repair in found["02"].repairs} == {
        (FIRST, "listed as bad in the file"),
        (SECOND, "flat"),
        (THIRD, "listed as bad in the settings"),
    }


def test_a_planted_sine_has_its_root_mean_square_and_its_frequency(found):
    noise = found["03"].noise["eeg"]
    assert noise.channel == FIRST
    assert noise.highest == pytest.approx(200 / np.sqrt(2), rel=0.03)
    for line in found["03"].plots[0]["lines"]:
        frequencies = np.linspace(*line["span"], len(line["highest"]))
        assert frequencies[np.argmax(line["highest"])] == pytest.approx(20, abs=1)


def test_a_bad_channel_is_in_the_recorded_line_and_not_in_the_clean_one():
    arrays = {
        "frequencies": np.array([1.0, 2.0]),
        "types": np.array(["eeg"] * 2),
        "bad": np.array([False, True]),
        "power": np.array([[1e-12] * 2, [1e-10] * 2]),
    }
    (plot,) = spectra.plots([arrays], [arrays])
    assert [line["highest"] for line in plot["lines"]] == [[200, 200], [0, 0]]


def test_what_any_method_keeps_is_counted_by_its_action(results):
    item = results.saved("spectrum.clean")[0]
    kept = {
        "cleaned_channel": ["A", "A", "B", "C"],
        "cleaned_action": ["marked bad", "rebuilt", "marked bad", "rebuilt in 12 trials"],
        "cleaned_reason": ["noisy"] * 4,
    }
    table = quality.ranking([quality.Quality("s", "", "", 0, repairs=repairs.kept_by(item, kept))])
    row = {name: text for (name, _), (text, _) in zip(table.columns, table.rows[0], strict=True)}
    names = ["channels bad", "channels rebuilt", "rebuilt in some trials"]
    assert [row[name] for name in names] == ["2", "1", "1"]
    with pytest.raises(ValueError, match="three lists of one length"):
        repairs.kept_by(item, kept | {"cleaned_reason": []})


def test_the_keyboard_finds_the_worst_recording_and_opens_its_spectrum(results, browser):
    def enter(element):
        browser.run(f"{element}.focus()")
        key = {"key": "Enter", "windowsVirtualKeyCode": 13}
        browser.call("Input.dispatchKeyEvent", type="keyDown", text="\r", **key)
        browser.call("Input.dispatchKeyEvent", type="keyUp", **key)

    browser.open(results.folder / "report.html")
    top, buttons = "document.querySelector('#recordings a')", "'#recordings button'"
    assert browser.run(f"{top}.textContent") == "09"
    for heading, worst in ("noisiest", "03"), ("channels bad", "02"):
        is_it = f"button => button.textContent.startsWith({json.dumps(heading)})"
        enter(f"[...document.querySelectorAll({buttons})].find({is_it})")
        assert browser.run(f"{top}.textContent") == worst
    enter(top)
    browser.wait_for(".subject[open] .spectrum polyline")
    text = browser.run("document.querySelector('.subject[open] .repairs').innerText")
    assert re.search(rf"{SECOND}\s+marked bad\s+flat", text)
    assert not browser.errors
