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
def test_steps_are_those_of_mne_with_consecutive_events(values):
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
