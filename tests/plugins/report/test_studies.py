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
from erpkit_report import gallery
from erpkit_report.attention import concerns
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
    assert "of a condition's trials Subject 02 (4 of 6 a)" in parts["overview"]
    assert re.search(r"bad channels Subject 03 \([\d.e+]+ µV\)", parts["overview"])
    assert re.search(r"stay in the statistics Subjects? 03", parts["overview"])
    assert "(n = 8)" in parts["results"]
    assert "bad_span 4" in parts["subjects"]


def test_peaks_on_the_windows_edge_need_attention(tmp_path):
    peak = {"use": "peak", "channels": ["Cz"], "window": [0.1, 0.11], "polarity": "positive"}
    results = synthetic.run(tmp_path, small(), features={"p": peak})
    texts = [item.text for item in concerns(results, Averages.of(results), {})]
    assert texts == ["p: the peak lies on the window's edge (4 of the study's 4 values)"]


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
