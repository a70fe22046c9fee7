from types import SimpleNamespace

import mne
import numpy as np
import pytest

import erpkit
from erpkit_measures import MeanAmplitude, Peak

TIMES = np.arange(-10, 51) / 100
BUMP = 5 * np.exp(-(((TIMES - 0.2) / 0.05) ** 2))
NOISE = np.random.default_rng(0).normal(size=(3, len(TIMES)))


def average(microvolts, sfreq=100, tmin=-0.1):
    data = np.atleast_2d(microvolts) * 1e-6
    info = mne.create_info([f"E{n}" for n in range(len(data))], sfreq, "eeg")
    return mne.EvokedArray(data, info, tmin)


def peak(wave, polarity="positive", **parameters):
    return Peak(polarity=polarity, **parameters).apply(average(wave)).set_index("measure")


def values(rows, measure):
    return rows.value[rows.measure == measure].to_numpy()


@pytest.mark.parametrize(("side", "polarity"), list(enumerate(["negative", "positive"])))
@pytest.mark.parametrize(("column", "neighbours"), list(enumerate([0, 3, 5])))
def test_peaks_match_erplab(expected, side, polarity, column, neighbours):
    erplab = np.load(expected / "erp-measures.npz")
    times = erplab["times_ms"] / 1000
    evoked = average(erplab["waves"], round(1 / (times[1] - times[0])), times[0])
    rows = Peak(polarity=polarity, neighbours=neighbours, window=(0.1, 0.348)).apply(evoked)
    amplitudes, latencies = erplab["peak_amplitude"], erplab["peak_latency"]
    np.testing.assert_allclose(values(rows, "peak_amplitude"), amplitudes[:, side, column], 1e-12)
    np.testing.assert_array_equal(values(rows, "peak_latency"), latencies[:, side, column])


@pytest.mark.parametrize(("polarity", "mode"), [("positive", "pos"), ("negative", "neg")])
def test_the_plain_peak_matches_mne(polarity, mode):
    _, latency, amplitude = average(NOISE[0]).get_peak(
        tmin=0.1, tmax=0.4, mode=mode, return_amplitude=True
    )
    rows = peak(NOISE[0], polarity, window=(0.1, 0.4))
    np.testing.assert_allclose(rows.value, [amplitude * 1e6, latency * 1000])
    assert list(rows.unit) == ["uV", "ms"]


@pytest.mark.parametrize(
    ("window", "on_edge"), [((0.1, 0.3), False), ((0.25, 0.4), True), ((0, 0.15), True)]
)
def test_a_peak_on_the_edge_is_measured_with_a_note(window, on_edge):
    rows = peak(BUMP, window=window, mean_width=0.04)
    assert rows.value.notna().all()
    assert list(rows.note) == ["the peak lies on the window's edge" * on_edge] * 3


def test_a_slope_has_no_local_peak():
    rows = peak(BUMP, window=(0.25, 0.4), neighbours=3, mean_width=0.04)
    assert rows.value.isna().all()
    assert list(rows.note) == ["there is no local positive peak in the window"] * 3


def test_a_window_too_near_the_end_for_its_neighbours_is_noted():
    assert peak(BUMP, window=(0.1, 0.47), neighbours=3).note.eq("").all()
    assert peak(BUMP, window=(0.1, 0.48), neighbours=3).note.str.contains("not searched").all()


@pytest.mark.parametrize("width", [0.001, 0.04, 0.048, 0.05, 0.07, 0.29, 0.6])
def test_the_peak_mean_is_the_mean_amplitude_of_the_window_around_it(width):
    wave = BUMP + 0.01 * NOISE[0]
    around = MeanAmplitude(window=(0.2 - width / 2, 0.2 + width / 2)).apply(average(wave))
    rows = peak(wave, window=(0.18, 0.22), mean_width=width)
    assert rows.value["peak_mean_amplitude"] == pytest.approx(around.value[0])


@pytest.mark.parametrize("shift", [-28, 28])
def test_a_width_that_passes_the_epoch_is_never_clipped(shift):
    rows = peak(np.roll(BUMP, shift), mean_width=0.05)
    assert list(rows.value.isna()) == [False, False, True]
    assert "epoch's edge" in rows.note["peak_mean_amplitude"]


@pytest.mark.parametrize(
    ("wave", "reason"),
    [
        (0 * BUMP, "flat"),
        (0 * BUMP + 3, "flat"),
        ((BUMP + NOISE[0]) - NOISE[0] - BUMP, "flat"),
        (np.nan * BUMP, "missing"),
        (np.where(TIMES == 0.3, np.nan, BUMP), "missing"),
        (np.where(TIMES == 0.3, np.inf, BUMP), "missing"),
    ],
)
@pytest.mark.parametrize("neighbours", [0, 2])
def test_a_flat_or_broken_signal_has_no_peak(wave, reason, neighbours):
    rows = peak(wave, window=(0.1, 0.4), neighbours=neighbours, mean_width=0.04)
    assert len(rows) == 3
    assert rows.value.isna().all()
    assert rows.note.str.contains(reason).all()


def test_a_gap_spoils_only_the_measures_that_read_it():
    rows = peak(np.where(TIMES == 0.3, np.nan, BUMP), window=(0.1, 0.25), mean_width=0.2)
    np.testing.assert_allclose(rows.value, [5, 200, np.nan])
    assert "missing" in rows.note["peak_mean_amplitude"]


def test_a_pool_has_the_peak_of_its_mean():
    pooled = peak(NOISE, channels=["E0", "E2"], pool=True)
    np.testing.assert_allclose(pooled.value, peak(NOISE[[0, 2]].mean(axis=0)).value)


def test_a_bad_channel_gets_every_measure_as_missing():
    evoked = average(NOISE)
    evoked.info["bads"] = ["E1"]
    rows = Peak(polarity="positive", channels=["E0", "E1"], mean_width=0.001).apply(evoked)
    assert list(rows.channel[rows.value.isna()]) == ["E1"] * 3


def test_a_width_in_milliseconds_is_refused():
    with pytest.raises(ValueError, match="seconds"):
        Peak(polarity="positive", mean_width=50)
    study = SimpleNamespace(epochs=SimpleNamespace(window=(-0.1, 0.5)))
    with pytest.raises(erpkit.StudyError, match=r"write 0\.02"):
        Peak(polarity="positive", mean_width=20).check(study)


def test_mean_amplitude_matches_a_crop_by_mne():
    evoked = average(NOISE)
    theirs = evoked.copy().crop(0.1, 0.3).get_data(units="uV").mean(axis=1)
    np.testing.assert_allclose(MeanAmplitude(window=(0.1, 0.3)).apply(evoked).value, theirs)
    pooled = MeanAmplitude(window=(0.1, 0.3), pool=True).apply(evoked)
    np.testing.assert_allclose(pooled.value, [theirs.mean()])


def test_mean_amplitude_of_epochs_is_that_of_their_average():
    info = mne.create_info(["MEG1"], 100, "mag")
    epochs = mne.EpochsArray(NOISE[:, None] * 1e-15, info, tmin=-0.1, verbose="error")
    rows = MeanAmplitude().apply(epochs)
    assert (rows.value[0], rows.unit[0]) == (pytest.approx(NOISE.mean()), "fT")


def test_mean_amplitude_does_not_skip_a_gap():
    rows = MeanAmplitude().apply(average([np.where(TIMES == 0.3, np.nan, BUMP), BUMP]))
    np.testing.assert_allclose(rows.value, [np.nan, BUMP.mean()])
    assert "missing" in rows.note[0]


def test_sentences_give_the_settings():
    where = {"channels": ["Fz", "Cz"], "window": (0.1, 0.25)}
    assert "100 to 250 ms on the mean of Fz and Cz" in MeanAmplitude(**where, pool=True).sentence()
    text = Peak(**where, polarity="negative", neighbours=3, mean_width=0.05).sentence()
    assert all(part in text for part in ("negative local peak", "at Fz and Cz", "of 3", "50 ms c"))
