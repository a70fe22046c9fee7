import tracemalloc
from fractions import Fraction

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_cleaning import Resample, sinc

NEUROMAG = 600.614990234375
RATES = [(2048, 256), (512, 250), (1000, 256), (NEUROMAG, 250), (128, 500), (250, 333.3)]


def wave(times):
    """Two sines of 10 µV on an electrode offset of 30 mV."""
    return 0.03 + 1e-5 * (np.sin(2 * np.pi * 3.1 * times) + np.cos(2 * np.pi * 11.3 * times))


def recording(values, sfreq, kind="eeg", first_samp=0):
    values = np.atleast_2d(values)
    return mne.io.RawArray(values, mne.create_info(len(values), sfreq, kind), first_samp)


@pytest.mark.parametrize(("sfreq", "rate"), RATES)
def test_a_recording_follows_the_analytic_signal_to_its_end(sfreq, rate):
    raw = recording(wave(np.arange(200_003) / sfreq), sfreq, first_samp=1237)
    out = Resample(rate=rate).apply(raw)
    error = np.abs(out.get_data()[0] - wave(out.times))
    assert out.info["sfreq"] == rate
    assert abs(out.n_times - raw.n_times * rate / sfreq) < 1
    assert error[130:-130].max() < 1e-9
    assert error.max() < 2e-6


@pytest.mark.parametrize(("sfreq", "rate"), RATES)
def test_an_offset_leaves_no_ripple_even_at_the_edges(sfreq, rate):
    out = Resample(rate=rate).apply(recording(np.full(3001, 0.25), sfreq))
    np.testing.assert_allclose(out.get_data(), 0.25, rtol=0, atol=1e-14)


@pytest.mark.parametrize(("sfreq", "rate"), RATES[:4])
def test_the_passband_is_kept_and_nothing_aliases(sfreq, rate):
    tones = rate * np.array([[0.1], [0.3], [0.4], [0.501], [0.51], [0.6], [0.9]])
    out = Resample(rate=rate).apply(
        recording(np.cos(2 * np.pi * tones * np.arange(8000) / sfreq), sfreq)
    )
    truth = np.cos(2 * np.pi * tones * out.times) * (tones < rate / 2)
    assert np.abs(out.get_data() - truth)[:, 40:-40].max() < 1e-4
    assert out.info["lowpass"] == pytest.approx(0.4 * rate)


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize(("sfreq", "rate"), RATES)
def test_annotations_keep_their_times_and_extras(sfreq, rate, date):
    raw = recording(np.zeros(5001), sfreq, first_samp=1237).set_meas_date(date)
    onsets = np.array([0, 777, 777, 5000]) / sfreq
    extras = [{"trial": n} for n in range(4)]
    raw.set_annotations(mne.Annotations(onsets, [0, 0, 0.5, 0], list("abcd"), extras=extras))
    out = Resample(rate=rate).apply(raw)
    marks, before = out.annotations, raw.annotations
    np.testing.assert_allclose(
        marks.onset - out.first_time, before.onset - raw.first_time, 0, 1e-12
    )
    assert np.array_equal(marks.duration, before.duration)
    assert list(marks.description) == list("abcd")
    assert list(marks.extras) == extras
    assert marks.orig_time == before.orig_time


@given(st.sampled_from(RATES), st.sets(st.integers(1, 999), max_size=6), st.sampled_from([0, 0.5]))
def test_no_stretch_takes_anything_from_another(rates, breaks, early):
    sfreq, rate = rates
    breaks = np.array(sorted(breaks))
    raw = recording(np.searchsorted(breaks, np.arange(1000), "right"), sfreq, first_samp=77)
    raw.set_annotations(mne.Annotations((breaks - early) / sfreq, 0, erpkit.BREAK))
    out = Resample(rate=rate).apply(raw)
    for start, stop in erpkit.segments(out):
        level = raw.get_data()[0, min(round((start + stop - 1) / 2 * sfreq / rate), 999)]
        np.testing.assert_allclose(out.get_data()[0, start:stop], level, atol=1e-9)


def test_time_stays_true_after_breaks_and_gaps():
    values = wave(np.arange(20_000) / 512)
    values[9001:9500] = 0
    raw = recording(values, 512, first_samp=11)
    labels = [erpkit.BREAK, "BAD_ACQ_SKIP"]
    raw.set_annotations(mne.Annotations([4003 / 512, 9001 / 512], [0, 499 / 512], labels))
    out = Resample(rate=250).apply(raw)
    error = np.abs(out.get_data()[0] - wave(out.times))
    assert len(erpkit.segments(out)) == 3
    for start, stop in erpkit.segments(out):
        assert error[start + 33 : stop - 33].max() < 1e-9
        assert error[start:stop].max() < 2e-6


@pytest.mark.parametrize(("sfreq", "rate"), RATES)
def test_trigger_pulses_of_one_sample_survive(sfreq, rate):
    values, onsets = np.zeros(5000), np.arange(101, 4900, 97)
    values[onsets] = codes = np.arange(len(onsets)) + 1
    events = mne.find_events(Resample(rate=rate).apply(recording(values, sfreq, "stim")), "0")
    assert np.array_equal(events[:, 2], codes)
    assert np.abs(events[:, 0] - onsets * rate / sfreq).max() <= 0.5


def test_triggers_that_merge_give_a_warning():
    values = np.zeros(1000)
    values[[500, 502]] = 1, 2
    with pytest.warns(UserWarning, match="merge"):
        Resample(rate=100).apply(recording(values, 1000, "stim"))


@pytest.mark.parametrize(("sfreq", "rate"), RATES)
def test_epochs_and_averages_keep_true_times(sfreq, rate, tmp_path):
    times = np.arange(round(-0.2 * sfreq), round(0.8 * sfreq) + 1) / sfreq
    epochs = mne.EpochsArray(
        np.tile(wave(times), (3, 2, 1)),
        mne.create_info(2, sfreq, "eeg"),
        np.array([[1000, 0, 1], [1001, 0, 2], [9000, 0, 1]]),
        times[0],
        metadata=pd.DataFrame({"rt": [0.3, 0.4, 0.5]}),
    )
    evoked, out = Resample(rate=rate).apply(epochs.average()), Resample(rate=rate).apply(epochs)
    out.save(tmp_path / "a-epo.fif", fmt="double")
    for inst in evoked, out, out.average(), mne.read_epochs(tmp_path / "a-epo.fif"):
        error = np.abs(inst.get_data() - wave(inst.times))
        assert 0 in inst.times
        assert np.abs(inst.times[[0, -1]] - times[[0, -1]]).max() <= 0.501 / rate
        assert error[..., (inst.times > 0.05) & (inst.times < 0.55)].max() < 1e-9
        assert error.max() < 1e-6
    assert np.array_equal(out.events, epochs.events)
    assert out.metadata.equals(epochs.metadata)
    assert (evoked.nave, evoked.first) == (3, round(evoked.times[0] * rate))
    assert np.array_equal(epochs.times, times)


def test_a_missing_sample_spreads_only_as_far_as_the_kernel():
    values = np.ones((2, 4000))
    values[0, 2001] = np.nan
    out = Resample(rate=250).apply(recording(values, 500)).get_data()
    assert np.array_equal(np.isnan(out[0]), np.abs(np.arange(2000) - 1000.5) < 32)
    np.testing.assert_allclose(out[1], 1)


@pytest.mark.parametrize("rate", [200, 500])
def test_data_on_disk_gives_the_same_and_stays_there(tmp_path, rate):
    raw = recording(wave(np.arange(5000) / 500), 500)
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif")
    for cut in (lambda inst: inst), mne.make_fixed_length_epochs:
        inst = cut(lazy)
        ours = Resample(rate=rate).apply(inst).get_data()
        np.testing.assert_allclose(ours, Resample(rate=rate).apply(cut(raw).load_data()).get_data())
        assert not inst.preload


def test_read_only_data_is_not_copied():
    raw = recording(np.ones((32, 50_000)), 500)
    raw._data.flags.writeable = False
    tracemalloc.start()
    Resample(rate=250).apply(raw)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < raw._data.nbytes


@pytest.mark.parametrize(("sfreq", "rate"), [*RATES, (250, 250)])
def test_blocks_give_the_result_of_the_whole_recording(sfreq, rate):
    values = np.random.default_rng(0).normal(size=(3, 40_001))
    values[1] = np.repeat(np.arange(40_001 // 13) % 3, 13)
    raw = recording(values, sfreq, ["eeg", "stim", "eog"], first_samp=77)
    onsets, lengths = np.array([[900.3, 9000, 12_000, 39_000], [0, 0, 9500, 1001]]) / sfreq
    labels = ["1", erpkit.BREAK, "BAD_ACQ_SKIP", "BAD_ACQ_SKIP"]
    raw.annotations.append(raw.first_time + onsets, lengths, labels)
    blocks, sizes, notes = erpkit.Blocks.of(raw), [], ([], [])

    def read(start, stop):
        sizes.append(stop - start)
        return blocks.read(start, stop)

    with erpkit.scope(notes=notes[0]):
        whole = Resample(rate=rate).apply(raw)
    with erpkit.scope(notes=notes[1]):
        out = Resample(rate=rate).apply_in_blocks(erpkit.Blocks(blocks.header, read))
    assert max(sizes) < 10_000
    assert notes[0] == notes[1]
    assert out.annotations == whole.annotations
    assert out.first_samp == whole.first_samp
    assert not mne.utils.object_diff(out.info, whole.info)
    np.testing.assert_allclose(out.get_data(), whole.get_data(), rtol=0, atol=1e-12)
    if sfreq != rate:
        held, _ = sinc.hold(values[1], Fraction(0), Fraction(sfreq) / Fraction(rate), out.n_times)
        np.testing.assert_array_equal(out.get_data()[1], held)
