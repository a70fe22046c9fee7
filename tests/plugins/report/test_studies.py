"""Reports of studies that are untidy, large, not EEG, or run with other plugins."""

import html
import itertools
import re

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import erpkit
import synthetic
from erpkit.study.variants import Pipeline
from erpkit_report import gallery, scalp
from erpkit_report.attention import Item, concerns, grouped
from erpkit_report.averages import Averages, shown_variants


def report(folder, *recordings, **tables):
    results = erpkit.run(synthetic.write_study(folder, *recordings, **tables), debug=True)
    page = (results.folder / "report.html").read_text("utf-8")
    parts = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
    return results, {
        name: " ".join(html.unescape(re.sub(r"<[^>]+>", " ", part)).split()) for name, part in parts
    }


def small(seed=0, **settings):
    return synthetic.recording(seed=seed, **{"channels": ("Fz", "Cz", "Pz"), **settings})


def figure_data(results, name):
    return pd.read_csv(results.folder / "figures" / f"{name}.tsv", sep="\t")


def test_heavy_rejection_odd_amplitudes_and_outliers_are_named(tmp_path):
    raws = [small(seed) for seed in range(9)]
    raws[1].annotations.append(0.5, 8, "BAD")
    raws[2].apply_function(lambda signal: signal * 1000)
    _, parts = report(tmp_path, *raws, epochs={"min_trials": 3})
    assert "for too few trials Subject 02 (a and b)" in parts["overview"]
    assert "of a condition's trials Subject 02 (4 of 6 b and 4 of 6 a)" in parts["overview"]
    assert re.search(r"bad channels Subject 03 \([\d.e+]+ µV\)", parts["overview"])
    assert re.search(
        r"stay in the statistics Subject 03 \([^)]+ µV where the median is", parts["overview"]
    )
    assert "(n = 8)" in parts["results"]
    assert "bad_span 4" in parts["subjects"]


def test_peaks_on_the_windows_edge_need_attention(tmp_path):
    peak = {"use": "peak", "channels": ["Cz"], "window": [0.1, 0.11], "polarity": "positive"}
    results = synthetic.run(tmp_path, small(), features={"p": peak})
    texts = [item.text for item in concerns(results, Averages.of(results), {})]
    assert texts == ["p: the peak lies on the window's edge (4 of the study's 4 values)"]


class HalfMeasured(erpkit.Feature):
    name = "test-half"
    measures = ("size", "onset")

    def measure(self, waveform):
        return [
            erpkit.Measurement("size", "Cz", 1.0, "uV"),
            erpkit.Measurement("onset", "Cz", np.nan, "ms", "none"),
        ]


def test_a_missing_measure_is_not_told_as_a_missing_feature(tmp_path, monkeypatch):
    synthetic.install(monkeypatch, HalfMeasured)
    results = synthetic.run(tmp_path, small(), features={"p": {"use": "test-half"}})
    texts = [item.text for item in concerns(results, Averages.of(results), {})]
    assert texts == ["p: onset is n/a in 2 rows of features.tsv (none)"]


def test_trials_that_select_sets_aside_are_not_heavy_rejection(tmp_path):
    pipeline = {"select": {"use": "first", "fraction": 0.5}}
    _, parts = report(tmp_path, small(), pipeline=pipeline, features=None)
    assert "first 50.0%" in parts["overview"]
    assert "Lost over" not in parts["overview"]


def test_sessions_stay_apart_and_differences_in_rate_and_channels_are_told(tmp_path):
    raws = {"01_a": small(0), "01_b": small(1), "02_a": small(2, sfreq=200), "02_b": small(3)}
    raws["02_b"].info["bads"] = ["Cz"]
    for stem, raw in raws.items():
        synthetic.save(raw, tmp_path, stem)
    results, parts = report(tmp_path, data={"path": "data/{subject}_{session}.fif"})
    assert "interpolated to 100 Hz" in parts["results"]
    assert "bad or absent in some subjects" in parts["results"]
    assert "Bad channels: Cz" in parts["subjects"]
    table = figure_data(results, "mean-waveforms").query("waveform == 'a'")
    assert table.groupby("session")["n"].first().to_dict() == {"a": 2, "b": 1}
    own = synthetic.trials(raws["01_b"], range(1, 13, 2)).mean(axis=0)[1] * 1e6
    np.testing.assert_allclose(table.query("session == 'b'")["mean"], own, atol=1e-4)


def test_meg_sensor_types_keep_their_own_units_and_maps(tmp_path, data):
    path = data / "meg-auditory/auditory-ave.fif"
    known = mne.read_evokeds(path, verbose="error")[0].pick("meg", exclude="bads")
    results, parts = report(
        tmp_path,
        data={"path": path},
        conditions={"tone": known.comment},
        epochs={"window": None},
        features={"m": {"use": "mean-amplitude", "window": [0.08, 0.12], "pool": True}},
    )
    assert "could not be drawn" not in parts["overview"]
    table = figure_data(results, "m-waveforms")
    for kind, unit in {"mag": "fT", "grad": "fT/cm"}.items():
        pooled = known.get_data(kind, units=unit).mean(axis=0)
        np.testing.assert_allclose(table["mean"][table["unit"] == unit], pooled, atol=1e-3)
        assert set(figure_data(results, f"m-maps-{kind}")["unit"]) == {unit}


def test_an_absent_condition_is_not_counted_as_no_trials(tmp_path):
    raws = [small(0), small(1)]
    raws[1].annotations.delete(np.arange(1, 12, 2))
    _, parts = report(tmp_path, *raws, features=None)
    assert "a 2 6 6 6 6 b 1 6 6 6 6" in parts["overview"]
    assert "6 for a and 6 for b. The condition b was absent in 1 subject." in parts["methods"]


def test_the_methods_give_trial_rules_and_each_subjects_own_settings(tmp_path):
    own = {"channels": {"bad": ["Fz"]}, "amplitude": {"limit": 900}, "bad_spans": [[0, 0.5]]}
    _, parts = report(
        tmp_path,
        *(small(0), small(1)),
        conditions={"a": {"events": 1, "skip_first": 2}, "b": 2},
        pipeline={"reject": {"use": "amplitude", "limit": 800}},
        subjects={"02": own},
        features=None,
    )
    assert "a were those that were not among a recording's first 2." in parts["methods"]
    assert "Trials were averaged" in parts["methods"]
    assert (
        "for subject 02 (channels: bad = Fz; amplitude: limit = 900; 0 to 0.5 s left out)"
        in parts["methods"]
    )


@pytest.mark.parametrize("nave", [40, 1])
def test_the_methods_do_not_claim_to_have_averaged_ready_averages(tmp_path, nave):
    average = mne.EvokedArray(small().get_data()[:, :50], small().info, -0.1, "a", nave=nave)
    average.save(tmp_path / "one-ave.fif")
    _, parts = report(
        tmp_path,
        data={"path": "one-ave.fif"},
        conditions={"a": "a"},
        epochs={"window": [-0.1, 0.3]},
        features=None,
    )
    assert "ready averages" in parts["methods"] and "No baseline" in parts["methods"]
    assert "Trials were averaged" not in parts["methods"]
    assert (f"trials in the averages was {nave} " in parts["methods"]) == (nave == 40)
    assert ("hold no trial counts" in parts["overview"]) == (nave == 1)
    for claim in ("found, mean", "trials lost", "trials kept"):
        assert claim not in parts["overview"] + parts["subjects"]


def test_warnings_that_differ_in_one_amount_are_one_item():
    moved = {"01": "12", "02": "9.5"}
    notes = [erpkit.Note(f"It moved {mm} mm.", name, warning=True) for name, mm in moved.items()]
    assert grouped(notes) == [Item("It moved 9.5–12 mm.", {"01": "12 mm", "02": "9.5 mm"})]


class Verdict(erpkit.Feature):
    name = "verdict"

    def measure(self, waveform):
        p = 0.9 if erpkit.current().subject == "01" else int(erpkit.current().subject) / 1000
        yield erpkit.Measurement("p_value", "Cz", p, "")
        yield erpkit.Measurement("found", "Cz", p < 0.05, "")


def test_p_values_and_flags_are_tallied_and_neither_averaged_nor_outliers(tmp_path, monkeypatch):
    synthetic.install(monkeypatch, Verdict)
    raws = map(small, range(9))
    _, parts = report(tmp_path, *raws, conditions={"a": 1}, features={"v": {"use": "verdict"}})
    assert ".006 .002 .900 8 of 9" in parts["results"]
    assert "Means over subjects" not in parts["results"] and "Black marks" not in parts["results"]
    assert "Outliers" not in parts["overview"]


def test_a_map_puts_each_value_at_its_sensor_with_the_nose_up():
    names = ["Fpz", "Oz", "T7", "T8", "Cz", "F3", "F4", "P3", "P4", "M1", "M2"]
    places = erpkit.montage_positions("standard_1005")
    (points,) = scalp.flattened([np.array([places[name] for name in names])])
    assert points[:, 1].argmax() == names.index("Fpz") and points[names.index("T7"), 0] < -0.5
    assert np.hypot(*points.T).max() < 1
    image = scalp.draw(Figure().add_subplot(), points, points @ [1, 3], 1)
    x = np.linspace(-1, 1, 2 * scalp.RESOLUTION + 1)[1::2]
    assert image.origin == "lower" and list(image.get_extent()) == [-1, 1, -1, 1]
    np.testing.assert_allclose(image.get_array(), x + 3 * x[:, None], atol=1e-6)


def test_nine_variants_keep_every_map_and_few_bands_and_the_scorecard_follows_the_curve(
    tmp_path, browser
):
    three = {"a": "as-recorded", "b": "average", "c": {"use": "electrode", "channels": ["Pz"]}}
    selects = {str(f): {"use": "first", "fraction": f} for f in (0.5, 0.7, 0.9)}
    feature = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
    results, parts = report(
        tmp_path,
        *(synthetic.recording(seed=seed) for seed in range(2)),
        contrasts={"d": "a - b"},
        compare={"reference": three, "select": selects},
        features={"m": feature | {"waveforms": ["a", "b", "d"]}},
        statistics={"card": {"use": "scorecard", "feature": "m"}},
    )
    assert (
        figure_data(results, "m-maps-eeg").groupby(["reference", "select", "waveform"]).ngroups
        == 27
    )
    assert "Scorecard" in parts["choices"] and "Scorecard" not in parts["results"]
    assert len(list(results.folder.glob("figures/*specification*.svg"))) == 3
    assert "gives no verdict" in parts["choices"] and '"multiverse"' in parts["choices"]
    assert re.search(r"curve: m, mean amplitude, d, .* 2 more specification", parts["choices"])
    assert "first 16.7–50.0%" in parts["overview"]
    browser.open(results.folder / "report.html")
    browser.wait_for("polyline")
    shapes = "['polyline', 'polygon'].map(name => document.querySelectorAll(name).length)"
    assert browser.run(shapes) == [3, 3]
    browser.run("document.querySelectorAll('.legend input:not(:checked)').forEach(i => i.click())")
    assert browser.run(shapes) == [9, 0]
    browser.run("document.querySelectorAll('#choices details').forEach(d => d.open = true)")
    browser.wait_for("#choices .cue")
    assert "down for all 27 rows" in browser.run("document.querySelector('#choices').innerText")
    assert browser.errors == []


class Sources(erpkit.Preprocessor):
    name = "sources"

    def apply(self, inst):
        info = mne.create_info(["left", "right"], inst.info["sfreq"], "dipole")
        data = inst.get_data()[:, :2] * 1e-3
        return mne.EpochsArray(data, info, inst.events, inst.tmin, metadata=inst.metadata)


def test_source_channels_are_drawn_in_nam(tmp_path, monkeypatch):
    synthetic.install(monkeypatch, Sources)
    results, _ = report(tmp_path, small(), pipeline={"transform": "sources"}, features=None)
    table = figure_data(results, "waveforms").query("waveform == 'a' and channel == 'left'")
    own = synthetic.trials(small(), range(1, 13, 2)).mean(axis=0)[0] * 1e-3 * 1e9
    np.testing.assert_allclose(table["mean"], own, atol=1e-4)
    assert "Amplitude (nAm)" in (results.folder / "figures/waveforms.svg").read_text("utf-8")


class Endless(erpkit.Selector):
    name = "endless"

    def select(self, epochs):
        return np.ones(len(epochs), bool)

    def figures(self, results, name):
        for subject in itertools.cycle([None, "01"]):
            table = pd.DataFrame({"name": ["=1+1"]})
            yield erpkit.Figure("Same/title", Figure((1, 1)), f"Of {subject}.", table, subject)


class Overall(erpkit.Statistic):
    name = "overall"

    def compute(self, results):
        return erpkit.Outcome(pd.DataFrame({"score": [12.345]}))

    def figures(self, results, name):
        yield erpkit.Figure("Scores", Figure((1, 1)))
        raise RuntimeError("no ink")


def test_plugins_figures_are_placed_bounded_and_may_fail(tmp_path, monkeypatch):
    synthetic.install(monkeypatch, Endless, Overall)
    monkeypatch.setattr(gallery, "MOST_FIGURES", 2)
    monkeypatch.setattr(gallery, "MOST_SUBJECT_FIGURES", 3)
    results, parts = report(
        tmp_path,
        small(),
        pipeline={"reject": "endless", "select": "endless"},
        features=None,
        statistics={"card": "overall"},
    )
    assert parts["results"].count("Of None.") == 2 == parts["subjects"].count("Of 01.")
    assert figure_data(results, "endless-Same_title-2")["name"].item() == "'=1+1"
    assert "endless has more figures than the report has room" in parts["overview"]
    assert "12.35" in parts["choices"] and "Scores" in parts["choices"]
    assert "no ink" in parts["overview"] and "no ink" in synthetic.warnings_of(results)


@pytest.mark.parametrize("count", [13, 25, 144, 1000])
def test_of_many_variants_twelve_are_shown_from_all_over_in_distinct_colours(count):
    variants = [erpkit.Variant(number, {}, Pipeline()) for number in range(count)]
    shown = shown_variants(variants)
    assert len({erpkit.Results.colour(None, variant) for variant in shown}) == len(shown) == 12
    assert shown[0].number == 0 and shown[-1].number >= 0.8 * count


def test_of_many_variants_with_disjoint_electrodes_the_first_set_is_shown():
    sets = [Pipeline(electrodes=[name]) for name in ("Fz", "Cz", "Pz") for _ in range(5)]
    variants = [erpkit.Variant(number, {}, pipeline) for number, pipeline in enumerate(sets)]
    assert shown_variants(variants) == variants[:5]
