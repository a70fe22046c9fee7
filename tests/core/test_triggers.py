import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit.data.events import Events
from erpkit.data.triggers import trigger_steps


def recording(values, first_samp=0, date=None):
    info = mne.create_info(["Cz", "STI"], 100, ["eeg", "stim"])
    raw = mne.io.RawArray([np.zeros(len(values)), values], info, first_samp, verbose="error")
    return raw.set_meas_date(date)


@given(st.lists(st.integers(0, 6), min_size=2, max_size=40))
def test_held_steps_are_those_of_mne_with_consecutive_events(values):
    values = np.repeat(values, 2).tolist()
    raw = recording([0, *values])
    found = mne.find_events(raw, consecutive=True, shortest_event=1, verbose="error")
    samples, codes = trigger_steps(np.array([0, *values]))
    assert np.column_stack([samples, codes]).tolist() == found[:, [0, 2]].tolist()


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float32])
def test_bits_stuck_high_are_cleared_with_a_note(dtype):
    values = (np.array([0, 202, 0, 3]) | 0xFF00).astype(dtype)
    with erpkit.scope(notes=[]) as context:
        assert trigger_steps(values)[1].tolist() == [202, 3]
    assert "65280" in context.notes[0].text


def test_the_low_byte_changes_only_with_a_mask():
    values = np.array([128, 129, 128, 130])
    assert trigger_steps(values)[1].tolist() == [129, 128, 130]
    assert trigger_steps(values, 127)[1].tolist() == [1, 2]


def test_a_value_held_at_the_first_sample_is_no_event():
    assert trigger_steps(np.array([5, 5, 0, 5]))[0].tolist() == [3]


@pytest.mark.parametrize("date", [None, 1e9])
def test_events_count_from_the_first_sample_and_are_added_once(date):
    raw = recording([0, 0, 4, 0, 0, 9, 9, 0], first_samp=250, date=date)
    erpkit.annotate_triggers(raw, "STI")
    erpkit.annotate_triggers(raw, raw.get_data("STI")[0])
    assert Events.of(raw).labels == ["4", "9"]
    np.testing.assert_allclose(Events.of(raw).times, [0.02, 0.05])


def test_a_mask_that_hides_every_trigger_warns_and_leaves_no_stim_channel():
    raw = recording([0, 256, 0])
    with pytest.warns(UserWarning, match="hides every trigger"):
        erpkit.annotate_triggers(raw, "STI", 255)
    assert not raw.annotations
    assert "stim" not in raw.get_channel_types()


def decode(values, sfreq=1000, mask=None):
    """Return the (sample, code) pairs and the warnings."""
    with erpkit.scope(notes=[]) as context:
        samples, codes = trigger_steps(np.asarray(values), mask, sfreq)
    warnings = " ".join(note.text for note in context.notes if note.warning)
    return list(zip(samples.tolist(), codes.tolist(), strict=True)), warnings


def pulses(codes, width=100, apart=701):
    """Return a simulated line, and the sample at which each pulse starts."""
    starts = 500 + apart * np.arange(len(codes))
    line = np.zeros(starts[-1] + 1000)
    for start, code in zip(starts, codes, strict=True):
        line[start : start + width] = code
    return line, starts


@pytest.mark.parametrize("sfreq", [128, 500, 2048, 16384])
@pytest.mark.parametrize(
    ("values", "events"),
    [
        ([0, 1, 3, 3, 3, 0], [(1, 3)]),
        ([0, 3, 3, 3, 2, 0], [(1, 3)]),
        ([0, 4, 5, 7, 7, 7, 6, 2, 0], [(1, 7)]),
        ([0, 1, 1, 1, 3, 2, 2, 2, 0], [(1, 1), (4, 2)]),
        ([0, 6, 6, 6, 2, 3, 3, 3, 0], [(1, 6), (4, 3)]),
        ([0, 3, 6, 8, 8, 8, 8, 5, 2, 0], [(1, 8)]),
        ([0, 1, 0, 3, 3, 3, 0], [(1, 1), (3, 3)]),
        ([0, 4, 3, 3, 3, 0], [(1, 4), (2, 3)]),
        ([0, 1, 3, 0], [(1, 1), (2, 3)]),
        ([0, 5, 5, 5, 7, 5, 5, 5, 0], [(1, 5), (4, 7), (5, 5)]),
    ],
)
def test_a_value_in_passing_is_no_event_but_a_short_pulse_is(values, events, sfreq):
    assert decode(values, sfreq) == (events, "")


def test_bits_may_settle_for_a_millisecond_and_no_longer():
    values = [0] + [1] * 8 + [3] * 80 + [0]
    assert decode(values, 16384)[0] == [(1, 3)]
    assert decode(values, 2048)[0] == [(1, 1), (9, 3)]


def test_a_brief_code_that_may_be_an_edge_counts_with_a_warning():
    events, warnings = decode([0, 2, 5, 5, 5, 0])
    assert events == [(1, 2), (2, 5)]
    assert "edges of pulses" in warnings


@pytest.mark.parametrize("level", [1.5, 3.3, 4.5, 4.55])
@pytest.mark.parametrize("rest", [0, 0.5])
@pytest.mark.parametrize("ramp", [1, 5, 41])
def test_a_noisy_analogue_pulse_is_one_event_at_half_its_height(level, rest, ramp):
    line, starts = pulses([level - rest] * 20)
    line = np.convolve(line, np.ones(ramp) / ramp, "same") + rest
    events, warnings = decode(line + np.random.default_rng(0).normal(0, 0.04, len(line)))
    np.testing.assert_allclose([sample for sample, _ in events], starts, atol=ramp // 8)
    assert len({code for _, code in events}) == 1
    assert abs(events[0][1] - level) < 0.6
    assert not warnings


def test_an_analogue_line_steps_between_held_levels():
    line = np.repeat([0, 1, 3, 2, 0, 2, 0], [500, 50, 50, 50, 200, 50, 500])
    line = line + np.random.default_rng(0).normal(0, 0.1, len(line))
    assert decode(line) == ([(500, 1), (550, 3), (600, 2), (850, 2)], "")


@pytest.mark.parametrize("method", ["fft", "polyphase"])
@pytest.mark.parametrize("ratio", [0.25, 0.512, 2, 4])
@pytest.mark.parametrize("stored", [np.asarray, np.rint])
@pytest.mark.parametrize("codes", [[1, 2, 3], [1, 12, 40], [11, 12, 200]])
def test_a_resampled_line_that_rings_gives_the_codes_that_were_sent(method, ratio, stored, codes):
    line, starts = pulses(codes * 5)
    line = stored(mne.filter.resample(line, up=ratio, method=method, verbose="error"))
    events, _ = decode(line, 1000 * ratio)
    assert [code for _, code in events] == codes * 5
    np.testing.assert_allclose([x for x, _ in events], starts * ratio, atol=max(ratio, 1.5))


def test_pulses_too_short_to_survive_resampling_get_a_warning():
    line, _ = pulses([10, 20] * 5, width=3)
    events, warnings = decode(mne.filter.resample(line, down=4, verbose="error"), 250)
    assert len(events) == 10
    assert "too short or uneven" in warnings


def test_a_converters_counts_give_one_event_a_pulse():
    line, starts = pulses([3000] * 10)
    events, _ = decode(np.rint(line + np.random.default_rng(0).normal(0, 5, len(line))))
    [code] = {code for _, code in events}
    assert events == [(start, code) for start in starts]
    assert abs(code - 3000) <= 1


def test_an_analogue_line_that_rests_high_gets_a_warning():
    line = 4.55 - pulses([4.55] * 10)[0]
    assert "end of a pulse" in decode(line)[1]


@pytest.mark.parametrize("size", [0.1, 0.5, 3, 100])
def test_noise_and_hum_give_no_events(size):
    assert not decode(np.random.default_rng(0).normal(0, size, 50_000))[0]
    white = np.random.default_rng(0).normal(0, size, 50_000)
    assert not decode(np.convolve(white, np.ones(25) / 5, "same"))[0]
    assert not decode(size * np.sin(2 * np.pi * 50 * np.arange(5000) / 1000 + 4))[0]


def test_a_marker_one_sample_from_its_trigger_is_the_same_event():
    raw = recording([0, 0, 4, 4, 0, 0, 0, 4, 4, 0])
    raw.annotations.append([0.03], [0], ["4"])
    erpkit.annotate_triggers(raw, "STI")
    np.testing.assert_allclose(Events.of(raw).times, [0.03, 0.07])
