from __future__ import annotations

import runpy
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import ndimage

import erpkit
import synthetic

TIMES = np.arange(-25, 201) / 250
INFO = mne.create_info(["Pz", "Cz"], 250, "eeg")
ONSET = {"channels": ["Pz"], "window": [0.1, 0.7], "polarity": "positive"}
SMOOTH = {"use": "filter", "high": 5}
MEAN = {"use": "mean-amplitude", "channels": ["Pz", "Cz"], "window": [0.3, 0.5]}


def simulated(rng, n):
    """Shape (2, n, n_times), in µV. The second condition is 20 ms later."""
    peaks = rng.normal(0.4, 0.02, (n, 1)) + np.array([0, 0.02])[:, None, None]
    noise = ndimage.gaussian_filter1d(rng.normal(size=(2, n, len(TIMES))), 3, mode="wrap")
    return 5 * np.exp(-0.5 * ((TIMES - peaks) / 0.07) ** 2) + 1.5 * noise / noise.std()


DATA = simulated(np.random.default_rng(1), 8)


def onset(wave):
    """The last time before the peak at which the wave is at or below half of it."""
    peak = 50 + wave[50:201].argmax()
    return TIMES[np.flatnonzero(wave[:peak] <= wave[peak] / 2)[-1]] * 1000


def person(number):
    """Subject 08 has too few trials of b, and 01 has a bad Cz."""
    averages = []
    for name, wave in zip("ab", DATA[:, number], strict=True):
        nave = 2 if (number, name) == (7, "b") else 50
        averages.append(mne.EvokedArray(np.outer([1e-6, 1e-6], wave), INFO, -0.1, name, nave))
        averages[-1].info["bads"] = ["Cz"] * (number == 0)
    return averages


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jackknife")
    groups = "".join(f"{n:02},{group}\n" for n, group in enumerate("xxxxyyyz", 1))
    (folder / "people.csv").write_text(f"id,group\n{groups}", "utf-8")
    jack = {"use": "jackknife", "feature": "onset", "measure": "onset_latency"}
    path = synthetic.write_study(
        folder,
        *map(person, range(8)),
        data={"participants": "people.csv"},
        conditions={"a": "a", "b": "b"},
        epochs={"min_trials": 10, "window": [-0.1, 0.8]},
        compare={"when": {"early": [0.2, 0.3], "late": [0.4, 0.5]}},
        features={
            "onset": {"use": "fractional-peak-latency", **ONSET},
            "mean": MEAN | {"window": {"choice": "when"}},
            "smooth": MEAN | {"transform": SMOOTH},
            "flat": {"use": "peak", **ONSET, "window": [0.2, 0.3], "transform": SMOOTH},
        },
        statistics={
            "jack": jack,
            "t": {"use": "t-test", "feature": "jack", "within": "waveform"},
            "means": {"use": "jackknife", "feature": "mean"},
            "smoothed": {"use": "jackknife", "feature": "smooth"},
            "groups": jack | {"between": "group"},
            "few": jack | {"where": {"subject": ["01", "02"]}},
            "same": {"use": "jackknife", "feature": "flat", "measure": "peak_latency"},
            "located": {"use": "group-peak", **ONSET, "waveforms": ["b"], "localizer": "a"},
        },
    )
    return erpkit.run(path, report=False, debug=True)


def left_out(data):
    return np.array([onset(np.delete(data, i, 0).mean(0)) for i in range(len(data))])


def test_a_paired_t_test_is_millers_on_the_subjects_who_have_both_waveforms(results):
    d = left_out(DATA[0, :7]) - left_out(DATA[1, :7])
    error = np.sqrt(6 / 7 * np.sum((d - d.mean()) ** 2))
    np.testing.assert_allclose(results.statistics["t"].t, [d.mean() / error] * 2, rtol=1e-7)
    assert all("08" in note and "false alarms" in note for note in results.statistics["jack"].note)


@pytest.mark.parametrize(("name", "feature"), [("means", "mean"), ("smoothed", "smooth")])
def test_a_linear_measure_comes_back_as_each_subjects_own_in_each_variant(results, name, feature):
    keys = ["subject", "when", "waveform", "channel"]
    table = results.features.query("subject != '08'").set_index(keys).sort_index()
    scores, own = (table[table.feature == which].value for which in (name, feature))
    assert scores.isna().sum() == 4
    np.testing.assert_allclose(scores, own, atol=1e-4)


def test_each_group_has_its_own_grand_average(results):
    table = results.statistics["groups"].set_index(["waveform", "group"])
    assert table["mean"]["a", "x"] == pytest.approx(left_out(DATA[0, :4]).mean())
    assert table["mean"]["b", "y"] == pytest.approx(left_out(DATA[1, 4:7]).mean())
    assert np.isnan(table["mean"]["a", "z"])
    assert "no subject is left" in table.note["a", "z"]
    (figure,) = results.study.statistics["groups"].figures(results, "groups")
    assert set(figure.data.group) == {"x", "y"}


@pytest.mark.parametrize(("name", "reason"), [("few", "needs 3 subjects"), ("same", "no variance")])
def test_what_cannot_be_scored_has_a_reason_and_no_number(results, name, reason):
    rows = results.features[results.features.feature == name]
    assert len(rows)
    assert rows.value.isna().all()
    assert rows.note.str.contains(reason).all()


def test_prose_names_the_group_and_has_a_minus_sign(results):
    row = {"group": "x", "mean": -1.5, "se": 0.25, "unit": "uV", "n": 4}
    text = results.study.statistics["groups"].prose(row)
    assert text == "group x: M = −1.50 µV, jackknife SE = 0.25 µV, n = 4"


@pytest.mark.parametrize(("waveforms", "warns"), [(["a", "b"], True), (["b"], False)])
def test_a_measured_condition_as_localizer_warns(results, monkeypatch, waveforms, warns):
    said = []
    monkeypatch.setattr(erpkit, "warn", said.append)
    results.study.statistics["located"].model_copy(update={"waveforms": waveforms}).compute(results)
    assert any("localizer 'a'" in text for text in said) == warns


def test_a_localizer_sets_the_window_of_another_waveform(results):
    peak = DATA[0].mean(0).argmax()
    assert peak != DATA[1, :7].mean(0).argmax()
    assert list(results.statistics["located"].latency) == [pytest.approx(TIMES[peak] * 1000)]
    rows = results.features.query("feature == 'located' and measure == 'peak_amplitude'")
    expected = DATA[1, :, peak - 13 : peak + 14].max(1)
    assert np.median(abs(rows.query("when == 'early'").value - expected)) < 1e-5


def test_a_planted_20_ms_shift_is_found_more_often_than_in_single_subjects():
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "validate_jackknife.py"))
    jackknife, single = script["power"]("50% area latency", 12)
    assert jackknife > single
