"""What holds for the estimators of both erpkit-averaging and erpkit-baselines."""

from __future__ import annotations

import mne
import numpy as np
import pytest

import erpkit
import synthetic

PEAKS = [{"name": "P", "polarity": "positive", "window": [0.1, 0.3]}]
NAMES = ["robust", "median", "inverse-variance", "woody", "pca", "svd", "mlr", "mlrd"]
TABLES = [{"use": name, **({"peaks": PEAKS} if "mlr" in name else {})} for name in NAMES]
METHODS = {table["use"]: erpkit.find_method(table["use"], "estimator")(**table) for table in TABLES}
each = pytest.mark.parametrize("method", METHODS.values(), ids=NAMES)


def epochs_of(data, types="eeg"):
    info = mne.create_info(data.shape[1], 100, types)
    return mne.EpochsArray(data, info, tmin=-0.1, verbose="error")


def noise(n_trials):
    return np.random.default_rng(0).normal(size=(n_trials, 3, 51))


@each
@pytest.mark.parametrize("n_trials", [1, 2, 9])
def test_a_flat_channel_stays_flat_and_a_bad_one_affects_no_other(method, n_trials):
    x = noise(n_trials)
    x[:, 0], x[:, 2] = 0, np.nan
    epochs = epochs_of(x.copy())
    epochs.info["bads"] = ["2"]
    evoked = method.estimate(epochs)
    assert not evoked.data[0].any()
    assert evoked.nave == n_trials
    np.testing.assert_allclose(evoked.data[1], method.estimate(epochs_of(x[:, 1:2])).data[0])
    np.testing.assert_array_equal(epochs.get_data(), x)


@each
def test_neither_the_unit_nor_the_channel_order_matters(method):
    x = noise(9)
    tesla = method.estimate(epochs_of(x[:, ::-1] * 1e-14, "mag")).data
    np.testing.assert_allclose(tesla[::-1] * 1e14, method.estimate(epochs_of(x)).data, atol=1e-8)


@each
def test_an_average_is_refused(method):
    average = epochs_of(noise(2)).average()
    with pytest.raises(erpkit.StudyError, match="needs trials"):
        _ = erpkit.Waveform.from_mne(average, estimator=method).evoked
    with pytest.raises(erpkit.DataError, match="needs trials"):
        method.estimate(average)


def test_single_trial_refuses_averages():
    with pytest.raises(erpkit.StudyError, match="needs trials"):
        erpkit.find_method("single-trial", "feature")(peaks=PEAKS).apply(
            epochs_of(noise(2)).average()
        )


def test_each_estimator_gets_the_referenced_and_selected_paired_differences(tmp_path):
    raw = synthetic.recording("1 2 " * 8)
    results = synthetic.run(
        tmp_path,
        raw,
        contrasts={"d": {"of": "b", "minus": "a", "paired": 1}},
        compare={
            "reference": ["average"],
            "select": ["all", {"use": "first", "fraction": 0.5}],
            "estimator": TABLES,
        },
    )
    assert len(results.features) == 16
    trials = synthetic.trials(raw, range(1, 17))
    for row in results.features.itertuples():
        x = (trials[1::2] - trials[::2])[: 8 if row.select == "all" else 4]
        x = x - x.mean(axis=1, keepdims=True)
        evoked = METHODS[row.estimator].estimate(epochs_of(x))
        assert row.value == pytest.approx(evoked.data[4, 20:41].mean() * 1e6, abs=1e-5)


def test_single_trial_saves_and_draws_the_selected_trials(tmp_path):
    raw = synthetic.recording("1 2 " * 8)
    results = synthetic.run(
        tmp_path,
        raw,
        pipeline={"select": {"use": "first", "fraction": 0.5}},
        features={"st": {"use": "single-trial", "channels": ["Cz", "Pz"], "peaks": PEAKS}},
    )
    saved = next(item for item in results.saved("st") if item.waveform == "b")
    table = saved.table("trials")
    assert list(table) == ["trial", "channel", "peak", "amplitude", "latency"]
    assert table["trial"].tolist() == [1, 2, 3, 4] * 2
    assert saved.table("events")["onset"].tolist() == [2, 4, 6, 8]
    rows = results.features.query("waveform == 'b' and measure == 'P_amplitude_mean'")
    np.testing.assert_allclose(rows["value"], table.groupby("channel")["amplitude"].mean(), 1e-6)
    (figure,) = results.study.features["st"].figures(results, "st")
    drawn = figure.figure.axes[1].images[0].get_array()
    np.testing.assert_allclose(drawn, synthetic.trials(raw, [2, 4, 6, 8])[:, 4] * 1e6, atol=1e-4)
