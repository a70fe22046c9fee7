from __future__ import annotations

import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit_measures import GroupPeak

TIMES = np.arange(-25, 101) / 250
LATENCIES = {"acc/pitch": 0.12, "acc/vowel": 0.14, "mmf/pitch": 0.18, "mmf/vowel": 0.2}
NAMES = ["M1", "M2", "G1", "G2", "left", "right"]
INFO = mne.create_info(NAMES, 250, ["mag", "mag", "grad", "grad", "dipole", "dipole"])
SIZES = np.random.default_rng(0).uniform(10, 20, (5, 4, 2))
YAU = {
    "use": "group-peak",
    "channels": ["left", "right"],
    "centre": "mean-gfp",
    "sensors": "mag",
    "polarity": {"acc": "positive", "mmf": "negative"},
}


def bump(latency):
    return np.exp(-(((TIMES - latency) / 0.02) ** 2))


def person(number):
    """Sources peak 8 ms after the magnetometers, and far higher outside their window."""
    averages = []
    for (name, latency), sizes in zip(LATENCIES.items(), SIZES[number], strict=True):
        source = (1 if "acc" in name else -1) * (bump(latency + 0.008) + 3 * bump(0.34))
        fields = np.outer([1, -1], bump(latency)) * 1e-13, np.outer([1, 2], bump(0.3)) * 1e-11
        data = np.vstack([*fields, np.outer(sizes, source) * 1e-9])
        averages.append(mne.EvokedArray(data, INFO, -0.1, name, nave=50 if number < 4 else 2))
    return averages


def study(folder, *people, **statistics):
    return synthetic.write_study(
        folder, *people,
        conditions={name: name for name in LATENCIES},
        epochs={"min_trials": 10},
        features={"gfp": {"use": "gfp"}},
        statistics=statistics,
    )  # fmt: skip


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    anova = {
        "use": "rm-anova",
        "feature": "peak",
        "measure": "peak_magnitude",
        "split_waveform": ["paradigm", "stimulus"],
        "within": ["paradigm", "stimulus", "channel"],
    }
    path = study(tmp_path_factory.mktemp("meg"), *map(person, range(5)), peak=YAU, anova=anova)
    return erpkit.run(path, report=False, debug=True)


def test_sources_are_measured_around_the_peak_of_one_sensor_types_power(results):
    table = results.statistics["peak"]
    latencies = np.repeat(list(LATENCIES.values()), 2) * 1000
    np.testing.assert_allclose(
        table[["start", "latency", "end"]], latencies[:, None] + [-50, 0, 50]
    )
    rows = results.features.query("feature == 'peak'").sort_values(
        ["subject", "waveform", "channel"]
    )
    by_measure = dict(list(rows.groupby("measure")))
    signed = SIZES * np.array([1, 1, -1, -1])[:, None]
    np.testing.assert_allclose(by_measure["peak_amplitude"].value, signed.ravel(), rtol=1e-5)
    np.testing.assert_allclose(by_measure["peak_magnitude"].value, SIZES.ravel(), rtol=1e-5)
    np.testing.assert_array_equal(by_measure["peak_latency"].value, np.tile(latencies + 8, 5))
    assert set(by_measure["peak_magnitude"].unit) == {"nAm"}


def test_a_later_anova_splits_the_rows_and_leaves_out_who_has_too_few_trials(results):
    anova = results.statistics["anova"].set_index("effect")
    effect = (SIZES[:4, :2] - SIZES[:4, 2:]).mean(axis=(1, 2))
    assert anova.F["paradigm"] == pytest.approx(4 * effect.mean() ** 2 / effect.var(ddof=1), 1e-4)
    assert set(anova.n) == set(results.statistics["peak"].n) == {4}


def test_figures_hold_the_included_subjects_and_gfp_leaves_sources_out(results):
    power, waves = results.study.statistics["peak"].figures(results, "peak")
    assert power.data.value.max() == pytest.approx(100)
    assert set(waves.data.subject) == {"01", "02", "03", "04"}
    (figure,) = results.study.features["gfp"].figures(results, "gfp")
    assert set(figure.data.channel) == {"mag", "grad"}


@pytest.mark.parametrize(("centre", "latency"), [("mean", 200), ("gfp", 200), ("mean-gfp", 100)])
def test_fields_that_cancel_between_subjects_survive_only_in_the_mean_gfp(centre, latency):
    info = mne.create_info(["A", "B"], 250, "eeg")
    averages = {
        str(sign): mne.EvokedArray(
            np.outer([1e-6, 0], 2 * sign * bump(0.1) + bump(0.2)), info, -0.1
        )
        for sign in (1, -1)
    }
    statistic = GroupPeak(polarity="positive", channels=["A"], centre=centre)
    assert statistic.locate_and_measure(averages)[0][0]["latency"] == latency


def test_a_window_past_the_epoch_gives_a_reason():
    statistic = GroupPeak(polarity="positive", channels=["left"], width=0.2)
    _, measured = statistic.locate_and_measure({"01": person(0)[0]})
    assert [np.isnan(r.value) and "epoch's edge" in r.note for r in measured["01"]] == [True] * 4


def test_several_sensor_types_are_never_pooled():
    with pytest.raises(erpkit.StudyError, match='sensors = "mag"'):
        GroupPeak(polarity="positive", centre="gfp").locate_and_measure({"01": person(0)[0]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"polarity": {"acc": "positive"}}, "mmf/pitch"),
        ({"polarity": {"acc": "positive", "mnf": "negative"}}, "no waveform 'mnf'"),
        ({"average_over": ["channel"]}, "does not apply"),
    ],
)
def test_wrong_settings_are_refused_before_the_run(tmp_path, change, message):
    with pytest.raises(erpkit.StudyError, match=message):
        erpkit.load_study(study(tmp_path, peak=YAU | change))
