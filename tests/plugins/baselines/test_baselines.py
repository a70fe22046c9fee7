from __future__ import annotations

import mne
import numpy as np
import pytest

import erpkit
from erpkit_baselines import Mlr, Mlrd, Pca, SingleTrial, Svd
from erpkit_baselines.regression import Model, split

TIMES = np.arange(-25, 150) / 250
PEAKS = [
    {"name": "N", "polarity": "negative", "window": [0.15, 0.26]},
    {"name": "P", "polarity": "positive", "window": [0.26, 0.42]},
]


def epochs_of(trials):
    info = mne.create_info(["Pz"], 250, "eeg")
    return mne.EpochsArray(trials[:, None] * 1e-6, info, tmin=-0.1, verbose="error")


def estimate(method, trials):
    return method.estimate(epochs_of(trials)).data[0] * 1e6


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def bump(latency):
    return np.exp(-(((TIMES - latency) / 0.025) ** 2) / 2)


def measure(trials, peaks=PEAKS, **settings):
    """Return the summaries by name, and amplitudes and latencies of shape (trial, peak)."""
    waveform = erpkit.Waveform.from_mne(epochs_of(trials))
    measured = SingleTrial(peaks=peaks, **settings).evaluate(waveform)
    table = measured.tables["trials"].pivot(index="trial", columns="peak")
    rows = {row.measure: row for row in measured.measurements}
    return rows, table["amplitude"].to_numpy(float), table["latency"].to_numpy(float)


@pytest.mark.parametrize("shape", [(12, 40), (40, 12)])
def test_pca_and_svd_match_the_average_of_trials_rebuilt_by_numpy(shape):
    x = noise(*shape) + 2

    def rebuilt(matrix, kept):
        u, s, v = np.linalg.svd(matrix, full_matrices=False)
        return (u[:, kept] * s[kept] @ v[kept]).mean(axis=0)

    centred = x - x.mean(axis=1, keepdims=True)
    power = np.linalg.svd(centred, compute_uv=False) ** 2
    n = np.argmax(np.cumsum(power) / power.sum() >= 0.95) + 1
    for method, truth in [
        (Pca(), rebuilt(centred, slice(n)) + x.mean()),
        (Pca(components=[4, 5]), rebuilt(centred, [3, 4]) + x.mean()),
        (Pca(variance=1), x.mean(axis=0)),
        (Svd(), rebuilt(x, [0, 1])),
        (Svd(components=[4, 5]), rebuilt(x, [3, 4])),
    ]:
        np.testing.assert_allclose(estimate(method, x), truth, atol=1e-9)


def test_a_component_beyond_the_trials_is_not_measurable():
    with pytest.raises(erpkit.NotMeasurable, match="no component 5 in 3 trials"):
        estimate(Svd(components=[4, 5]), noise(3, 40))


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        (Svd, {"rank": 3, "components": [1]}, "not both"),
        (Pca, {"components": [2, 2]}, "listed twice"),
        (Mlr, {"peaks": [PEAKS[0], PEAKS[0]]}, "same name"),
    ],
)
def test_contradictory_settings_are_refused(method, settings, message):
    with pytest.raises(ValueError, match=message):
        method(**settings)


def test_a_peak_outside_the_fitted_window_is_refused():
    with pytest.raises(erpkit.StudyError, match="window of P passes the fitted window"):
        estimate(Mlr(peaks=PEAKS, window=(0, 0.3)), noise(3, 175))


def test_mlr_matches_the_toolbox_of_hu(expected):
    toolbox = np.load(expected / "mlr.npz")
    _, amplitude, latency = measure(toolbox["X"], window=(0, 0.5))
    np.testing.assert_allclose(amplitude, toolbox["mlr_amplitude"], rtol=0.07)
    np.testing.assert_allclose(latency, toolbox["mlr_latency"] * 1000, atol=4.001, rtol=0)


def test_mlrd_follows_the_toolbox_of_hu(expected):
    toolbox = np.load(expected / "mlr.npz")
    _, amplitude, latency = measure(toolbox["X"], window=(0, 0.5), method="mlrd")
    for ours, key in (amplitude, "mlrd_amplitude"), (latency, "mlrd_latency"):
        for peak in 0, 1:
            assert np.corrcoef(ours[:, peak], toolbox[key][:, peak])[0, 1] > 0.9
    np.testing.assert_allclose(amplitude, toolbox["mlrd_amplitude"], rtol=0.1)


@pytest.mark.parametrize("method", [Mlr, Mlrd])
def test_the_estimate_is_the_mean_fit_and_outside_the_window_the_mean(method):
    x = noise(9, 175) + 8 * (bump(0.34) - bump(0.2))
    truth = x.mean(axis=0)
    inside = truth[25:151]
    model = Model.of(inside, [inside.argmin(), inside.argmax()], 250, method is Mlrd)
    design = np.vstack([*model.regressors, np.ones(126)]).T
    truth[25:151] = (design @ np.linalg.pinv(design) @ x[:, 25:151].T).mean(axis=1)
    np.testing.assert_allclose(estimate(method(peaks=PEAKS, window=(0, 0.5)), x), truth, atol=1e-8)


def test_the_average_is_split_at_the_zero_crossing_or_else_the_trough():
    assert split(np.array([-3.0, -1, 1, 2, 5]), [4, 0]).tolist() == [
        [0, 0, 1, 2, 5],
        [-3, -1, 0, 0, 0],
    ]
    assert split(np.array([4.0, 3, 2, 1, 5]), [0, 4])[1].tolist() == [0, 0, 0, 1, 5]


@pytest.mark.parametrize("method", ["mlr", "mlrd"])
def test_single_trial_recovers_known_peaks_and_keeps_an_inverted_one_inverted(method):
    sizes, times = np.array([4, 9, 6, 7, -3]), np.array([332, 340, 348, 336, 340])
    x = sizes[:, None] * bump(times[:, None] / 1000) - 5 * bump(0.2)
    rows, amplitude, latency = measure(x, method=method)
    np.testing.assert_allclose(amplitude[:, 1], sizes, rtol=0.06)
    np.testing.assert_allclose(latency[:, 1], times, atol=4)
    assert rows["P_amplitude_sd"].value == pytest.approx(sizes.std(ddof=1), rel=0.06)
    assert rows["P_latency_mean"].value == pytest.approx(times.mean(), abs=2)
    assert "1 of 5 trials fit with the opposite polarity" in rows["P_latency_mean"].note


@pytest.mark.parametrize(
    ("trial", "reason"), [(1e-14 * noise(175), "flat"), (1 + bump(0.34), "never negative")]
)
def test_a_peak_that_the_average_lacks_is_not_measured(trial, reason):
    rows, amplitude, latency = measure(np.array([trial, 2 * trial]))
    assert np.isnan([rows["N_amplitude_mean"].value, *amplitude[:, 0], *latency[:, 0]]).all()
    assert reason in rows["N_amplitude_mean"].note


def test_a_dead_trial_has_no_peak_and_one_trial_has_no_sd():
    rows, _, latency = measure(np.array([bump(0.34), 0 * TIMES]), peaks=PEAKS[1])
    np.testing.assert_array_equal(latency[:, 0], [340, np.nan])
    assert np.isnan(rows["P_latency_sd"].value)
    assert rows["P_latency_sd"].note == "an SD needs two trials"
