import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit_cleaning import Filter
from erpkit_measures import MeanAmplitude, Peak, Quality

LOW_PASS = {"use": "filter", "high": 20}
INFO = mne.create_info(["PO7", "PO8", "Oz"], 200, "eeg")
BUMP = 4 * np.exp(-(((np.arange(120) - 60) / 10) ** 2))
LEFT, RIGHT = (
    np.random.default_rng(n).normal(size=(n, 3, 120)) * 5
    + np.random.default_rng(n + 1).normal(size=(n, 1, 1)) * 5
    + BUMP
    for n in (30, 50)
)


class Rectify(erpkit.Preprocessor):
    name = "rectify"

    def apply(self, inst):
        return inst.copy().apply_function(np.abs)


def waveform(trials):
    return erpkit.Waveform.from_mne(mne.EpochsArray(trials * 1e-6, INFO, verbose="error"))


def low_passed(trials):
    return Filter(high=20).apply(mne.EpochsArray(trials, INFO, verbose="error")).get_data()


def error(values):
    return values.std(ddof=1) / np.sqrt(len(values))


@pytest.mark.parametrize("transform", [[], [LOW_PASS]])
@pytest.mark.parametrize("analytic", [True, False])
def test_a_lateral_differences_sme_is_that_of_the_trials_own_differences(analytic, transform):
    difference = erpkit.Waveform.lateral("n2pc", waveform(LEFT), waveform(RIGHT))[2]
    of = MeanAmplitude(channels=["PO7/PO8"], window=(0.25, 0.28), transform=transform)
    rows = Quality(of=of, analytic=analytic, resamples=2000).apply(difference)
    left, right = ((low_passed(x) if transform else x)[..., 50:57].mean(-1) for x in (LEFT, RIGHT))
    left, right = left[:, 1] - left[:, 0], right[:, 0] - right[:, 1]
    sme = np.hypot(error(left), error(right)) / 2
    assert set(rows.channel) == {"PO7/PO8"}
    assert rows.value[0] == pytest.approx(sme, rel=1e-5 if analytic else 0.06)
    assert rows.value[1] == pytest.approx((left[::2].mean() + right[::2].mean()) / 2, abs=1e-5)


def test_a_low_passed_peaks_sme_is_that_of_a_literal_bootstrap():
    settings = {"channels": ["Oz"], "window": (0.2, 0.4), "polarity": "positive"}
    quality = Quality(of=Peak(**settings, transform=[LOW_PASS]), resamples=2000)
    rows = quality.apply(waveform(RIGHT)).set_index("measure").value
    smooth = low_passed(RIGHT)[:, 2, 40:81]
    means = smooth[np.random.default_rng(0).integers(50, size=(4000, 50))].mean(axis=1)
    assert rows["peak_amplitude_sme"] == pytest.approx(means.max(axis=1).std(), rel=0.07)
    assert rows["peak_latency_sme"] == pytest.approx(5 * means.argmax(axis=1).std(), rel=0.1)
    assert rows["peak_amplitude_odd"] == pytest.approx(smooth[::2].mean(axis=0).max())
    own = Quality(of=Peak(**settings), transform=[LOW_PASS]).apply(waveform(RIGHT))
    assert own.value[1] == pytest.approx(rows["peak_amplitude_odd"])


def test_a_transform_that_is_not_linear_applies_to_each_average_and_not_to_trials():
    of = MeanAmplitude(channels=["Oz"], transform=[Rectify()])
    rows = Quality(of=of, resamples=20).apply(waveform(LEFT))
    assert rows.value[1] == pytest.approx(np.abs(LEFT[::2, 2].mean(axis=0)).mean())


@pytest.fixture(scope="module")
def lateral(tmp_path_factory):
    raws = [synthetic.recording(seed=seed) for seed in range(3)]
    raws[2].info["bads"] = ["Fp1"]
    where = {"window": [0.1, 0.3], "polarity": "positive"}
    return synthetic.run(
        tmp_path_factory.mktemp("lateral"),
        *raws,
        contrasts={"lrp": {"left": "a", "right": "b"}},
        features={
            "peak": {"use": "peak", "channels": ["C3/C4"], "transform": [LOW_PASS], **where},
            "gfp": {"use": "gfp", "transform": [LOW_PASS]},
        },
        statistics={
            "maps": {"use": "peak-maps"},
            "pair": {"use": "group-peak", "channels": ["C3/C4"], **where},
            "pooled": {"use": "group-peak", "pool": True, "centre": "mean-gfp", **where},
        },
    )


def test_group_peak_measures_a_pair_and_pools_without_the_midline(lateral):
    waves = np.array([lateral.evoked(s, "lrp").data * 1e6 for s in ("01", "02", "03")])
    window = lateral.outcomes["pair"].table.iloc[0]
    assert window["amplitude"] == pytest.approx(waves[:, 3, 20:41].mean(axis=0).max())
    rows = lateral.features.query("measure == 'mean_amplitude'")
    for name, signals in ("pair", waves[:, 3]), ("pooled", np.nanmean(waves, axis=1)):
        at = 10 + round(lateral.outcomes[name].table["latency"][0] / 10)
        expected = signals[:, at - 5 : at + 6].mean(axis=1)
        assert list(rows["value"][rows["feature"] == name]) == pytest.approx(expected, abs=1e-4)


def test_a_lateral_map_is_of_the_transformed_grand_average(lateral):
    grand = lateral.group("lrp").mean().pick(["C3"])
    smooth = Filter(high=20).apply(grand).apply_baseline((None, 0)).data[0, 20:41] * 1e6
    outcome = lateral.outcomes["maps"]
    assert outcome.table["amplitude"][0] == pytest.approx(smooth.max(), abs=1e-4)
    channels = outcome.more["channels"].set_index("channel")
    assert channels["amplitude"]["C4"] == pytest.approx(smooth.max(), abs=1e-4)
    assert "Cz" not in channels.index
    assert (channels["n"]["Fp2"], channels["n"]["C3"]) == (2, 3)


def test_the_drawn_field_power_of_a_lateral_wave_peaks_at_the_measured_value(lateral):
    (figure,) = lateral.study.features["gfp"].figures(lateral, "gfp")
    lines = [line.get_ydata() for line in figure.figure.axes[0].lines]
    heights = np.array([np.max(y) for y in lines if len(y) > 2])
    values = lateral.features.query("measure == 'gfp_peak'")["value"]
    assert len(values) == 3
    assert all(np.abs(heights - value).min() < 1e-4 for value in values)
