from __future__ import annotations

import io
import itertools

import mne
import numpy as np
import pytest
from scipy import stats

import erpkit
import synthetic
from erpkit_benchmark.bench.speed.literal_map import literal_maps, transform
from erpkit_mmr_tf import MmrTf
from erpkit_mmr_tf.density import cumulative
from erpkit_mmr_tf.permutation import maxima, null_maxima, p_value, standardized_map
from erpkit_mmr_tf.wavelets import Morlet
from simulated_bursts import burst, contrast, noise

TIMES = np.arange(-20, 81) / 100
LEAN = {"n_frequencies": 24, "permutations": 99}


def simulated(seed=0, count=60, times=TIMES, exponent=1.0):
    trials = noise(np.random.default_rng(seed), count, times, exponent)
    return trials, np.arange(count) < round(0.15 * count)


def values(measured):
    return {row.measure: row.value for row in measured.measurements}


@pytest.mark.parametrize(
    ("sfreq", "count", "baseline", "exponent"),
    [(100, 140, (-0.1, 0), 3), (500, 40, (-0.2, -0.15), 3), (128, 40, False, 1)],
)
def test_the_fast_maps_equal_the_literal_ones(sfreq, count, baseline, exponent):
    times = np.arange(round(-0.2 * sfreq), round(0.8 * sfreq)) / sfreq
    trials, deviant = simulated(1, count, times, exponent)
    trials[-1] *= 4
    feature = MmrTf(baseline=baseline, **LEAN)
    fast = feature.measure(contrast(trials, deviant, times)).arrays
    windows = [span and erpkit.window_slice(times, span) for span in (feature.window, baseline)]
    rng = feature.rng().spawn(2)[0]
    m, e, p, kept = literal_maps(trials, deviant, fast["frequencies"], sfreq, *windows, rng)
    assert not kept[-1]
    assert fast["n_kept"].tolist() == [[kept[deviant].sum(), kept[~deviant].sum()]]
    np.testing.assert_allclose(fast["probability"][0], p, rtol=0, atol=1e-8)
    np.testing.assert_allclose(fast["difference"][0], m, rtol=1e-6)  # Saved in single precision.
    np.testing.assert_allclose(fast["error"][0], e, rtol=1e-6)


def test_the_transform_is_mnes_morlet_transform():
    trial, frequencies = simulated(times=np.arange(400) / 100)[0][:1], np.array([5.0, 12, 30])
    morlet = Morlet(frequencies, 6, 100, 400, slice(0, 400), None)
    theirs = mne.time_frequency.tfr_array_morlet(trial[None], 100, frequencies, 6, zero_mean=False)
    ours = morlet.transform(morlet.spectra(trial)[0])
    # MNE's wavelets have an energy of 2, and end at 5 SD.
    np.testing.assert_allclose(ours * np.sqrt(2), theirs[0, 0], atol=1e-3)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("sfreq", [100, 500])
def test_the_standardized_map_and_its_thinned_maximum_equal_the_formula(paired, sfreq):
    trials, deviant = simulated()
    morlet = Morlet(np.geomspace(2, 33, 40), 6, sfreq, len(TIMES), slice(10, 91), slice(10, 21))
    tensor = np.stack(list(transform(trials, morlet.frequencies, sfreq)), axis=1)
    sides = [tensor] if paired else [tensor[deviant], tensor[~deviant]]
    difference = sides[0].mean(axis=0) - (0 if paired else sides[1].mean(axis=0))
    known = abs(difference) ** 2 / sum(side.var(axis=0, ddof=1) / len(side) for side in sides)
    spectra, labels = morlet.spectra(trials), None if paired else deviant
    np.testing.assert_allclose(standardized_map(morlet, spectra, labels), known[:, 10:91], 1e-8)
    found = null_maxima(morlet.thinned(spectra), labels, 19, np.random.default_rng(0))
    assert found[0] == pytest.approx(max(known[k, at].max() for k, at in morlet.thinned_grid))
    assert found[0] > 0.9 * known[:, 10:91].max()


def test_every_relabelling_gives_scipys_largest_welch_t():
    points = np.random.default_rng(0).normal(size=(10, 4)) + (np.arange(10) < 4)[:, None]
    labels = np.array([np.isin(range(10), c) for c in itertools.combinations(range(10), 4)])

    def largest(a, b, axis):
        return np.max(stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic ** 2, axis=-1)

    known = largest(*(np.array([points[m] for m in side]) for side in (labels, ~labels)), axis=1)
    found = maxima(points * np.exp(0.7j), labels, paired=False)
    np.testing.assert_allclose(found, known)
    assert p_value(found) == np.mean(known >= known[0])


def test_the_smoothed_distribution_is_near_the_true_one():
    sample, at = np.random.default_rng(0).gamma(2, size=20_000), np.linspace(-2, 30, 200)
    np.testing.assert_allclose(cumulative(sample, at), stats.gamma.cdf(at, 2), atol=0.01)
    assert cumulative(np.ones(5), np.array([0, 1])).tolist() == [0, 1]


def test_p_is_uniform_on_noise_while_the_map_is_high():
    feature, found = MmrTf(frequencies=(5, 20), n_frequencies=6, permutations=39), []
    for seed in range(60):
        trials, deviant = simulated(seed)
        with erpkit.scope(seed=seed):
            arrays = feature.measure(contrast(trials, deviant, TIMES)).arrays
        found.append([arrays["p_value"][0], arrays["probability"].mean()])
    p, level = np.transpose(found)
    assert np.sum(p <= 0.05) <= 8  # 99% of a binomial
    assert stats.kstest(p - 1 / 80, "uniform").pvalue > 0.01
    assert level.mean() > 0.6


@pytest.mark.parametrize(("frequency", "latency"), [(5, 0.25), (28, 0.45)])
def test_a_planted_burst_is_found_within_half_an_octave_and_50_ms(frequency, latency):
    trials, deviant = simulated(count=600)
    trials[deviant] += burst(TIMES, frequency, latency, 8)
    found = values(MmrTf(**LEAN).measure(contrast(trials, deviant, TIMES)))
    assert found["p_value"] == 0.01
    assert abs(np.log2(found["peak_frequency"] / frequency)) < 0.5
    assert found["peak_latency"] == pytest.approx(latency * 1000, abs=50)


def test_offsets_scale_and_other_channels_change_nothing():
    trials, deviant = simulated()
    alone = MmrTf(**LEAN).measure(contrast(trials, deviant, TIMES)).arrays
    moved = 3 * trials + 1000 * np.arange(60)[:, None]
    data = np.stack([simulated(1)[0], 0 * trials, moved, trials], axis=1)
    waveform = contrast(data, deviant, TIMES, ["Fz", "flat", "Cz", "bad"], ["bad"])
    measured = MmrTf(**LEAN).evaluate(waveform)
    assert measured.arrays["channels"].tolist() == ["Fz", "Cz"]
    for key in ("probability", "standardized", "p_value"):
        np.testing.assert_allclose(measured.arrays[key][1], alone[key][0], atol=1e-5)
    flat = [row for row in measured.measurements if row.channel == "flat"]
    assert [np.isnan(row.value) and "flat" in row.note for row in flat] == [True] * 3


def test_what_cannot_be_mapped_has_a_reason():
    trials, deviant = simulated()
    few = MmrTf().apply(contrast(trials, np.arange(60) < 4, TIMES))
    assert few["value"].isna().all()
    assert "has 4 and 56" in few["note"][0]
    waveform = contrast(trials, deviant, TIMES)
    assert "up to 33.3 Hz" in MmrTf(frequencies=(40, 80)).apply(waveform)["note"][0]
    with pytest.raises(erpkit.StudyError, match="baseline of mmr-tf"):
        MmrTf(baseline=(-0.5, 0)).apply(waveform)
    with pytest.raises(ValueError, match="lowest, highest"):
        MmrTf(frequencies=(30, 4))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    raw = synthetic.recording("1 1 2 " * 30, channels=["Cz"])
    wave = sum(burst(raw.times, 10, onset + 0.3, 30e-6) for onset in range(3, 91, 3))
    raw.apply_function(lambda signal: signal + wave)
    return synthetic.run(
        tmp_path_factory.mktemp("study"),
        raw,
        conditions={"standard": 1, "deviant": 2, "any": [1, 2]},
        contrasts={
            "mmr": "deviant - standard",
            "pairs": {"of": "deviant", "minus": "standard", "paired": 2},
            "overlap": "deviant - any",
        },
        epochs={"window": [-0.2, 0.8]},
        features={"tf": {"use": "mmr-tf", "n_frequencies": 32, "permutations": 199}},
    )


@pytest.mark.parametrize("waveform", ["mmr", "pairs"])
def test_a_study_finds_the_burst_in_paired_and_unpaired_contrasts(study, waveform):
    found = study.features.set_index(["waveform", "measure"])["value"][waveform]
    assert found["p_value"] == 0.005
    assert found["peak_frequency"] == pytest.approx(10, rel=0.3)
    assert found["peak_latency"] == pytest.approx(300, abs=50)


def test_sides_that_share_trials_get_no_p(study):
    row = study.features.set_index(["waveform", "measure"]).loc["overlap", "p_value"]
    assert np.isnan(row["value"])
    assert "twice" in row["note"]


def test_the_saved_cone_is_where_the_wavelets_reach_past_the_epoch(study):
    arrays = study.saved("tf")[0].arrays
    margin = np.minimum(arrays["times"] + 0.2, 0.8 - arrays["times"])
    np.testing.assert_array_equal(arrays["cone"], margin < 1.3505 / arrays["frequencies"][:, None])
    assert arrays["probability"].shape == (1, 28, 81)
    assert "dropped 4 of 32 frequencies" in synthetic.notes_of(study)


def test_a_subjects_figure_draws_the_saved_map_on_a_log_axis(study):
    (drawn,) = MmrTf().figures(study, "tf")
    axes = drawn.figure.axes[0]
    assert (drawn.subject, axes.get_yscale()) == ("01", "log")
    saved = study.saved("tf")[0].arrays["probability"][0]
    np.testing.assert_array_equal(axes.collections[0].get_array(), saved)
    drawn.figure.savefig(io.BytesIO(), dpi=30)


def test_a_study_with_no_contrast_is_refused(tmp_path):
    path = synthetic.write_study(
        tmp_path, features={"tf": {"use": "mmr-tf"}}, epochs={"window": [-0.2, 0.8]}
    )
    with pytest.raises(erpkit.StudyError, match="two sides of a contrast"):
        erpkit.load_study(path)


def test_the_real_visual_oddball_has_a_slow_late_difference(data, tmp_path):
    results = synthetic.run(
        tmp_path,
        data={"path": data / "visual-oddball" / "oddball-epo.fif"},
        conditions={"target": "target", "standard": "standard"},
        contrasts={"p3": "target - standard"},
        epochs={"window": None},
        features={"tf": {"use": "mmr-tf", "channels": ["Pz"], "window": [-0.1, 0.5], **LEAN}},
    )
    found = results.features.set_index("measure")["value"]
    assert found["p_value"] <= 0.05
    assert found["peak_frequency"] < 8
    assert 200 < found["peak_latency"] <= 500
