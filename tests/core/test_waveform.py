"""What a feature is given."""

import numpy as np
import pytest

import erpkit
import synthetic

RAW = synthetic.recording("1 1 2 1 2 1 1 2")
A, B = (synthetic.trials(RAW, onsets) for onsets in ([1, 2, 4, 6, 7], [3, 5, 8]))
BEFORE_B = A[[1, 2, 4]]


class Odd(erpkit.Selector):
    name = "test-odd"

    def select(self, epochs):
        return np.arange(len(epochs)) % 2 == 0


def close(ours, known):
    np.testing.assert_allclose(ours, known, atol=1e-15)


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    seen = {}

    class Spy(erpkit.Feature):
        name = "test-spy"

        def measure(self, waveform):
            seen[waveform.name] = waveform
            return []

    contrasts = {"d": "b - a", "p": {"of": "b", "minus": "a", "paired": 1}, "n": "d - a"}
    with pytest.MonkeyPatch.context() as patch:
        synthetic.install(patch, Odd, Spy)
        synthetic.run(
            tmp_path_factory.mktemp("waveform"),
            RAW,
            contrasts=contrasts,
            pipeline={"select": Odd.name},
            features={"spy": {"use": Spy.name, "waveforms": ["a", "b", *contrasts]}},
        )
    return seen


def test_trials_are_from_before_select_and_the_average_from_after(given):
    a = given["a"]
    close(a.trials.get_data(), A)
    assert a.trials.metadata["onset"].tolist() == [1, 2, 4, 6, 7]
    assert a.selected.tolist() == [True, False, True, False, True]
    close(a.evoked.data, A[::2].mean(axis=0))
    assert a.n_trials == a.evoked.nave == 3


def test_a_feature_cannot_change_what_the_next_one_gets(given):
    a = given["a"]
    a.evoked.data[:] = 0
    a.trials.copy().apply_function(lambda x: -x)
    a.trials.drop([0], verbose="error")
    with pytest.raises(ValueError, match="read-only"):
        a.trials.get_data(copy=False)[:] = 0
    close(a.trials.get_data(), A)
    close(a.evoked.data, A[::2].mean(axis=0))


def test_a_difference_has_sides_and_terms_but_no_trials(given):
    assert given["d"].sides == (given["b"], given["a"])
    assert given["n"].sides == (given["d"], given["a"])
    assert given["n"].terms == [(1, given["b"]), (-2, given["a"])]
    assert not given["d"].has_trials
    with pytest.raises(erpkit.NotMeasurable, match="paired"):
        _ = given["d"].trials
    with pytest.raises(erpkit.NotMeasurable):
        _ = given["a"].sides


def test_the_sides_of_a_paired_contrast_match_trial_by_trial(given):
    close(given["p"].trials.get_data(), B - BEFORE_B)
    close([side.trials.get_data() for side in given["p"].sides], [B, BEFORE_B])
    again = given["p"].resample(lambda _: np.array([2, 2, 1]), 0)
    close(again.sides[1].trials.get_data(), BEFORE_B[[2, 2, 1]])
    close(again.evoked.data, (B - BEFORE_B)[[2, 1]].mean(axis=0))


def test_a_resample_draws_once_for_each_term_selects_again_and_keeps_its_sides(given):
    sizes = []

    def draw(n):
        sizes.append(n)
        return np.array([1, 0, n - 1])

    again = given["n"].resample(draw, 0)
    a, b = A[[1, -1]].mean(axis=0), B[[1, -1]].mean(axis=0)
    assert sizes == [3, 5]
    close(again.evoked.data, b - 2 * a)
    close([side.evoked.data for side in again.sides], [b - a, a])


def test_each_resample_has_its_own_repeatable_random_numbers():
    class Coin(erpkit.Selector):
        name = "test-coin"

        def select(self, epochs):
            return self.rng().random(len(epochs)) < 0.5

    epochs = synthetic.epochs(synthetic.recording("1 " * 40))
    waveform = erpkit.Waveform.from_mne(epochs, selector=Coin())
    masks = [waveform.resample(np.arange, number).selected.tolist() for number in (0, 1, 0)]
    assert masks[0] == masks[2] != masks[1] != waveform.selected.tolist()


def test_own_averages_combine_only_if_their_channels_and_times_agree():
    a, b = synthetic.averages(RAW)

    def subtract(other):
        parts = [(1, erpkit.Waveform.from_mne(a)), (-1, erpkit.Waveform.from_mne(other))]
        return erpkit.Waveform.combine("d", parts).evoked.data

    close(subtract(b), a.data - b.data)
    for other in b.copy().reorder_channels(b.ch_names[::-1]), b.copy().shift_time(0.05):
        with pytest.raises(erpkit.DataError, match="must share"):
            subtract(other)


def test_a_waveform_knows_when_a_trial_enters_it_twice():
    epochs = synthetic.epochs(synthetic.recording())
    a, b = (erpkit.Waveform.from_mne(epochs[label]) for label in "12")
    assert not erpkit.Waveform.combine("apart", [(1, a), (-1, b)]).reuses_trials
    part = a.resample(lambda n: np.arange(3), 0)
    assert not part.reuses_trials
    assert erpkit.Waveform.combine("overlapping", [(1, part), (-1, a)]).reuses_trials
    assert a.resample(lambda n: np.array([0, 1, 1]), 0).reuses_trials


def test_a_side_that_averages_a_conditions_trials_in_twos_has_its_own_mask(tmp_path, monkeypatch):
    class Sides(erpkit.Feature):
        name = "sides"

        def measure(self, waveform):
            yield erpkit.Measurement("n", "Cz", len(waveform.sides[1].selected), "trials")

    synthetic.install(monkeypatch, Sides)
    results = synthetic.run(
        tmp_path,
        synthetic.recording("1 1 2 " * 3),
        contrasts={"pairs": {"of": "b", "minus": "a", "paired": 2}},
        features={"sides": {"use": "sides"}},
    )
    assert results.features["value"].tolist() == [3]
