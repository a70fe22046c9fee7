"""Every installed selector with every installed estimator."""

from __future__ import annotations

import numpy as np
import pytest

import erpkit
import synthetic

CHANNELS = ("Fz", "Cz", "Pz", "M1", "M2")
EPOCHS = {"window": (-0.2, 0.8)}


def examples(kind):
    return {m.name: {"use": m.name, **m.example} for m in erpkit.installed_methods(kind)}


def recording():
    """Return noise, with a negative and a positive wave after each of 16 events."""
    raw = synthetic.recording("1 " * 16, CHANNELS)
    wave = 2e-5 * np.sin(2 * np.pi * 2.5 * raw.times) * -((raw.times % 1) < 0.4).astype(float)
    return raw.apply_function(lambda signal: signal + wave, picks=["Fz", "Cz", "Pz"])


def test_any_selector_combines_with_any_estimator_and_reference(tmp_path):
    selectors, estimators = examples("selector"), examples("estimator")
    assert {"gabriel-hubs", "random"} <= set(selectors)
    assert {"pca", "svd", "mlr", "mlrd", "robust", "woody"} <= set(estimators)
    del estimators["regression"]  # It fits the continuous signal, and takes no selection.
    references = ["average", "linked-mastoids"]
    compare = {"reference": references, "select": selectors, "estimator": estimators}
    results = synthetic.run(
        tmp_path, recording(), conditions={"a": 1}, epochs=EPOCHS, compare=compare
    )
    table = results.features.set_index(list(compare))
    assert not results.failures
    assert table.index.is_unique
    assert len(table) == 2 * len(selectors) * len(estimators)
    assert table["value"].notna().all()
    # The estimator gets the selector's trials, and has no say in them.
    assert (table.groupby(["reference", "select"])["n_trials"].nunique() == 1).all()
    assert table.query("select == 'random'")["n_trials"].max() < 16
    trials = synthetic.trials(recording(), range(1, 17), EPOCHS["window"])
    median = np.median(trials[:, 1] - trials[:, 3:].mean(axis=1), axis=0)[30:51].mean()
    assert table["value"]["linked-mastoids", "all", "median"] == pytest.approx(1e6 * median, 1e-4)


@pytest.mark.parametrize(("stage", "kind"), [("select", "selector"), ("estimator", "estimator")])
def test_given_averages_each_says_that_it_needs_trials(tmp_path, stage, kind):
    synthetic.save(synthetic.averages(recording(), EPOCHS["window"]), tmp_path)
    for name, method in examples(kind).items():
        if name not in ("all", "mean"):
            with pytest.raises(erpkit.ErpkitError, match=f"{name} needs .*trials"):
                synthetic.run(
                    tmp_path, conditions={"a": 1}, epochs=EPOCHS, pipeline={stage: method}
                )
