from __future__ import annotations

import mne
import numpy as np
import pytest
from scipy.signal import periodogram

from erpkit_measures import Area, BandPower, FractionalAreaLatency, FractionalPeakLatency, Gfp, Snr

PARTS = list(enumerate(["integral", "total", "positive", "negative"]))
WINDOW = (0.1, 0.348)
TIMES = np.arange(-25, 125) / 250
NOISE = np.random.default_rng(0).normal(size=(4, len(TIMES)))


def average(microvolts, tmin=-0.1, types="eeg"):
    data = np.atleast_2d(microvolts) * 1e-6
    return mne.EvokedArray(data, mne.create_info(len(data), 250, types), tmin)


@pytest.fixture(scope="module")
def erplab(expected):
    return dict(np.load(expected / "erp-measures.npz"))


@pytest.mark.parametrize(("column", "part"), PARTS)
def test_areas_match_erplab(erplab, column, part):
    rows = Area(part=part, window=WINDOW).apply(average(erplab["waves"]))
    np.testing.assert_allclose(rows.value, erplab["area"][:, column], rtol=0, atol=1e-7)
    assert set(rows.unit) == {"uV*s"}


@pytest.mark.parametrize(("column", "part"), PARTS[1:])
@pytest.mark.parametrize(("layer", "fraction"), list(enumerate([0.25, 0.5])))
def test_area_latencies_lie_within_a_sample_of_erplab(erplab, column, part, layer, fraction):
    feature = FractionalAreaLatency(part=part, fraction=fraction, window=WINDOW)
    found = feature.apply(average(erplab["waves"])).value
    np.testing.assert_allclose(found, erplab["area_latency"][:, column, layer], rtol=0, atol=4)


@pytest.mark.parametrize("level", [2, -2])
def test_a_constant_has_its_area_latency_at_that_share_of_the_window(level):
    feature = FractionalAreaLatency(part="integral", fraction=0.33, window=(0.1, 0.3))
    assert feature.apply(average(TIMES * 0 + level)).value[0] == pytest.approx(166)


def test_a_signed_area_that_turns_back_is_noted():
    feature = FractionalAreaLatency(part="integral", window=(0, 0.3))
    assert "more than once" in feature.apply(average(np.sin(10 * np.pi * TIMES))).note[0]


@pytest.mark.parametrize(("side", "polarity"), list(enumerate(["negative", "positive"])))
@pytest.mark.parametrize(("column", "neighbours"), list(enumerate([0, 3, 5])))
def test_onsets_and_offsets_match_erplab(erplab, side, polarity, column, neighbours):
    feature = FractionalPeakLatency(polarity=polarity, neighbours=neighbours, window=WINDOW)
    rows = feature.apply(average(erplab["waves"]))
    reference = erplab["fractional_peak_latency"][:, side, column]
    np.testing.assert_array_equal(rows.value, reference.ravel())
    assert all(rows.note[rows.value.isna()])


def test_an_onset_of_a_peak_on_the_wrong_side_of_zero_is_noted():
    rows = FractionalPeakLatency(polarity="positive").apply(average(NOISE[0] - 9))
    assert rows.note.str.contains("not positive").all()


@pytest.mark.parametrize(
    "feature",
    [
        Area(),
        FractionalAreaLatency(),
        FractionalPeakLatency(polarity="positive"),
        Snr(),
        BandPower(),
        Gfp(),
    ],
    ids=lambda feature: feature.name,
)
def test_missing_samples_give_no_number(feature):
    rows = feature.apply(average(np.where(TIMES == 0.2, np.nan, NOISE)))
    assert rows.value.isna().all()
    assert rows.note.str.contains("missing samples").all()


def test_snr_is_the_rms_from_zero_on_over_the_rms_up_to_zero():
    literal = np.sqrt(np.mean(NOISE[:, 25:] ** 2, axis=1) / np.mean(NOISE[:, :26] ** 2, axis=1))
    rows = Snr().apply(average(NOISE))
    np.testing.assert_allclose(rows.value, literal)
    assert not any(rows.note)


def test_snr_takes_its_noise_from_the_subtracted_baseline():
    evoked = average(NOISE).apply_baseline((-0.1, -0.06), verbose="error")
    literal = np.sqrt(np.mean(evoked.data[:, 25:] ** 2, axis=1)) / evoked.data[:, :11].std(axis=1)
    np.testing.assert_allclose(Snr().apply(evoked).value, literal)


@pytest.mark.parametrize(
    ("evoked", "reason"),
    [(average(NOISE[0], tmin=0), "no baseline"), (average(NOISE[0] * (TIMES > 0)), "flat")],
)
def test_snr_without_noise_gives_a_reason(evoked, reason):
    row = Snr().apply(evoked).iloc[0]
    assert np.isnan(row.value)
    assert reason in row.note


@pytest.mark.parametrize(("taper", "window"), [("hann", "hann"), ("none", "boxcar")])
def test_band_power_integrates_scipys_periodogram(taper, window):
    feature = BandPower(taper=taper)
    frequencies, density = periodogram(NOISE[0], 250, window, nfft=50_000)
    literal = [
        density[(frequencies >= low) & (frequencies < high)].sum() * frequencies[1]
        for low, high in feature.bands.values()
    ]
    np.testing.assert_allclose(feature.apply(average(NOISE[0])).value, literal, rtol=0.01)


def test_a_sine_has_half_its_squared_amplitude_and_doubtful_bands_say_so():
    bands = {"slow": (0.5, 4), "beta": (15, 35), "fast": (100, 130)}
    rows = BandPower(bands=bands).apply(average(4 * np.sin(50 * np.pi * TIMES)))
    assert rows.value[1] == pytest.approx(8, rel=1e-3)
    assert (rows.unit[1], rows.note[1]) == ("uV2", "")
    assert "one cycle of 0.5 Hz" in rows.note[0]
    assert np.isnan(rows.value[2])


def test_eeg_gfp_ignores_the_reference_and_bad_channels():
    evoked = average(NOISE + 50 * TIMES)
    evoked.info["bads"] = ["3"]
    power = np.sqrt(np.mean((NOISE[:3] - NOISE[:3].mean(axis=0)) ** 2, axis=0))
    np.testing.assert_allclose(
        Gfp().apply(evoked).value, [power.max(), TIMES[power.argmax()] * 1e3]
    )


def test_axial_gradiometers_are_not_pooled_with_magnetometers():
    evoked = average(NOISE, types="mag")
    for channel in evoked.info["chs"][2:]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_KIT_GRAD
    peaks = Gfp().apply(evoked).query("measure == 'gfp_peak'").set_index("channel").value
    literal = np.sqrt(np.mean(NOISE.reshape(2, 2, -1) ** 2, axis=1)).max(axis=1) * 1e9
    np.testing.assert_allclose(peaks[["mag", "axial"]], literal)


def test_the_real_auditory_field_peaks_near_90_ms_in_each_types_own_unit(data):
    evoked = mne.read_evokeds(data / "meg-auditory" / "auditory-ave.fif", 0, verbose="error")
    rows = Gfp(window=(0.052, 0.152)).apply(evoked).set_index(["channel", "measure"])
    assert rows.value["grad", "gfp_latency"] == pytest.approx(90, abs=5)
    for kind, unit in ("grad", "fT/cm"), ("mag", "fT"):
        field = (
            evoked.copy().pick(kind, exclude="bads").get_data(units=unit, tmin=0.052, tmax=0.152)
        )
        assert rows.value[kind, "gfp_peak"] == pytest.approx(np.sqrt((field**2).mean(axis=0)).max())
        assert rows.unit[kind, "gfp_peak"] == unit
