from __future__ import annotations

import tomllib

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, periodogram
from scipy.sparse.csgraph import floyd_warshall
from scipy.spatial.distance import pdist, squareform

import erpkit
import synthetic
from erpkit_gabriel.distance import correlation_distances, embed
from erpkit_recipes.recipes import Mining


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mining")
    Mining(subjects=1, deviants=2, trials=16, noise=0.05).simulate(folder)
    return folder


def narrowed(folder, name, **levels):
    """Run a study file with only these levels of its compared stages, to save time."""
    study = erpkit.load_study(folder / name)
    kept = {
        stage: {label: getattr(study.compare, stage)[label] for label in labels}
        for stage, labels in levels.items()
    }
    study = study.model_copy(update={"compare": study.compare.model_copy(update=kept)})
    return erpkit.run(study, folder / name.removesuffix(".toml"), report=False)


@pytest.fixture(scope="module")
def results(folder):
    return narrowed(folder, "study.toml", electrodes=["Fz"], estimator=["mean"])


def test_two_standards_precede_every_deviant(folder):
    (file,) = folder.glob("bids/sub-01/eeg/*_events.tsv")
    kinds = pd.read_csv(file, sep="\t")["trial_type"].to_numpy().reshape(-1, 3)
    assert (kinds[:, :2] == "standard").all()
    assert list(np.unique(kinds[:, 2], return_counts=True)[1]) == [16, 16]


def test_all_trials_recover_the_true_difference_waves_and_latencies(folder, results):
    for name in results.study.contrasts:
        true = mne.read_evokeds(folder / "truth" / "sub-01_ave.fif", name, verbose="error")
        fz, left, right = true.get_data(["Fz", "M1", "M2"])
        found = results.evoked("01", name, results.variants[0]).data[0]
        # The high-pass takes a little from a wave of 5 µV.
        np.testing.assert_allclose(found, fz - (left + right) / 2, atol=0.3e-6)
    truth = pd.read_csv(folder / "truth" / "features.tsv", sep="\t")
    both = results.features.merge(truth, on=["waveform", "measure", "channel"])
    both = both.query("select == 'all' and measure == 'peak_latency'")
    assert len(both) == 2
    assert (both.value_x - both.value_y).abs().max() < 1000 / 128 + 0.01


def test_the_random_control_keeps_as_many_pairs_as_the_hubs(results):
    counts = results.waveforms.pivot(index="waveform", columns="select", values="n_trials")
    counts = counts.loc[list(results.study.contrasts)]
    assert list(counts["random"]) == list(counts["hubs"])
    assert (counts["hubs"] < counts["all"]).all()
    assert set(counts["all"]) == {16}


def test_the_search_has_the_papers_24_settings_on_deviants_and_paired_standards(folder):
    compared = erpkit.load_study(folder / "search.toml").compared
    assert [len(compared[stage]) for stage in ("preprocess", "select", "electrodes")] == [6, 4, 3]
    levels = {"preprocess": ["iir1"], "select": ["degree1", "degree3"], "electrodes": ["Fz", "Cz"]}
    results = narrowed(folder, "search.toml", **levels)
    assert set(results.trials["found"]) == {16}
    assert list(results.statistics["best"]["n_cells"]) == [4 * 2]


def test_the_curve_runs_over_the_papers_shares_of_the_trials(folder):
    shares = erpkit.load_study(folder / "shares.toml").compare.reject
    assert [chain[0].fraction for chain in shares.values()] == [n / 20 for n in range(4, 21)]


def fitted(folder, channels=None, **changes):
    outline = {
        "events": {"standard": 1, "deviant": 2},
        "counts": {"standard": 256, "deviant": 128},
        "standard": "standard",
        "channels": dict.fromkeys(channels or erpkit.montage_positions("biosemi64"), "eeg"),
        "mastoids": ("M1", "M2"),
        "sfreq": 512,
        "span": (0, 600),
        "n_subjects": 42,
    }
    with erpkit.scope(notes=(notes := [])):
        text = Mining().study_text(erpkit.Outline(**outline | changes))
    (folder / "study.toml").write_text(f'[data]\npath = "data"\n{text}', "utf-8")
    erpkit.load_study(folder / "study.toml")
    return tomllib.loads(text), " ".join(note.text for note in notes)


def test_data_like_the_papers_gets_all_its_settings_and_no_warning(tmp_path):
    study, warnings = fitted(tmp_path)
    assert not warnings
    assert study["contrasts"] == {
        "mmn_deviant": {"of": "deviant", "minus": "standard", "paired": 2}
    }
    assert study["compare"]["electrodes"] == {"Fz": ["Fz"], "FCz": ["FCz"], "Cz": ["Cz"]}
    assert study["pipeline"]["preprocess"][0] == {
        "use": "filter",
        "low": 0.5,
        "high": 45,
        "length": 4,
    }
    assert study["pipeline"]["preprocess"][1:] == [{"use": "ica", "muscle": True}]
    assert study["features"]["graph"]["waveforms"] == ["before_deviant", "mmn_deviant"]


@pytest.mark.parametrize(
    ("change", "departure"),
    [
        ({"counts": {"standard": 128, "deviant": 128}}, "under two standards"),
        ({"kind": "epochs", "span": (0, 0.25)}, "may be out of order"),
        ({"channels": ["AF7", "AF8", "TP9", "TP10"], "mastoids": ()}, "AF7 and AF8 can stand in"),
        ({"channels": ["Fz", "Pz"], "mastoids": ()}, "only Fz"),
        ({"standard": "", "swing": 1000}, "rejection is off"),
        ({"sfreq": 64}, "too low for ICA to find muscle"),
    ],
)
def test_other_data_gets_a_valid_study_and_is_told_what_differs(tmp_path, change, departure):
    assert departure in fitted(tmp_path, **change)[1]


def test_averages_are_refused(tmp_path):
    with pytest.raises(erpkit.DataError, match="chooses among trials"):
        fitted(tmp_path, kind="averages")


def test_power_snr_and_efficiency_equal_their_formulas_on_the_paired_standards(folder):
    results = narrowed(folder, "power.toml", electrodes=["Fz"], select=["all"])
    (file,) = folder.glob("bids/sub-01/eeg/*.vhdr")
    raw = mne.io.read_raw_brainvision(file, preload=True, verbose="error")
    raw = results.study.pipeline.preprocess[0].apply(raw)
    fz, left, right = 1e6 * raw.get_data(["Fz", "M1", "M2"])
    events = pd.read_csv(next(file.parent.glob("*_events.tsv")), sep="\t")
    cut = (fz - (left + right) / 2)[events["sample"].to_numpy()[:, None] + np.arange(-13, 52)]
    cut = (cut - cut[:, :14].mean(axis=1, keepdims=True))[:, 13:]
    at = np.flatnonzero(events["trial_type"] == "direction_left")
    standards = (cut[at - 1] + cut[at - 2]) / 2

    def found(statistic, waveform, measure):
        table = results.statistics[statistic].set_index(["waveform", "measure"])
        return table["mean"][waveform, measure]

    for name, trials in ("before", standards), ("mmn", cut[at] - standards):
        name += "_direction_left"
        average, noise = trials.mean(axis=0), trials.var(axis=0, ddof=1).mean()
        snr = (np.mean(average**2) - noise / len(trials)) / noise
        assert found("snr", name, "hub_snr") == pytest.approx(snr, rel=1e-3)
        hertz, density = periodogram(average, 128, "hann", nfft=2**16)
        theta = density[(hertz >= 4) & (hertz < 8)].sum() * hertz[1]
        assert found("power_by_band", name, "theta") == pytest.approx(theta, rel=0.03)
        distances = pdist(embed(correlation_distances(trials)))
        paths = squareform(floyd_warshall(squareform(distances.max() / distances)), checks=False)
        efficiency = found("efficiency", name, "global_efficiency")
        assert efficiency == pytest.approx(np.mean(1 / paths), rel=1e-3)
    assert len(results.statistics["power_by_band"]) == 7 * 3 * 2


def test_inits_study_resamples_removes_muscle_and_drops_a_brief_saturation(tmp_path):
    rng, names = np.random.default_rng(0), [*erpkit.montage_positions("biosemi16"), "M1", "M2"]
    marks = list(zip(3 + np.arange(120) / 2, "112" * 40, strict=True))
    raw = synthetic.recording(marks, names, sfreq=1024)
    sources = lfilter([1], [1, -0.99], rng.laplace(size=(len(names), raw.n_times)))
    sources *= np.repeat(rng.lognormal(0, 0.5, (len(names), 200)), 512, axis=1)[:, : raw.n_times]
    data = 5e-8 * rng.normal(size=(len(names), len(names))) @ sources
    bursts = np.repeat(rng.lognormal(0, 0.5, 200), 512)[: raw.n_times]
    data[names.index("Fz")] += 2e-4 * bursts * np.diff(rng.normal(size=raw.n_times + 1))
    data[names.index("Cz"), 34 * 1024 + 100 : 34 * 1024 + 202] = 5e-4
    raw[:, :] = data
    synthetic.save(raw, tmp_path)
    counts = {"standard": 80, "deviant": 40}
    fitted(tmp_path, names, sfreq=1024, span=(0, 63), counts=counts)
    file = tmp_path / "study.toml"
    file.write_text(file.read_text("utf-8").replace('"data"', '"data/sub-{subject}.fif"'), "utf-8")
    results = narrowed(tmp_path, "study.toml", estimator=["mean"], select=["all"])
    assert not results.failures
    assert results.evoked("01", "mmn_deviant", results.variants[0]).info["sfreq"] == 512
    kept = results.waveforms.query("waveform == 'deviant'").set_index("electrodes")["n_trials"]
    assert dict(kept) == {"Fz": 40, "Cz": 39}
    gamma = results.statistics["power_by_band"].query("measure == 'gamma'")
    gamma = gamma.groupby("electrodes")["mean"].sum()
    assert gamma["Fz"] < 3 * gamma["Cz"]
    assert "muscle" in synthetic.notes_of(results)
