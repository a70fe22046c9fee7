"""Reading in blocks, shared transforms, kept fits and the quick writer give the plain results."""

import os
from collections import Counter

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic
from erpkit.data import spectra
from erpkit.data.trials import Trials
from erpkit.engine import shortcuts, start
from erpkit.results.average_writer import ToWrite, fif_bytes
from erpkit_cleaning import Filter
from synthetic import recording

CALLS = Counter()


class Halve(erpkit.Preprocessor, erpkit.ReadsInBlocks):
    """Keeps every other sample of the first 100 s, so it never reads the end."""

    name = "test-halve"

    def apply(self, inst):
        CALLS["plain"] += 1
        return self._made(inst, inst.get_data(stop=10_000))

    def apply_in_blocks(self, recording):
        CALLS["blocks"] += 1
        blocks = [recording.read(first, first + 2000) for first in range(0, 10_000, 2000)]
        return self._made(recording.header, np.hstack(blocks))

    def _made(self, raw, data):
        erpkit.note("Halved.")
        self.keep(size=data.shape)
        info = mne.create_info(raw.ch_names, 50, raw.get_channel_types())
        info["bads"] = raw.info["bads"]
        marks = raw.annotations
        new = mne.Annotations(marks.onset - raw.first_time, marks.duration, marks.description)
        return mne.io.RawArray(data[:, ::2], info).set_annotations(new, emit_warning=False)


class Centre(erpkit.Preprocessor, erpkit.Fits):
    name = "test-centre"
    gain: float = 1

    def apply(self, inst):
        return self.apply_fitted(inst.copy(), self.fit(inst))

    def for_fitting(self):
        return Centre()

    def fit(self, inst):
        CALLS["fit"] += 1
        erpkit.note("Fitted.")
        return {"spread": inst.get_data().std()}

    def apply_fitted(self, inst, fitted):
        return inst.apply_function(lambda x: self.gain * 1e-5 * x / fitted["spread"])


@pytest.fixture(autouse=True)
def _methods(monkeypatch):
    synthetic.install(monkeypatch, Halve, Centre)
    CALLS.clear()


def long_recording(fault=""):
    marks = [(at, 1 + at % 2) for at in range(1, 120)]
    breaks = {"break": [(60.5, "boundary")], "short": [(3.5, "boundary")]}
    raw = recording(marks + breaks.get(fault, []), first_samp=300)
    raw.apply_function(lambda x: x + 0.02 + 1e-3 * np.sin(raw.times / 30))
    if fault == "flat":
        raw[2, :] = 0
    if fault == "nan":
        raw[2, 11_500] = np.nan
    if fault == "unit":
        raw.apply_function(lambda x: x * 1000)
    return raw


def both_ways(tmp_path, monkeypatch, raw, **tables):
    path = synthetic.write_study(tmp_path, raw, **tables)
    quick = erpkit.run(path, report=False, cache=False)
    with monkeypatch.context() as patch:
        patch.setattr(shortcuts, "quicker", lambda work: work)
        plain = erpkit.run(path, tmp_path / "plain", report=False, cache=False)
    assert (quick.notes, quick.failures) == (plain.notes, [])
    assert quick.trials.equals(plain.trials) and quick.waveforms.equals(plain.waveforms)
    return quick, plain


def gap(quick, plain):
    return (quick.features["value"] - plain.features["value"]).abs().max()


CHANNELS = {"recorded_reference": "FCz", "bipolar": {"HEOG": ["C3", "C4"]}, "drop": ["Oz"]}
EVERYWHERE = {"features": {"peak": {"use": "peak", "polarity": "positive"}}}


@pytest.mark.parametrize("fault", ["", "flat", "nan", "unit"])
def test_a_recording_read_in_blocks_is_screened_as_a_loaded_one(tmp_path, monkeypatch, fault):
    quick, plain = both_ways(
        tmp_path,
        monkeypatch,
        long_recording(fault),
        channels=CHANNELS,
        pipeline={"preprocess": [Halve.name], "reference": "average"},
        subjects={"01": {"bad_spans": [[5, 6]]}},
        **EVERYWHERE,
    )
    assert gap(quick, plain) == 0
    assert {"blocks": 1, "plain": 1 + (fault == "nan")} == CALLS
    assert len(quick.saved(Halve.name)) == 1


@pytest.mark.parametrize(
    ("fault", "before"),
    [("", []), ("", [Centre.name]), ("break", []), ("short", []), ("flat", []), ("nan", [])],
)
def test_filters_that_share_a_transform_equal_the_plain_filter(
    tmp_path, monkeypatch, fault, before
):
    transform, plain_filter = spectra.Spectra.of, Filter.apply_in_place
    monkeypatch.setattr(spectra.Spectra, "of", lambda *x: CALLS.update(["of"]) or transform(*x))
    monkeypatch.setattr(
        Filter, "apply_in_place", lambda *x: CALLS.update(["f"]) or plain_filter(*x)
    )
    steps = [*before, {"use": "filter", "low": {"choice": "low"}, "high": {"choice": "high"}}]
    quick, plain = both_ways(
        tmp_path,
        monkeypatch,
        long_recording(fault),
        channels=CHANNELS,
        pipeline={"preprocess": steps, "reference": "average"},
        compare={"low": [0.1, 1], "high": [20, False]},
        **EVERYWHERE,
    )
    assert gap(quick, plain) < 1e-8
    assert (CALLS["of"], CALLS["f"]) == {"short": (0, 8), "nan": (1, 8)}.get(fault, (1, 4))
    assert quick.evoked("01", "a", quick.variants[0]).info["highpass"] == pytest.approx(0.1)


def filtered_from_spectra(raw, taps):
    shared = spectra.Spectra.of(erpkit.Blocks.of(raw), 1700)
    return shared.pieces(taps, np.array([0]), raw.n_times)[0]


@pytest.mark.parametrize(("spike", "dtype"), [(0, np.float32), (1.0, np.float64)])
def test_single_precision_is_used_only_where_it_keeps_1e_5_uv(monkeypatch, spike, dtype):
    monkeypatch.setattr(spectra, "SINGLE_FROM", 0)
    raw = long_recording()
    raw[0, 5000] = raw[0, 5000][0] + spike
    taps = Filter(low=0.1, high=30).kernel(raw.copy())
    ours = filtered_from_spectra(raw, taps)
    assert ours.dtype == dtype
    known = raw.filter(0.1, 30, verbose="error").get_data()
    assert np.abs(ours - known).max() < (1e-10 if dtype == np.float32 else 1e-14)
    assert np.abs(ours - known).std() < 1e-11


def test_meg_is_never_held_in_single_precision(monkeypatch):
    monkeypatch.setattr(spectra, "SINGLE_FROM", 0)
    raw = long_recording()
    raw.set_channel_types({raw.ch_names[0]: "mag"}, on_unit_change="ignore")
    taps = Filter(low=0.1, high=30).kernel(raw.copy())
    assert filtered_from_spectra(raw, taps).dtype == np.float64


def test_a_study_in_single_precision_keeps_its_trials_and_values(tmp_path, monkeypatch):
    monkeypatch.setattr(spectra, "SINGLE_FROM", 0)
    pipeline = {
        "preprocess": {"use": "filter", "low": 0.1, "high": 30},
        "reject": {"use": "amplitude", "limit": 30},
    }
    compare = {"reference": ["average", "rest"], "estimator": ["mean", "median"]}
    quick, plain = both_ways(
        tmp_path, monkeypatch, long_recording(), pipeline=pipeline, compare=compare, **EVERYWHERE
    )
    assert 0 < gap(quick, plain) < 1e-4
    assert quick.trials["dropped_by"].str.contains("amplitude").all()


@pytest.mark.parametrize("junk", [0, 1e3])
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_mean_from_shared_sums_is_the_mean(dtype, junk):
    data = np.random.default_rng(0).normal(0, 1e-5, (200, 3, 20)).astype(dtype)
    data[0, 1, 5] += junk
    table = pd.DataFrame({"event": ["a", "a", "a", "b"] * 50})
    trials = Trials.of(data, table, mne.create_info(3, 100, "eeg"), np.arange(20) / 100)
    for rows in np.arange(1, 200), np.arange(7, 190), np.arange(3, 200, 4), [5, 5, 9]:
        known = data[rows].mean(axis=0, dtype=float)
        np.testing.assert_allclose(trials.take(rows).mean(), known, rtol=0, atol=2e-12)


def test_a_fit_is_kept_when_the_trials_are_not(tmp_path, monkeypatch):
    monkeypatch.setattr(erpkit, "_IMPORTED", np.inf)
    monkeypatch.setattr(start, "_room_for_trials", lambda *_: 0)
    first = synthetic.run(tmp_path, recording(), pipeline={"preprocess": Centre.name})
    second = synthetic.run(tmp_path, pipeline={"preprocess": {"use": Centre.name, "gain": 2}})
    assert CALLS == {"fit": 1} and first.notes == second.notes
    np.testing.assert_allclose(second.features["value"], 2 * first.features["value"])
    assert not list(tmp_path.glob("results/.erpkit/cache/trials/*"))


def test_trials_are_kept_only_while_all_their_sets_are_small_beside_the_data(tmp_path, monkeypatch):
    monkeypatch.setattr(start, "_LEAST_ROOM", 0)
    pipeline = {"preprocess": {"use": "filter", "high": {"choice": "high"}}}
    for edges, kept in ([20, 30], 2), ([10, 15, 25, 35, 40, 45], 0):
        folder = tmp_path / str(kept)
        synthetic.run(folder, recording("1 2 " * 30), pipeline=pipeline, compare={"high": edges})
        assert len(list(folder.glob("results/.erpkit/cache/trials/*"))) == kept


def test_a_cache_with_no_room_says_so(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "ERPKIT_CACHE_GB", "1e-6")
    said = synthetic.warnings_of(synthetic.run(tmp_path, recording()))
    assert "no room for the trials" in said and "no room for all" in said


@pytest.mark.parametrize("source", ["simulated", "meg"])
def test_the_quick_writer_writes_the_bytes_that_mne_does(tmp_path, request, source):
    first = synthetic.averages(recording())[0]
    if source == "meg":
        path = request.getfixturevalue("data") / "meg-auditory/auditory-ave.fif"
        first = mne.read_evokeds(path, 0, proj=False, verbose="error")
    ours = [ToWrite(name, n, n * first.data) for n, name in enumerate(["a", "längre namn"], 2)]
    theirs = [mne.EvokedArray(x.data, first.info, first.tmin, x.name, x.nave) for x in ours]
    mne.write_evokeds(tmp_path / "known_ave.fif", theirs, verbose="error")
    assert fif_bytes(first.info, theirs[0].times, ours) == (tmp_path / "known_ave.fif").read_bytes()
