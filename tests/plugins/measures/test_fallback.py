import mne
import numpy as np
import pytest

from erpkit_measures import FractionalPeakLatency, Peak

LOCAL = {"polarity": "positive", "neighbours": 3, "window": (0.1, 0.3)}


def evoked(wave):
    return mne.EvokedArray(wave[None] * 1e-6, mne.create_info(["Cz"], 100, "eeg"))


def test_without_a_local_peak_the_fallback_is_the_plain_extreme():
    ramp = evoked(np.arange(50) - 0.5)
    assert Peak(**LOCAL).apply(ramp).value.isna().all()
    rows = Peak(**LOCAL, fallback=True).apply(ramp)
    assert list(rows.value) == pytest.approx([29.5, 300])
    assert rows.note.str.contains("plain extreme").all()
    assert FractionalPeakLatency(**LOCAL).apply(ramp).value.isna().all()
    assert FractionalPeakLatency(**LOCAL, fallback=True).apply(ramp).value[0] == 150


def test_the_fallback_yields_to_a_local_peak_and_finds_none_in_a_flat_wave():
    wave = np.arange(50.0)
    wave[15] = 20
    assert list(Peak(**LOCAL, fallback=True).apply(evoked(wave)).value) == pytest.approx([20, 150])
    assert Peak(**LOCAL, fallback=True).apply(evoked(np.ones(50))).value.isna().all()
