from __future__ import annotations

import io

import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit_gabriel import GabrielHubs, GraphVariability, Random

HUBS = {"use": "gabriel-hubs", "channels": ["Cz"]}
SELECTORS = {"all": "all", "hubs": HUBS, "random": {"use": "random", "match": HUBS}}


def make(count=40, seed=0, types="eeg", edit=None):
    data = np.random.default_rng(seed).normal(size=(count, 3, 30)) + np.sin(np.arange(30) / 4)
    if edit:
        edit(data)
    info = mne.create_info(["Fz", "Cz", "Pz"], 100, types)
    return mne.EpochsArray(data * 1e-6, info, verbose="error")


def literal_snr(trials):
    noise = np.mean(((trials - trials.mean(0)) ** 2).sum(0) / (len(trials) - 1))
    return (np.mean(trials.mean(0) ** 2) - noise / len(trials)) / noise


def test_degrees_of_real_targets_equal_the_reference(data, expected):
    epochs = mne.read_epochs(data / "visual-oddball" / "oddball-epo.fif", verbose="error")
    graph = GabrielHubs(channels="Pz").network(epochs["target"])
    np.testing.assert_array_equal(
        [degree for _, degree in graph.degree], np.load(expected / "gabriel.npz")["degrees"]
    )


def test_a_study_keeps_63_of_the_real_targets(data, tmp_path):
    results = synthetic.run(
        tmp_path,
        data={"path": data / "visual-oddball" / "oddball-epo.fif"},
        conditions={"target": "target"},
        epochs={"window": None},
        pipeline={"select": {"use": "gabriel-hubs", "channels": ["Pz"]}},
    )
    assert results.trials[["kept", "dropped_by"]].values.tolist() == [[63, "gabriel-hubs:43"]]


@pytest.mark.parametrize("seed", range(4))
def test_auto_takes_the_degree_with_the_best_snr(seed):
    epochs = make(seed=seed)
    masks = [GabrielHubs(channels="Cz", degree=k).select(epochs) for k in (1, 2, 3, 4)]
    best = max(masks, key=lambda mask: literal_snr(epochs.get_data()[mask, 1]))
    np.testing.assert_array_equal(GabrielHubs(channels="Cz", degree="auto").select(epochs), best)


def test_hubs_use_only_the_window_and_good_channels_in_any_order():
    epochs = make()
    plain = epochs.copy().pick(["Pz", "Fz"]).crop(0.05, 0.2)
    epochs.info["bads"] = ["Cz"]
    found = GabrielHubs(window=(0.05, 0.2)).select(epochs)
    np.testing.assert_array_equal(found, GabrielHubs().select(plain[::-1])[::-1])
    with pytest.warns(UserWarning, match="without Cz"):
        GabrielHubs(channels=["Cz", "Pz"]).select(epochs)
    with pytest.raises(erpkit.NotMeasurable, match="cannot be found on Cz"):
        GabrielHubs(channels="Cz").select(epochs)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_fewer_than_four_trials_have_no_hub_of_degree_four(count):
    assert not GabrielHubs().select(make(count)).any()
    assert GabrielHubs(degree="auto").select(make(count)).sum() == (count if count > 1 else 0)


def test_channels_that_cancel_are_not_mined_for_their_rounding_errors():
    epochs = make().set_eeg_reference(verbose="error")
    with pytest.raises(erpkit.NotMeasurable, match="average reference"):
        GabrielHubs().select(epochs)
    rows = GraphVariability(pool=True).apply(epochs).set_index("measure").drop("n_hubs")
    assert rows["value"].isna().all()
    assert rows["note"].str.contains("cancel").all()


def test_flat_and_missing_trials_and_mixed_units_are_named():
    with pytest.warns(UserWarning, match="2 of 40 trials are flat"):
        GabrielHubs().select(make(edit=lambda data: data[:2].fill(1)))
    with pytest.raises(erpkit.NotMeasurable, match="every trial is flat"):
        GabrielHubs().select(make(edit=lambda data: data.fill(0)))
    with pytest.raises(erpkit.NotMeasurable, match="missing samples"):
        GabrielHubs().select(make(edit=lambda data: data[0, 0, :1].fill(np.nan)))
    with pytest.raises(erpkit.StudyError, match="one type"):
        GabrielHubs().select(make(types=["eeg", "mag", "mag"]))


def test_a_bootstrap_sample_has_about_the_usual_share_of_hubs():
    rng, waveform = (
        np.random.default_rng(0),
        erpkit.Waveform.from_mne(make(100), selector=GabrielHubs()),
    )
    shares = [
        waveform.resample(lambda n: rng.integers(n, size=n), number).selected.mean()
        for number in range(10)
    ]
    assert np.mean(shares) == pytest.approx(waveform.selected.mean(), abs=0.1)


def test_random_keeps_its_share_and_favours_no_trial():
    epochs, masks = make(10), []
    for seed in [*range(300), 0]:
        with erpkit.scope(seed=seed):
            masks.append(Random(fraction=0.25).select(epochs))
    assert set(np.sum(masks, axis=1)) == {3}
    np.testing.assert_allclose(np.mean(masks, axis=0), 0.3, atol=0.09)
    np.testing.assert_array_equal(masks[0], masks[-1])


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        (Random, {}, "exactly one"),
        (Random, {"fraction": 0.5, "match": "all"}, "exactly one"),
        (Random, {"fraction": 50}, "write 0.5"),
        (GabrielHubs, {"degree": 0}, "whole number"),
        (GabrielHubs, {"degree": True}, "whole number"),
    ],
)
def test_wrong_settings_are_refused(method, settings, message):
    with pytest.raises(ValueError, match=message):
        method(**settings)


def test_variability_takes_its_hubs_from_the_selector():
    epochs, selector = make(), Random(fraction=0.5)
    waveform = erpkit.Waveform.from_mne(epochs, selector=selector)
    rows = GraphVariability(channels="Pz", window=(0, 0.2)).apply(waveform)
    values, trials = rows.set_index("measure")["value"], epochs.get_data()[:, 2, :21]
    assert values["n_hubs"] == 20
    assert values["hub_snr"] == pytest.approx(literal_snr(trials[waveform.selected]))
    assert values["all_snr"] == pytest.approx(literal_snr(trials))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    raw = synthetic.recording("1 " * 30)
    compare = {
        "select": SELECTORS,
        "estimator": ["mean", "median"],
        "reference": ["average", "linked-mastoids"],
    }
    features = {"graph": {"use": "graph-variability", "channels": ["Cz"]}}
    folder = tmp_path_factory.mktemp("hubs")
    return raw, synthetic.run(folder, raw, conditions={"a": 1}, compare=compare, features=features)


def test_selectors_combine_with_estimators_and_references(compared):
    raw, results = compared
    trials = synthetic.trials(raw, range(1, 31))
    assert len(results.variants) == 12
    for variant in results.variants:
        sources = slice(None) if variant.labels["reference"] == "average" else slice(-2, None)
        cz = trials[:, [4]] - trials[:, sources].mean(axis=1, keepdims=True)
        epochs = mne.EpochsArray(cz, mne.create_info(["Cz"], 100, "eeg"), verbose="error")
        mask = GabrielHubs().select(epochs) | (variant.labels["select"] == "all")
        assert results.rows(results.trials, variant)["kept"].item() == mask.sum()
        if variant.labels["select"] != "random":
            wanted = getattr(np, variant.labels["estimator"])(cz[mask], axis=0)
            found = results.evoked("01", "a", variant).get_data("Cz")
            np.testing.assert_allclose(found, wanted, atol=1e-11)
    assert results.features["value"].notna().all()


def test_the_figure_draws_the_hubs_that_were_averaged(compared):
    _, results = compared
    first, _ = GabrielHubs().figures(results, "gabriel-hubs")
    first.figure.savefig(io.BytesIO(), format="svg")
    labels = {"reference": "average", "select": "hubs", "estimator": "mean"}
    evoked = results.evoked("01", "a", next(v for v in results.variants if v.labels == labels))
    drawn = first.data.groupby("series")["y"]
    np.testing.assert_allclose(drawn.get_group("hub_average"), evoked.data[4] * 1e6, atol=1e-5)
    assert drawn.size()["hub"] == evoked.nave


@pytest.mark.parametrize("selector", ["hubs", "random"])
def test_given_averages_a_selector_says_that_it_needs_trials(tmp_path, selector):
    averages = synthetic.averages(synthetic.recording())
    with pytest.raises(erpkit.ErpkitError, match="needs trials"):
        synthetic.run(tmp_path, averages, pipeline={"select": SELECTORS[selector]})


def test_an_snr_of_trials_that_overlap_says_that_it_is_too_high():
    whole = erpkit.Waveform.from_mne(synthetic.epochs(synthetic.recording()))
    repeated = whole.resample(lambda n: np.arange(n) // 2, 0)
    for waveform, flagged in (whole, []), (repeated, ["hub_snr", "all_snr"]):
        rows = GraphVariability(channels=["Cz"]).apply(waveform)
        assert list(rows.measure[rows.note.str.contains("too high")]) == flagged
