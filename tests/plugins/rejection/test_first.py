import mne
import numpy as np
import pytest

from erpkit_rejection import First


@pytest.mark.parametrize("count", [1, 7, 50, 90])
def test_first_keeps_the_nearest_whole_number_of_the_earliest_trials(count):
    info = mne.create_info(1, 100, "eeg")
    epochs = mne.EpochsArray(np.zeros((count, 1, 2)), info, verbose="error")
    for percent in range(1, 101):
        kept = max((percent * count + 50) // 100, 1)
        mask = First(fraction=percent / 100).select(epochs)
        assert mask.tolist() == [True] * kept + [False] * (count - kept)


def test_a_percentage_is_refused_with_the_fraction_to_write():
    with pytest.raises(ValueError, match=r"write 0\.25"):
        First(fraction=25)
