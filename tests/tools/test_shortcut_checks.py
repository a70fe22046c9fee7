"""The check of shortcuts passes a quick way that is right, and catches one that is nearly right."""

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

import erpkit
from erpkit_cleaning import Filter
from erpkit_tools.checks import contract


class Smooth(erpkit.Preprocessor, erpkit.ReadsInBlocks):
    """Averages each sample with the one before it in its stretch."""

    name = "smooth"
    fault: str = ""

    def apply(self, inst):
        if not isinstance(inst, mne.io.BaseRaw):
            raise erpkit.DataError("It needs a recording.")
        parts = [inst.get_data(start=a, stop=b) for a, b in erpkit.segments(inst)]
        return self._made(inst, [lfilter([0.5, 0.5], 1, part) for part in parts])

    def apply_in_blocks(self, recording):
        header, parts = recording.header, []
        stretches = [(0, header.n_times)] if self.fault == "break" else erpkit.segments(header)
        for start, stop in stretches:
            state = np.zeros((header.info["nchan"], 1))
            for first in range(start, stop, 1000):
                block = recording.read(first, min(first + 1000, stop))
                part, state = lfilter([0.5, 0.5], 1, block, zi=state * (self.fault != "seam"))
                parts.append(part)
        new = self._made(header, parts)
        if self.fault == "onsets":
            new.set_annotations(header.annotations, emit_warning=False)
        return new

    def _made(self, raw, parts):
        data, marks = np.hstack(parts), raw.annotations
        if self.fault == "bads":
            data -= data[mne.pick_types(raw.info, eeg=True)].mean(axis=0)
        new = mne.io.RawArray(data, raw.info, raw.first_samp)
        new.annotations.append(marks.onset, marks.duration, marks.description, extras=marks.extras)
        return new


class Detrend(erpkit.Preprocessor, erpkit.HighPasses):
    """Subtracts the mean of a second around each sample."""

    name = "detrend"
    fault: str = ""

    def reach(self):
        return 0.5

    def kernel(self, header):
        taps = np.pad([1.0], 62) - 1 / 125
        return np.roll(taps, 1) if self.fault == "lopsided" else taps

    def apply(self, inst):
        if not isinstance(inst, mne.io.BaseRaw):
            raise erpkit.DataError("It needs a recording.")
        stretches = [(0, inst.n_times)] if self.fault == "break" else erpkit.segments(inst)

        def detrended(signal):
            kind = "even" if self.fault == "ends" else "odd"
            parts = [np.pad(signal[a:b], 62, "reflect", reflect_type=kind) for a, b in stretches]
            return signal - np.hstack([np.convolve(x, np.ones(125) / 125, "valid") for x in parts])

        new = inst.copy().apply_function(detrended, "eeg" if self.fault == "picks" else "all")
        with new.info._unlock():
            new.info["highpass"] += self.fault == "header"
        return new


class Centre(erpkit.Preprocessor, erpkit.Fits):
    name = "centre"
    fault: str = ""
    quantile: float = 0.4
    gain: float = 1

    def apply(self, inst):
        return self.apply_fitted(inst.copy(), self.fit(inst.copy()))

    def for_fitting(self):
        defaults = {"gain": 1} | ({"quantile": 0.5} if self.fault == "forgets" else {})
        return self.model_copy(update=defaults)

    def fit(self, inst):
        if self.fault == "input":
            inst.apply_function(np.abs)
        return {"centre": np.quantile(inst.get_data(), [self.quantile])}

    def apply_fitted(self, inst, fitted):
        centre = fitted["centre"] if self.fault == "shared" else fitted["centre"].copy()
        centre *= self.gain
        return inst.apply_function(lambda signal: signal - centre)


class OnDisk(mne.io.BaseRaw):
    def __init__(self, path, fault):
        count, length = np.load(path).shape
        info = mne.create_info(count, 125, "eeg")
        super().__init__(
            info, last_samps=[length - 1], filenames=[path], raw_extras=[{"fault": fault}]
        )

    def _read_segment_file(self, data, idx, fi, start, stop, cals, mult):
        fault, stored = self._raw_extras[fi]["fault"], np.load(self.filenames[fi])
        first = start - start % 125 if fault == "records" else start
        rows = slice(len(data)) if fault == "picks" else idx
        data[:] = stored[rows, first : first + stop - start]


class Lazy(erpkit.Reader):
    name = "lazy"
    suffixes = (".npy",)
    fault: str = ""

    def read(self, path):
        raw = OnDisk(path, self.fault)
        return raw.load_data() if self.fault == "loaded" else raw

    def example_file(self, raw, folder):
        np.save(folder / "eeg.npy", raw.get_data())
        return folder / "eeg.npy"


class OwnApply(Smooth):
    def apply(self, inst):
        return inst.copy()


@pytest.fixture(autouse=True)
def _only_shortcuts(monkeypatch):
    checks = {name: contract.CHECKS[name] for name in ("runs", "shortcut")}
    monkeypatch.setattr(contract, "CHECKS", checks)


@pytest.mark.parametrize(
    "method",
    [Smooth(), Detrend(), Centre(gain=2), Lazy(), Filter(low=0.1, high=30), Filter(low=0.03)],
    ids=repr,
)
def test_a_shortcut_that_is_right_passes(method):
    assert [verdict.status for verdict in erpkit.check_method(method)] == ["passed", "passed"]


@pytest.mark.parametrize(
    ("method", "fix"),
    [
        (Smooth(fault="seam"), "apply_in_blocks and apply disagree on channel"),
        (Smooth(fault="break"), "apply_in_blocks and apply disagree on channel"),
        (Smooth(fault="onsets"), "apply_in_blocks and apply disagree on events"),
        (Smooth(fault="bads"), "With a flat channel"),
        (Detrend(fault="lopsided"), "symmetric taps"),
        (Detrend(fault="break"), "kernel and apply disagree on channel"),
        (Detrend(fault="ends"), "kernel and apply disagree on channel"),
        (Detrend(fault="picks"), "disagree on channel EOG\\."),
        (Detrend(fault="header"), 'disagree on info."highpass"'),
        (Centre(fault="forgets"), "let for_fitting keep"),
        (Centre(fault="input"), "fit changed the recording"),
        (Centre(fault="shared", gain=2), "changed what fit returned: centre"),
        (Lazy(fault="records"), "Reading in blocks and loading the whole disagree"),
        (Lazy(fault="picks"), "Reading in blocks and loading the whole disagree"),
    ],
    ids=lambda x: f"{x.name}-{x.fault}" if isinstance(x, erpkit.Method) else "",
)
def test_a_shortcut_that_is_nearly_right_fails_and_is_told_the_fix(method, fix):
    with pytest.raises(AssertionError, match=f"shortcut: .*{fix}"):
        erpkit.check_method(method)


@pytest.mark.parametrize(
    ("method", "reason"), [(OwnApply(), "another class's apply"), (Lazy(fault="loaded"), "on disk")]
)
def test_a_shortcut_that_no_study_would_take_is_skipped(method, reason):
    verdict = erpkit.check_method(method)[1]
    assert verdict.status == "skipped" and reason in verdict.detail
