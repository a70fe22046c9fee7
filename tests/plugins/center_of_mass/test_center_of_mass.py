from __future__ import annotations

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import pearsonr

import erpkit
import synthetic
from erpkit_center_of_mass import CenterOfMass, VelocityCorrelation

CAP = erpkit.montage_positions("biosemi32")
SFREQ = 100


def average(data, points=CAP, sfreq=SFREQ):
    info = mne.create_info(list(points), sfreq, "eeg")
    for channel, xyz in zip(info["chs"], points.values(), strict=True):
        channel["loc"][:3] = xyz
    return mne.EvokedArray(np.array(data, float), info)


def noise(seed=0, n_times=40):
    return np.random.default_rng(seed).normal(0, 1e-6, (len(CAP), n_times))


def literal(evoked, names, mass=lambda volts: volts):
    """Eq. 5 and 6 one sample at a time: x, y and z in mm and the velocity in m/s."""
    points = np.array([evoked.info["chs"][evoked.ch_names.index(n)]["loc"][:3] for n in names])
    design = np.column_stack([2 * points, np.ones(len(points))])
    points = points - np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=None)[0][:3]
    points = 100 * points / np.linalg.norm(points, axis=1)[:, None]
    rows = np.full((len(evoked.times), 4), np.nan)
    for t, m in enumerate(mass(evoked.get_data(names)).T):
        if (m > 0).any():
            rows[t, :3] = m[m > 0] @ points[m > 0] / m[m > 0].sum()
        if t:
            dx, dy = (rows[t, :2] - rows[t - 1, :2]) / 1000
            rows[t, 3] = (dx**2 + dy**2) ** 0.5 / (1 / evoked.info["sfreq"])
    return rows


def measured(evoked, **settings):
    return CenterOfMass(**settings).apply(evoked).set_index("measure")


@pytest.mark.parametrize(
    ("polarity", "mass"), [("positive", np.positive), ("negative", np.negative), ("absolute", abs)]
)
def test_the_means_equal_the_literal_formula(polarity, mass):
    evoked = average(noise())
    rows = literal(evoked, list(CAP), mass)
    table = measured(evoked, polarity=polarity, stages={"A": (0.1, 0.2)})
    assert_allclose(table["value"], [*np.nanmean(rows, axis=0), *rows[10:21].mean(axis=0)])
    assert list(table.index[4:]) == ["A_cm_x", "A_cm_y", "A_cm_z", "A_cm_velocity"]
    assert list(table["unit"]) == ["mm", "mm", "mm", "m/s"] * 2
    assert set(table["note"]) == {""}


def test_a_step_from_ear_to_ear_in_ten_milliseconds_is_twenty_metres_a_second():
    axes = {"R": (1, 0, 0), "L": (-1, 0, 0), "F": (0, 1, 0), "B": (0, -1, 0), "T": (0, 0, 1)}
    found = CenterOfMass().trajectory(average(np.eye(5)[:, [0, 1, 4]] - 0.5, axes))
    assert_allclose(found["position_mm"], [(100, 0, 0), (-100, 0, 0), (0, 0, 100)], atol=1e-9)
    assert_allclose(found["velocity"], [np.nan, 20, 10])


@pytest.mark.parametrize(
    ("unit", "origin", "gain"), [(1000, 0, 1), (1, (0.3, -2, 0.1), 1), (1, 0, 1e6), (100, 7, 1e-9)]
)
def test_it_ignores_the_positions_unit_and_origin_the_signals_scale_and_order(unit, origin, gain):
    points = {name: unit * xyz + origin for name, xyz in reversed(CAP.items())}
    changed = measured(average(gain * noise()[::-1], points))
    assert_allclose(changed["value"], measured(average(noise()))["value"], rtol=1e-8)


def test_bad_and_excluded_channels_carry_no_mass():
    evoked = average(noise())
    evoked.info["bads"] = ["Fz"]
    rest = [name for name in CAP if name not in ("Fz", "T7")]
    wanted = np.nanmean(literal(evoked, rest), axis=0)
    assert_allclose(measured(evoked, exclude="t7")["value"], wanted)
    named = measured(evoked, channels=[*rest, "Fz"])
    assert_allclose(named["value"], wanted)
    assert set(named["note"]) == {"Fz is marked bad"}


def test_a_misspelt_exclusion_is_warned_of():
    with erpkit.scope(notes=(notes := [])):
        measured(average(noise()), exclude="M11")
    assert notes[0].warning
    assert "M11" in notes[0].text


def test_midline_electrodes_are_placed_on_the_whole_caps_sphere():
    evoked, midline = average(noise()), ["Fz", "Cz", "Pz", "Oz"]
    whole = CenterOfMass().trajectory(evoked)["electrodes_mm"]
    with erpkit.scope(notes=(notes := [])):
        own = CenterOfMass(channels=midline).trajectory(evoked)["electrodes_mm"]
    assert_allclose(own, whole[[list(CAP).index(name) for name in midline]], atol=1e-9)
    assert "all EEG electrodes" in notes[0].text


def test_a_map_without_mass_has_no_center_and_a_missing_sample_no_mean():
    data = noise()
    data[:, 10:13] = -abs(data[:, 10:13])
    data[0, 11] = 1e-22  # What rounding can leave at a reference electrode.
    data[3, 30] = np.nan
    stages = {"none": (0.1, 0.12), "nan": (0.25, 0.35), "after": (0.31, 0.35)}
    table = measured(average(data), window=(0.05, 0.2), stages=stages)
    assert table.note["cm_x"].startswith("without 3 of 16 samples")
    assert table.note["cm_velocity"].startswith("without 4 of 16 samples")
    assert table.note["none_cm_y"] == "the maps have no positive potential"
    assert table.note["nan_cm_y"] == "a channel has missing samples"
    assert list(table["value"].isna()) == [False] * 4 + [True] * 8 + [False] * 3 + [True]


def test_channels_without_a_position_are_named():
    with pytest.raises(erpkit.DataError, match="no position: Cz"):
        measured(average(noise(), CAP | {"Cz": np.full(3, np.nan)}))


def subjects(count=3):
    trajectory = CenterOfMass().trajectory
    return {
        f"{n:02}": {"a": trajectory(average(noise(n))), "b": trajectory(average(noise(n + 50)))}
        for n in range(count)
    }


def correlation(group, windows):
    return VelocityCorrelation(waveforms=["a", "b"], windows=windows).correlate(group).table.iloc[0]


def test_a_delayed_copy_correlates_perfectly_at_its_lag():
    method, data = CenterOfMass(), noise()
    pair = {"a": average(data), "b": average(np.roll(data, 4, axis=1))}
    group = {"01": {name: method.trajectory(evoked) for name, evoked in pair.items()}}
    row = correlation(group, [(0.1, 0.2), (0.14, 0.24)])
    assert_allclose([row.r, row.slope, row.lag_ms, row.n_samples], [1, 1, 40, 11])
    assert correlation(group, (0.1, 0.2)).r < 0.9


def test_a_subject_with_one_waveform_is_in_neither_mean():
    group = subjects()
    del group["02"]["b"]
    row = correlation(group, (0.1, 0.2))
    assert row.r == correlation(subjects(2), (0.1, 0.2)).r
    assert row.n == 2
    assert "lacking a waveform: 02" in row.note


def test_windows_that_snap_to_unequal_lengths_are_cut_and_noted():
    row = correlation(subjects(), [(0.1, 0.2), (0.105, 0.205)])
    assert row.n_samples == 11
    assert "unequal lengths" in row.note


def test_subjects_with_different_rates_are_not_averaged():
    group = subjects()
    group["01"] = dict.fromkeys("ab", CenterOfMass().trajectory(average(noise(), sfreq=125)))
    row = correlation(group, (0.1, 0.2))
    assert np.isnan(row.r)
    assert "resample" in row.note


@pytest.mark.parametrize(
    ("feature", "statistic", "message"),
    [
        ({"stages": {"S9": [0.3, 0.9]}}, {}, "Stage S9: The window"),
        ({}, {"windows": [[0, 0.1], [0, 0.2]]}, "same length"),
        ({}, {"windows": [0.3, 0.9]}, "outside the epoch"),
        ({}, {"average_over": "channel"}, "Remove average_over"),
        ({"waveforms": "a"}, {}, "center of mass of a and b"),
    ],
)
def test_a_wrong_study_is_refused_before_any_work(tmp_path, feature, statistic, message):
    sound = {"use": "velocity-correlation", "waveforms": ["a", "b"], "windows": [0, 0.1]}
    path = synthetic.write_study(
        tmp_path,
        features={"cm": {"use": "center-of-mass", **feature}},
        statistics={"r": sound | statistic},
    )
    with pytest.raises(erpkit.StudyError, match=message):
        erpkit.load_study(path)


def test_a_subject_under_min_trials_is_left_out_of_the_correlation(tmp_path):
    results = synthetic.run(
        tmp_path,
        synthetic.recording("1 2 1 2"),
        synthetic.recording("1 2 1", seed=1),
        epochs={"min_trials": 2},
        features={"cm": {"use": "center-of-mass"}},
        statistics={
            "r": {"use": "velocity-correlation", "waveforms": ["a", "b"], "windows": [0, 0.3]}
        },
    )
    assert list(results.statistics["r"]["n"]) == [1]


@pytest.fixture(scope="module")
def novelty(data, tmp_path_factory):
    windows = [[0.25, 0.35], [0.21, 0.31]]
    return synthetic.run(
        tmp_path_factory.mktemp("novelty"),
        data={
            "path": data / "novelty-adults/sub-{subject}-ave.fif",
            "subjects": ["01", "02", "03"],
        },
        channels={"eog": ["IO1", "LO1", "LO2"]},
        conditions={"novel": "novel", "standard": "standard"},
        epochs={"window": None, "baseline": [-0.2, 0]},
        compare={"reference": ["rest", "average", "linked-mastoids"]},
        features={
            "cm": {
                "use": "center-of-mass",
                "exclude": ["M1", "M2"],
                "window": [0.1, 0.5],
                "stages": {"$P3_a$": [0.2, 0.32]},
            }
        },
        statistics={
            "r": {
                "use": "velocity-correlation",
                "waveforms": ["novel", "standard"],
                "windows": windows,
            }
        },
    )


@pytest.fixture(scope="module")
def by_formula(novelty):
    """The times, and for each reference and waveform shape (n_subjects, n_times, 4)."""
    found = {}
    for variant in novelty.variants:
        for name in "novel", "standard":
            group = [novelty.evoked(s, name, variant) for s in novelty.participants["subject"]]
            scalp = [n for n in erpkit.good_channels(group[0].info) if n not in ("M1", "M2")]
            found[variant.name, name] = np.array([literal(evoked, scalp) for evoked in group])
    return group[0].times, found


def test_real_data_equals_the_literal_formula_under_three_references(novelty, by_formula):
    times, found = by_formula
    assert len(found) == 6
    for (reference, name), rows in found.items():
        saved = [s for s in novelty.saved("cm") if s.variant["reference"] == reference]
        paths = [s.arrays["position_mm"] for s in saved if s.waveform == name]
        assert_allclose(paths, rows[..., :3], atol=1e-3)  # The waveforms' files have 7 digits.
        table = novelty.features.query("reference == @reference and waveform == @name")
        spans = [erpkit.window_slice(times, window) for window in ((0.1, 0.5), (0.2, 0.32))]
        wanted = np.hstack([np.nanmean(rows[:, span], axis=1) for span in spans])
        assert_allclose(table["value"], wanted.ravel(), atol=1e-4)


def test_the_correlation_is_pearsons_of_the_group_mean_velocities(novelty, by_formula):
    times, found = by_formula
    assert len(novelty.statistics["r"]) == 3
    for row in novelty.statistics["r"].itertuples():
        x, y = (
            np.nanmean(found[row.reference, name][:, erpkit.window_slice(times, span), 3], axis=0)
            for name, span in (("novel", (0.25, 0.35)), ("standard", (0.21, 0.31)))
        )
        assert_allclose([row.r, row.p], tuple(pearsonr(x, y)), rtol=1e-3)
        assert "not independent" in row.note


def test_the_figures_draw_the_group_means_with_references_side_by_side(novelty, by_formula):
    times, found = by_formula
    heads, speeds = novelty.study.features["cm"].figures(novelty, "cm")
    (scatter,) = novelty.study.statistics["r"].figures(novelty, "r")
    titles = [axes.get_title() for axes in heads.figure.axes[:3]]
    assert titles == ["novel\nrest", "novel\naverage", "novel\nlinked-mastoids"]
    panel = heads.figure.axes[1]
    assert {text.get_text() for text in panel.texts} == {"200", "320"}
    wanted = found["average", "novel"][:, erpkit.window_slice(times, (0.1, 0.5))].mean(axis=0)
    assert_allclose(np.array(panel.collections[0].get_segments())[:, 1], wanted[1:, :2], atol=1e-3)
    assert_allclose(panel.collections[0].get_array(), wanted[1:, 3], atol=1e-3)
    assert_allclose(speeds.figure.axes[0].lines[1].get_ydata(), wanted[:, 3], atol=1e-3)
    points = np.array(scatter.figure.axes[2].collections[0].get_offsets())
    assert pearsonr(*points.T)[0] == pytest.approx(novelty.statistics["r"]["r"][2])
