"""What a plugin may do: see when trials happened, repair and drop, count, and change the unit."""

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic
from synthetic import recording, trials

A = range(1, 13, 2)
RUNS = {"path": "data/sub-{subject}_run-{run}.fif"}
SEEN = []


class Look(erpkit.Preprocessor):
    name = "test-look"

    def apply(self, inst):
        SEEN.append(inst.events[:, 0].tolist())
        return inst.copy()


class Repair(erpkit.Preprocessor):
    name = "test-repair"
    rows: list[int] = [0]
    rebuilds: bool = False

    def apply(self, inst):
        out = inst.copy().apply_function(lambda x: x.clip(-1e-5, 1e-5)).drop(self.rows)
        if self.rebuilds:
            return mne.EpochsArray(out.get_data(), out.info, out.events, out.tmin, out.event_id)
        return out


class Backward(erpkit.Preprocessor):
    name = "test-backward"

    def apply(self, inst):
        return inst[::-1]


class Three(erpkit.Estimator):
    name = "test-three"
    counts: bool = True

    def estimate(self, epochs):
        evoked = epochs[:3].average()
        evoked.nave = 3 if self.counts else 1
        return evoked


def csd(inst):
    return mne.preprocessing.compute_current_source_density(inst, verbose="error")


class Undeclared(erpkit.LinearReference):
    name = "test-undeclared"

    def matrix(self, info, electrodes):
        return csd(mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")).data


class Matrix(Undeclared):
    name = "test-matrix"
    output_type = "csd"


class Csd(erpkit.Reference):
    name = "test-csd"

    def apply(self, inst, electrodes=None):
        return csd(inst)


class Recut(erpkit.Estimator):
    """Averages a condition again, from the continuous signal."""

    name = "test-recut"
    needs_continuous = True

    def estimate(self, epochs):
        lags, pieces, samples = np.rint(epochs.times * 100).astype(int), [], []
        for part in erpkit.continuous():
            zeros = part.conditions[erpkit.current().waveform]
            pieces += [part.raw.get_data(epochs.ch_names)[:, zero + lags] for zero in zeros]
            samples += list(zeros + part.offset)
            SEEN.append((len(part.raw.annotations), part.dropped.tolist()))
        assert samples == epochs.events[:, 0].tolist()
        mean = np.mean(pieces, axis=0)
        return mne.EvokedArray(mean, epochs.info, epochs.tmin, baseline=(None, 0))


class Each(erpkit.Feature):
    name = "test-each"

    def measure(self, waveform):
        epochs = waveform.trials
        values = self.signals(epochs)[0].data[:, -1]
        table = pd.DataFrame({"onset": epochs.metadata["onset"], "value": values, "subject": "x"})
        return erpkit.Measured([], single_trials=table)


@pytest.fixture(autouse=True)
def _methods(monkeypatch):
    methods = Look, Repair, Backward, Three, Undeclared, Matrix, Csd, Recut, Each
    synthetic.install(monkeypatch, *methods)
    SEEN.clear()


def test_epochs_have_the_samples_that_mne_gives_them(tmp_path):
    raw = recording([(1.3, 1), (2.07, 2), (5, 1)], first_samp=777)
    samples = mne.events_from_annotations(raw)[0][:, 0]
    synthetic.run(tmp_path, raw, pipeline={"transform": [Look.name]}, epochs={"shift": 0.02})
    assert SEEN.pop() == (samples + 2).tolist()


@pytest.mark.parametrize("stage", ["preprocess", "transform"])
@pytest.mark.parametrize("form", [lambda raw: raw, synthetic.epochs])
def test_samples_are_at_the_epochs_own_rate(tmp_path, stage, form):
    pipeline = {"preprocess": [], "transform": []} | {stage: [{"use": "resample", "rate": 50}]}
    pipeline["transform"] = [*pipeline["transform"], Look.name]
    synthetic.run(tmp_path, form(recording("1 2 1")), pipeline=pipeline)
    assert SEEN.pop() == [50, 100, 150]


def test_later_recordings_follow_the_earlier_and_a_repeat_takes_the_next_sample(tmp_path):
    synthetic.save(recording("1 2"), tmp_path, "sub-01_run-1")
    synthetic.save(recording([(1, 1), (1, 2), (2, 1)]), tmp_path, "sub-01_run-2")
    synthetic.run(tmp_path, data=RUNS, pipeline={"transform": [Look.name]})
    assert SEEN.pop() == [100, 200, 400, 401, 500]


@pytest.mark.parametrize("rebuilds", [False, True])
@pytest.mark.parametrize("stage", ["reject", "transform"])
def test_a_preprocessor_repairs_some_trials_and_drops_others(tmp_path, stage, rebuilds):
    raw, step = recording(), {"use": Repair.name, "rows": [0, 4, 5], "rebuilds": rebuilds}
    results = synthetic.run(tmp_path, raw, pipeline={stage: [step]})
    assert results.trials["dropped_by"].tolist() == ["test-repair:2", "test-repair:1"]
    known = trials(raw, [3, 7, 9, 11]).clip(-1e-5, 1e-5).mean(axis=0)
    known -= known[:, :11].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(results.evoked("01", "a").data, known, atol=1e-11)


def test_a_selector_after_a_repair_judges_the_repaired_trials(tmp_path):
    raw = recording()
    raw[0, 310] = 1e-3
    limit = {"use": "amplitude", "limit": 100}
    compare = {"reject": {"repaired": [Repair.name, limit], "plain": [limit]}}
    dropped = synthetic.run(tmp_path, raw, compare=compare).trials["dropped_by"]
    assert dropped.tolist() == ["test-repair:1", "", "amplitude:1", ""]


def test_a_preprocessor_may_drop_every_trial_but_not_reorder_them(tmp_path):
    step = {"use": Repair.name, "rows": list(range(12))}
    results = synthetic.run(tmp_path, recording(), pipeline={"reject": [step, Look.name]})
    assert results.trials["dropped_by"].tolist() == ["test-repair:6"] * 2
    with pytest.raises(erpkit.DataError, match="in order"):
        synthetic.run(tmp_path, pipeline={"transform": [Backward.name]})


@pytest.mark.parametrize(("counts", "n", "dropped"), [(True, 3, "test-three:3"), (False, 6, "")])
def test_an_estimators_nave_is_the_number_of_trials(tmp_path, counts, n, dropped):
    pipeline = {"estimator": {"use": Three.name, "counts": counts}}
    results = synthetic.run(tmp_path, recording(), pipeline=pipeline, epochs={"min_trials": 4})
    assert set(results.features["n_trials"]) == {n} == {results.evoked("01", "a").nave}
    assert set(results.waveforms["included"]) == {n >= 4}
    assert results.trials[["kept", "dropped_by"]].to_numpy().tolist() == [[n, dropped]] * 2


@pytest.mark.parametrize("reference", [Matrix.name, Csd.name])
@pytest.mark.parametrize("repairs", [False, True])
def test_a_laplacian_has_its_unit_and_rejection_judges_potentials(tmp_path, reference, repairs):
    raw = recording().set_montage("colin27_1005")
    raw[0, 310] = 1e-3
    raw[:, 510] = 1e-3  # The average reference removes this one.
    reject = [*[Look.name] * repairs, {"use": "amplitude", "limit": 100}]
    results = synthetic.run(tmp_path, raw, pipeline={"reference": reference, "reject": reject})
    assert results.trials["dropped_by"].tolist() == ["amplitude:1", ""]
    average = mne.EvokedArray(trials(raw, [1, 5, 7, 9, 11]).mean(axis=0), raw.info, -0.1)
    row = results.features.iloc[0]
    known = 1e3 * csd(average).get_data(["Cz"])[0, 20:41].mean()
    assert (row["value"], row["unit"]) == (pytest.approx(known, rel=1e-4), "mV/m2")
    assert "under the average reference" in synthetic.notes_of(results)
    assert not synthetic.warnings_of(results)


def test_a_laplacian_that_does_not_declare_its_unit_warns(tmp_path):
    results = synthetic.run(tmp_path, recording(), pipeline={"reference": Undeclared.name})
    assert 'output_type = "csd"' in synthetic.warnings_of(results)


def test_the_continuous_signal_gives_the_average_of_the_trials(tmp_path):
    for run in 1, 2:
        raw = recording("1 2 9 " * 4, seed=run, first_samp=50 * run)
        raw[0, 410] = 1e-3
        synthetic.save(raw, tmp_path, f"sub-01_run-{run}")
    pipeline = {
        "preprocess": [{"use": "filter", "high": 30}],
        "electrodes": ["Fp1", "Cz", "Pz"],
        "reject": [{"use": "amplitude", "limit": 100}],
    }
    compare = {"reference": ["average", "linked-mastoids"], "estimator": ["mean", Recut.name]}
    results = synthetic.run(
        tmp_path, data=RUNS, pipeline=pipeline, compare=compare, epochs={"shift": 0.02}
    )
    assert not results.failures
    values = results.features.groupby("estimator")["value"].apply(list)
    assert values["mean"] == pytest.approx(values[Recut.name], abs=1e-9)
    assert SEEN == [(12, [402])] * 8


@pytest.mark.parametrize(
    ("form", "transform", "cause"),
    [(synthetic.epochs, [], "holds epochs"), (lambda raw: raw, [Look.name], "does not change")],
)
def test_the_continuous_signal_is_refused_where_it_would_mislead(tmp_path, form, transform, cause):
    pipeline = {"estimator": Recut.name, "transform": transform}
    with pytest.raises(erpkit.StudyError, match=cause):
        synthetic.run(tmp_path, form(recording()), pipeline=pipeline)


def test_a_plugins_own_parameter_may_have_the_name_of_a_declaration(recwarn):
    class Mine(erpkit.Estimator):
        name = "test-mine"
        needs_continuous: int = 3

        def estimate(self, epochs):
            return epochs.average()

    assert Mine(needs_continuous=4).settings() == {"use": "test-mine", "needs_continuous": 4}
    assert not recwarn


def test_all_subjects_single_trials_make_one_table(tmp_path):
    raws = [recording(seed=seed) for seed in (0, 1)]
    feature = {"use": Each.name, "channels": ["Cz"], "waveforms": ["a"]}
    for _ in "computed", "cached":
        results = synthetic.run(tmp_path, *raws, features={"last": feature})
        table = pd.read_csv(results.folder / "single-trials/last.tsv", sep="\t")
        assert list(table) == ["subject", "waveform", "onset", "value", "event_subject"]
        known = [1e6 * trials(raw, A)[:, 4, -1] for raw in raws]
        np.testing.assert_allclose(table["value"], np.concatenate(known), rtol=1e-8)


def test_the_spectra_before_and_after_cleaning_are_scipys(tmp_path):
    from scipy.signal import periodogram

    raw = synthetic.recording()
    results = synthetic.run(tmp_path, raw, compare={"reference": ["average", "as-recorded"]})
    starts = np.linspace(0, raw.n_times - 200, 20).astype(int)
    recorded = np.array([raw.get_data(start=start, stop=start + 200) for start in starts])
    trials = synthetic.trials(raw, range(1, 13))
    for name, pieces in ("recorded", recorded), ("clean", trials - trials.mean(1, keepdims=True)):
        (saved,) = results.saved(f"spectrum.{name}")
        power = periodogram(pieces, 100, "hann")[1].mean(axis=0)
        count = len(saved.arrays["frequencies"])
        np.testing.assert_allclose(saved.arrays["power"], power[:, 1 : count + 1], rtol=1e-6)
