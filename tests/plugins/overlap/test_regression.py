"""The estimator regression, against MNE's figures and planted responses."""

import mne
import numpy as np
import pytest

import erpkit
from erpkit_overlap import Regression

LAGS = np.arange(-20, 61)
TRUTH = {"a": 5 * np.exp(-(((LAGS - 30) / 9) ** 2)) + 1, "b": 3 * np.sin(LAGS / 7)}
PRESS = 8 * np.hanning(41)
RT = {"rt": (-0.2, 0.2)}


def recording(seed=0, delays=(15, 60), noise=0.0, spoil=False):
    """Simulate a and b in quick succession at 100 Hz, each with a press, in µV."""
    rng = np.random.default_rng(seed)
    onsets = 100 + np.cumsum(rng.integers(35, 110, 60))
    signal, names = rng.normal(0, noise, onsets[-1] + 200), ["a", "b"] * 30
    presses = onsets + rng.integers(*delays, 60)
    for onset, name, press in zip(onsets, names, presses, strict=True):
        signal[onset + LAGS] += TRUTH[name]
        signal[press - 20 : press + 21] += PRESS
    marks = mne.Annotations(np.r_[onsets, presses] / 100, 0, names + ["rt"] * 60)
    if spoil:
        signal[onsets[10] + 5] += 900
        # A break cuts the end off every response that is under way.
        join = onsets[30] + 10
        signal = np.r_[signal[:join], np.zeros(300)]
        marks = marks[marks.onset < join / 100]
        marks.append(join / 100, 0, erpkit.BREAK)
        signal[join - 30 : join] += 500
    raw = mne.io.RawArray(
        1e-6 * np.outer([1, -1], signal), mne.create_info(["Cz", "Pz"], 100, "eeg")
    )
    return raw.set_annotations(marks)


def study(folder, raws, more="", conditions='a = "a"\nb = "b"', baseline="[-0.1, 0]"):
    for name, raw in raws.items():
        raw.save(folder / f"{name}_raw.fif", fmt="double", overwrite=True)
    (folder / "study.toml").write_text(f"""
[data]
path = "{{subject}}_{{run}}_raw.fif"
[conditions]
{conditions}
[epochs]
window = [-0.2, 0.6]
baseline = {baseline}
[features.size]
use = "mean-amplitude"
channels = ["Cz"]
window = [0.2, 0.4]
{more}
""")
    return erpkit.run(erpkit.load_study(folder / "study.toml"))


def estimate(raw, name="a", events=RT, window=(-0.2, 0.6), take=slice(None), names="ab"):
    found, codes = mne.events_from_annotations(raw, {x: n + 1 for n, x in enumerate(names)})
    conditions = {x: found[found[:, 2] == codes[x], 0] - raw.first_samp for x in names}
    epochs = mne.Epochs(raw, found, codes[name], *window, preload=True)[take]
    item, notes = erpkit.Continuous(raw, conditions, np.zeros(0, dtype=int)), []
    with erpkit.scope(recordings=lambda: [item], waveform=name, notes=notes):
        return Regression(events=events).estimate(epochs), epochs.average(), str(notes)


ESTIMATOR = '{ use = "regression", events = { rt = [-0.2, 0.2] } }'


@pytest.mark.parametrize(("baseline", "part"), [("[-0.1, 0]", slice(10, 21)), ("false", None)])
def test_a_study_recovers_the_truth_despite_runs_artefacts_and_breaks(tmp_path, baseline, part):
    more = f'[pipeline]\nreject = [{{ use = "amplitude", limit = 200 }}]\nestimator = {ESTIMATOR}'
    raws = {"s1_1": recording(1, spoil=True), "s1_2": recording(2)}
    results = study(tmp_path, raws, more, baseline=baseline)
    for name, wave in TRUTH.items():
        truth = wave - (wave[part].mean() if part else 0)
        np.testing.assert_allclose(1e6 * results.evoked("s1", name).data[0], truth, atol=1e-4)


def test_it_is_compared_drawn_and_never_resampled_or_paired(tmp_path):
    more = f"""
[contrasts]
pairs = {{ of = "b", minus = "a", paired = 1 }}
[features.noise]
use = "quality"
resamples = 20
of = "size"
waveforms = ["a"]
[statistics.t]
use = "t-test"
feature = "size"
[compare]
estimator = {{ plain = "mean", fitted = {ESTIMATOR} }}
"""
    raws = {f"s{n}_1": recording(n, noise=1) for n in (1, 2)}
    results = study(tmp_path, raws, more)
    table = results.features
    unknown = table[(table["feature"] == "noise") | (table["waveform"] == "pairs")]
    assert unknown[unknown["estimator"] == "plain"]["value"].notna().any()
    assert unknown[unknown["estimator"] == "fitted"]["value"].isna().all(), unknown.to_string()
    again = study(tmp_path, {}, more)
    np.testing.assert_array_equal(again.features["value"], table["value"])
    (figure,) = Regression().figures(again, "regression")
    drawn = figure.data[figure.data["waveform"] == "a"]
    truth = np.abs(TRUTH["a"] - TRUTH["a"][10:21].mean())
    assert np.abs(drawn["corrected"].abs() - truth).max() < 0.7
    assert np.abs(drawn["plain"].abs() - truth).max() > 2


def test_conditions_that_share_trials_have_no_wave(tmp_path):
    more = f'[compare]\nestimator = {{ plain = "mean", fitted = {ESTIMATOR} }}'
    table = study(tmp_path, {"s1_1": recording()}, more, 'a = "a"\nall = ["a", "b"]').features
    fitted = table[table["estimator"] == "fitted"]
    assert fitted["value"].isna().all()
    assert fitted["note"].str.contains("share trials").all()


def test_a_fixed_delay_is_refused_and_a_nearly_fixed_one_warned_of():
    with pytest.raises(erpkit.NotMeasurable, match="timing cannot separate"):
        estimate(recording(delays=(30, 31)))
    assert "barely separates" in estimate(recording(delays=(30, 32)))[2]
    assert "barely separates" not in estimate(recording())[2]


def test_a_selection_of_trials_is_refused():
    with pytest.raises(erpkit.NotMeasurable, match="all 30 clean trials, and was given 20"):
        estimate(recording(), take=slice(20))


def test_a_misspelt_event_is_an_error():
    with pytest.raises(erpkit.DataError, match="no event 'tr'"):
        estimate(recording(), events={"tr": (0, 0.2)})


def test_an_offset_is_warned_of():
    raw = recording(noise=1).filter(0.5, None)
    assert "offset" not in estimate(raw)[2]
    assert "offset" in estimate(raw.apply_function(lambda x: x + 1e-3))[2]


@pytest.fixture(scope="module")
def tutorial(data):
    raw = mne.io.read_raw_eeglab(data / "eeglab-tutorial/eeglab_data.set", preload=True)
    return raw.drop_channels(["EOG1", "EOG2"]).filter(0.1, 30).set_eeg_reference()


def late_means(raw, events, channels):
    waves = estimate(raw, "square", events, (-0.2, 0.8), names=["square"])[:2]
    late = erpkit.window_slice(waves[0].times, (0.3, 0.5))
    return [1e6 * wave.get_data(channels)[:, late].mean(axis=1) for wave in waves]


@pytest.mark.parametrize(
    ("events", "means"),
    [({}, [3.3598, 8.9833, 7.6702]), ({"rt": (-0.5, 0.5)}, [3.3602, 10.4063, 10.9768])],
)
def test_the_tutorial_gives_the_means_of_mne(tutorial, events, means):
    np.testing.assert_allclose(
        late_means(tutorial, events, ["Pz", "Cz", "Fz"])[0], means, atol=1e-4
    )


def test_a_planted_overlap_is_removed(tutorial):
    signal, marks = np.zeros(tutorial.n_times), tutorial.annotations
    shapes = {
        "square": (np.arange(-26, 103), 5, 0.35, 0.08),
        "rt": (np.arange(-51, 52), 8, 0, 0.06),
    }
    for onset, label in zip(marks.onset, marks.description, strict=True):
        lags, height, centre, spread = shapes[label]
        wave = height * np.exp(-0.5 * ((lags / 128 - centre) / spread) ** 2)
        signal[round(onset * 128) + lags] += 1e-6 * wave
    raw = tutorial.copy().pick(["Pz"]).apply_function(lambda _: signal)
    means = late_means(raw, {"rt": (-0.5, 0.5)}, ["Pz"])
    np.testing.assert_allclose(np.ravel(means), [3.4936, 7.8323], atol=1e-4)
