import re
import shutil

import mne
import numpy as np
import pytest
from antio.libeep import pyeep
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_hardware import Ant

MICROVOLTS = np.random.default_rng(0).integers(-300, 300, (2, 400))


def write(path, *events, rf64=0, units=("uV", "uV")):
    """Write a simulated file with ANT's own library, and (sample, code) events beside it."""
    channels, plain = pyeep.create_channel_info(), path.with_name("plain.cnt")
    for name, unit in zip(("Cz", "Pz"), units, strict=True):
        pyeep.add_channel(channels, name, "ref", unit)
    handle = pyeep.write_cnt(str(plain), 100, channels, rf64)
    pyeep.add_samples(handle, MICROVOLTS.T.ravel().astype(float).tolist(), 2)
    pyeep.close(handle)
    if events:
        rows = "".join(f"{sample / 100:.3f} 0 {code}\n" for sample, code in events)
        path.with_suffix(".trg").write_text(f"0.01 4\n{rows}")
    return plain.rename(path)


@pytest.mark.parametrize("name", ["a.cnt", "sübject [1].cnt", "sübject [1].CNT"])
@pytest.mark.parametrize("rf64", [0, 1])
def test_signals_and_events_come_back_under_any_name(tmp_path, read, name, rf64):
    path = write(tmp_path / name, (50, 7), (50, 8), (120, 7), rf64=rf64)
    found = read(Ant(), path)
    np.testing.assert_allclose(found.raw.get_data(), MICROVOLTS * 1e-6, atol=1e-8)
    assert found.events == [(50, "7"), (50, "8"), (120, "7")]
    assert sorted(Ant().files(path)) == sorted(tmp_path.iterdir())


def test_a_file_without_events_asks_for_its_event_file(tmp_path, read):
    assert "a.evt is missing" in read(Ant(), write(tmp_path / "a.cnt")).warnings


def test_a_disconnection_is_a_gap_and_a_described_event_keeps_its_code(tmp_path, read, monkeypatch):
    triggers = [50], [0], ["7/tone"], [], {"start": [100], "stop": [150]}
    monkeypatch.setattr("antio.parser.read_triggers", lambda cnt: triggers)
    found = read(Ant(), write(tmp_path / "a.cnt"))
    assert (found.events, found.match([7]).tolist()) == ([(50, "7/tone")], [True])
    assert found.segments == [(0, 100), (150, 400)]


@pytest.mark.parametrize("size", [6, 100, 900, -10])
def test_a_truncated_file_is_refused(tmp_path, size):
    path = write(tmp_path / "a.cnt")
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Ant().load(path)


def test_a_header_that_claims_far_more_samples_is_refused(tmp_path):
    path = write(tmp_path / "a.cnt")
    pattern = rb"\[Sampling Rate\]\n[0-9.]+\n\[Samples\]\n400"
    claim = b"[Sampling Rate]\n100\n[Samples]\n"
    path.write_bytes(re.sub(pattern, lambda x: claim.ljust(len(x[0]), b"9"), path.read_bytes()))
    with pytest.raises(erpkit.DataError, match="declares 9999"):
        Ant().load(path)


@given(st.binary(max_size=200), st.sampled_from([b"RIFF", b"RF64"]))
def test_junk_after_the_signature_is_refused(tmp_path_factory, junk, signature):
    path = tmp_path_factory.mktemp("ant") / "a.cnt"
    path.write_bytes(signature + junk)
    with pytest.raises(erpkit.DataError, match="truncated"):
        Ant().load(path)


def test_the_real_file_gives_the_signals_of_mne_and_no_events(data, read):
    path = data / "vendor/mne-testing/antio/CA_208/test_CA_208.cnt"
    found = read(Ant(), path)
    assert (found.raw.info["sfreq"], found.raw.n_times, found.events) == (1000, 4025, [])
    assert "Impedance checks" in found.notes
    reference = mne.io.read_raw_ant(path, verbose="error")
    np.testing.assert_array_equal(found.raw.get_data(), reference.get_data())


def test_an_event_file_that_is_cut_short_is_refused_or_warned_of(data, tmp_path, read):
    real, path = data / "vendor/mne-testing/antio/CA_208/test_CA_208.cnt", tmp_path / "a.cnt"
    shutil.copyfile(real, path)
    events = real.with_suffix(".evt").read_bytes()
    for size in 0, 30, 55, 300:
        path.with_suffix(".evt").write_bytes(events[:size])
        with pytest.raises(erpkit.DataError, match=r"a\.evt is (empty|truncated)"):
            Ant().load(path)
    path.with_suffix(".evt").write_bytes(events[:640])
    assert "lists 2 events, of which 1" in read(Ant(), path).warnings
    assert not read(Ant(), real).warnings


def test_a_discontinuity_and_a_reset_are_breaks_and_other_labels_are_events(tmp_path, read):
    found = read(Ant(), write(tmp_path / "a.cnt", (50, "bad"), (100, "__"), (200, "Rs")))
    assert found.events == [(50, "bad")]
    assert found.segments == [(0, 100), (100, 200), (200, 400)]


@pytest.mark.parametrize(
    ("name", "text", "warned"),
    [("a.rej", "1.0-2.0", True), ("a.seg", "NumberSegments= 2", True), ("a.rej", "", False)],
)
def test_a_list_of_stretches_that_is_not_used_is_named(tmp_path, read, name, text, warned):
    (tmp_path / name).write_text(text)
    assert (name in read(Ant(), write(tmp_path / "a.cnt", (50, 7))).warnings) == warned


def test_a_channel_that_is_not_in_volts_is_not_eeg(tmp_path, read):
    raw = read(Ant(), write(tmp_path / "a.cnt", (50, 7), units=("mV", "uS"))).raw
    assert raw.get_channel_types() == ["eeg", "misc"]
    np.testing.assert_allclose(raw.get_data("eeg")[0], MICROVOLTS[0] * 1e-3, atol=1e-5)
