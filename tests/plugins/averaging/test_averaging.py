from __future__ import annotations

import mne
import numpy as np
import pytest

import erpkit
from erpkit_averaging import InverseVariance, Median, Robust, Woody
from erpkit_averaging.weights import robust_mean

TIMES = np.arange(-20, 61) / 100


def epochs_of(data, types="eeg"):
    info = mne.create_info(data.shape[1], 100, types)
    return mne.EpochsArray(data, info, tmin=-0.2, verbose="error")


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def bump(latency):
    return np.exp(-(((TIMES - latency) / 0.03) ** 2) / 2)


@pytest.mark.parametrize("unit", [1, 1e-15])
@pytest.mark.parametrize("offset", [3, 5])
def test_robust_matches_spm_in_any_unit(expected, offset, unit):
    spm = np.load(expected / "robust-average.npz")
    evoked = Robust(offset=offset).estimate(epochs_of(spm["X"].transpose(2, 0, 1) * unit, "mag"))
    np.testing.assert_allclose(evoked.data / unit, spm[f"Y_ks{offset}"], atol=1e-5, rtol=0)


@pytest.mark.parametrize("n_trials", [3, 4, 9, 60])
def test_robust_follows_the_literal_formula_on_skewed_data(n_trials):
    x = np.exp(noise(n_trials, 200))
    estimate = np.median(x, axis=0)
    for _ in range(200):
        r = x - estimate
        mad = np.median(np.abs(r - np.median(r, axis=0)), axis=0)
        u = np.maximum(np.abs(r) / mad - 3, 0)
        w = np.where(u < 1, (1 - u**2) ** 2, np.finfo(float).eps)
        estimate = (w * x).sum(axis=0) / w.sum(axis=0)
    np.testing.assert_allclose(robust_mean(x), estimate, atol=1e-5)


def test_robust_is_the_median_where_most_trials_agree():
    assert robust_mean(np.array([[2.0], [2], [2], [3], [90]])) == [2]


def test_robust_lowpass_removes_fast_waves_and_shifts_nothing():
    trial = bump(0.2) + np.sin(2 * np.pi * 40 * TIMES)
    evoked = Robust(lowpass=25).estimate(epochs_of(trial[None, None]))
    np.testing.assert_allclose(evoked.data[0], bump(0.2), atol=0.002)


def test_robust_refuses_a_lowpass_at_half_the_rate():
    with pytest.raises(erpkit.StudyError, match="half the sampling rate"):
        Robust(lowpass=50).estimate(epochs_of(noise(3, 1, 81)))


@pytest.mark.parametrize("n_trials", [6, 7])
def test_median_matches_numpy(n_trials):
    x = noise(n_trials, 2, 81)
    np.testing.assert_array_equal(Median().estimate(epochs_of(x)).data, np.median(x, axis=0))


def test_inverse_variance_follows_the_literal_formula():
    x = noise(8, 2, 81) * np.arange(1, 17).reshape(8, 2, 1)
    w = 1 / (x - x.mean(axis=0)).var(axis=2, keepdims=True)
    evoked = InverseVariance().estimate(epochs_of(x))
    np.testing.assert_allclose(evoked.data, (w * x).sum(axis=0) / w.sum(axis=0))


def test_a_dead_trial_does_not_take_over_the_inverse_variance_average():
    x = noise(30, 1, 81) + bump(0.2)
    x[0] = 0
    with pytest.warns(UserWarning, match="flat at 0"):
        evoked = InverseVariance().estimate(epochs_of(x))
    np.testing.assert_allclose(evoked.data, InverseVariance().estimate(epochs_of(x[1:])).data)


def test_woody_restores_a_jittered_peak_at_its_mean_latency_on_every_channel():
    latencies = 0.2 + np.array([-3, -3, -3, -2, 1, 2, 4, 4]) / 100
    x = np.array([[bump(at), -2 * bump(at + 0.1)] for at in latencies]) + 5
    evoked = Woody(channels="0", max_shift=0.08).estimate(epochs_of(x))
    np.testing.assert_allclose(evoked.data - 5, [bump(0.2), -2 * bump(0.3)], atol=1e-6)


def test_woody_matches_only_its_window():
    x = np.array([[bump(0.05 + lag) + 9 * bump(0.45 - lag)] for lag in (-0.02, 0, 0.02)])
    evoked = Woody(window=(-0.1, 0.2)).estimate(epochs_of(x))
    np.testing.assert_allclose(evoked.data[0, :40], bump(0.05)[:40], atol=1e-6)


def test_woody_weighs_meg_and_eeg_alike_whatever_their_units():
    x, units = noise(10, 2, 81), np.array([[1e-6], [1e-13]])
    plain, scaled = (Woody().estimate(epochs_of(d, ["eeg", "mag"])).data for d in (x, x * units))
    np.testing.assert_allclose(scaled / units, plain)


def test_woody_does_not_align_on_a_flat_or_bad_channel():
    epochs = epochs_of(noise(5, 2, 81) * [[1e-22], [1e-6]])
    epochs.info["bads"] = ["1"]
    for channel, reason in ("0", "flat"), ("1", "no good channel"):
        with pytest.raises(erpkit.NotMeasurable, match=reason):
            Woody(channels=channel).estimate(epochs)


@pytest.mark.parametrize(("shift", "message"), [(0.001, "one sample"), (0.5, "half the epoch")])
def test_woody_refuses_a_shift_that_cannot_work(shift, message):
    with pytest.raises(erpkit.StudyError, match=message):
        Woody(max_shift=shift).estimate(epochs_of(noise(3, 1, 81)))


@pytest.mark.parametrize("method", [Robust(), Median(), InverseVariance()])
@pytest.mark.parametrize("n_trials", [1, 2])
def test_one_or_two_trials_give_their_mean(method, n_trials):
    x = noise(n_trials, 2, 81)
    np.testing.assert_allclose(method.estimate(epochs_of(x)).data, x.mean(axis=0))


@pytest.mark.parametrize("method", [Robust(), Median(), InverseVariance(), Woody()])
def test_the_order_of_a_paired_difference_changes_only_the_sign(method):
    x = noise(12, 2, 81) ** 3
    one, other = (method.estimate(epochs_of(sign * x)).data for sign in (1, -1))
    np.testing.assert_allclose(one, -other, atol=1e-9)
