"""Whole studies on real recordings, against results from plain MNE and NumPy."""

import mne
import numpy as np
import pandas as pd
import pytest

import synthetic


def run(folder, path, channel, window, **tables):
    feature = {"use": "mean-amplitude", "channels": [channel], "window": window}
    tables = {"features": {"mean": feature}, "epochs": {"window": None}, **tables}
    results = synthetic.run(folder, data={"path": path}, **tables)
    assert not results.failures
    return results


def difference(first, second):
    return {"conditions": {first: first, second: second}, "contrasts": {"d": f"{first} - {second}"}}


def test_novelty_adults_give_every_reference_value_and_the_anova(tmp_path, data, expected):
    place = {"channels": ["Cz"], "window": [0.18, 0.32]}
    results = run(
        tmp_path,
        data / "novelty-adults/sub-{subject}-ave.fif",
        *("Cz", None),
        **difference("novel", "standard"),
        channels={"eog": ["IO1", "LO1", "LO2"]},
        epochs={"window": None, "baseline": [-0.2, 0]},
        compare={"reference": ["linked-mastoids", "average", "rest"]},
        features={
            "mean": {"use": "mean-amplitude", **place},
            "peak": {"use": "peak", "polarity": "positive", **place},
        },
        statistics={"anova": {"use": "rm-anova", "feature": "mean", "within": ["reference"]}},
    )
    known = pd.read_csv(expected / "novelty-adults.tsv", sep="\t", dtype={"subject": str})
    known = known.set_index(["subject", "reference"])
    ours = results.features.pivot(index=["subject", "reference"], columns="measure", values="value")
    assert len(ours) == len(known) == 96
    for column in known:
        measured = ours.loc[known.index, column.rpartition("_")[0]]
        np.testing.assert_allclose(measured, known[column], atol=1e-4, rtol=0)
    anova = results.statistics["anova"].iloc[0]
    assert (anova["df1"], anova["df2"], anova["n"]) == (2, 62, 32)
    assert anova["F"] == pytest.approx(147.830, abs=5e-4)
    sizes = anova[["epsilon", "eta_p2", "eta_g2"]].tolist()
    assert sizes == pytest.approx([0.5009, 0.8267, 0.2524], abs=5e-5)


def test_the_eeglab_tutorial_gives_its_known_amplitudes(tmp_path, data):
    results = run(
        tmp_path,
        data / "eeglab-tutorial/eeglab_data.set",
        *("Pz", [0.3, 0.5]),
        conditions={"square": "square"},
        epochs={"window": [-0.2, 0.8]},
        pipeline={"preprocess": [{"use": "filter", "low": 0.1, "high": 30}]},
        compare={"reference": ["average", "rest"]},
    )
    assert results.features["n_trials"].tolist() == [80, 80]
    assert results.features["value"].tolist() == pytest.approx([3.3049, 4.5188], abs=1e-4)


def test_vowel_mmn_gives_its_known_t_and_marks_its_nan_channels(tmp_path, data):
    results = run(
        tmp_path,
        data / "vowel-mmn/sub-{subject}-ave.fif",
        *("Fz", [0.19, 0.24]),
        **difference("deviant", "standard"),
        statistics={"t": {"use": "t-test"}},
    )
    test = results.statistics["t"].iloc[0]
    assert test[["mean", "t", "df"]].tolist() == pytest.approx([-2.556, -6.985, 26], abs=5e-4)
    bad = results.waveforms.query("waveform == 'd' and bad_channels != ''")
    assert {row.subject: set(row.bad_channels.split()) for row in bad.itertuples()} == {
        **{subject: {"PO4"} for subject in ("16", "17", "18")},
        "27": {"PO3", "PO4"},
    }


def test_the_visual_oddball_gives_its_known_amplitude(tmp_path, data):
    path = data / "visual-oddball/oddball-epo.fif"
    results = run(tmp_path, path, "Pz", [0.3, 0.45], **difference("target", "standard"))
    assert results.features["value"].item() == pytest.approx(4.8189, abs=1e-4)
    assert results.trials["kept"].tolist() == [106, 106]
    assert "SO1" in synthetic.warnings_of(results)


def test_a_meg_average_equals_mnes_with_its_projectors(tmp_path, data):
    path = data / "meg-auditory/auditory-ave.fif"
    known = mne.read_evokeds(path, verbose="error")[0].pick("meg", exclude="bads")
    results = run(
        tmp_path,
        path,
        *("", None),
        conditions={"tone": known.comment},
        features={"mean": {"use": "mean-amplitude"}},
    )
    rows = results.features.set_index("channel").loc[known.ch_names]
    assert set(rows["unit"]) == {"fT", "fT/cm"}
    assert set(rows["n_trials"]) == {known.nave}
    values = known.get_data(units={"mag": "fT", "grad": "fT/cm"}).mean(axis=1)
    np.testing.assert_allclose(rows["value"], values, atol=1e-3)
    (file,) = results.folder.rglob("*_ave.fif")
    saved = mne.read_evokeds(file, verbose="error")[0].pick(known.ch_names)
    np.testing.assert_allclose(saved.data, known.data, atol=1e-18)
    np.testing.assert_allclose(saved.times, known.times, atol=1e-7)


def test_lateral_averages_give_the_known_contra_less_ipsi(tmp_path, data):
    sides = {"right": (1, 4), "left": (2, 3)}
    contrasts = {name: {"weights": {f"c{n}": 0.5 for n in own}} for name, own in sides.items()}
    results = run(
        tmp_path,
        data / "lateral-averages/example{subject}-ave.fif",
        *("PO7/PO8", None),
        conditions={f"c{n}": f"condition_{n}" for n in range(1, 5)},
        contrasts=contrasts | {"n2pc": {"left": "left", "right": "right"}},
        epochs={"window": None, "baseline": [-0.2, 0]},
        features={
            "mean": {
                "use": "mean-amplitude",
                "waveforms": ["n2pc"],
                "channels": ["PO7/PO8"],
                "window": [0.2, 0.3],
            }
        },
        statistics={
            "t": {"use": "t-test"},
            "clusters": {
                "use": "cluster-test",
                "where": {"waveform": "n2pc"},
                "channels": ["PO7/PO8"],
            },
        },
    )
    assert results.features["value"].mean() == pytest.approx(-1.0212, abs=1e-4)
    assert results.statistics["t"]["t"].tolist() == pytest.approx([-3.775], abs=1e-3)
    assert results.statistics["clusters"]["p"].min() < 0.05
