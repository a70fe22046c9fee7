import struct

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_hardware import Ant, Neuroscan

WALK = np.random.default_rng(0).normal(size=(4, 400)).cumsum(axis=1)
STEPS = np.rint(20 * WALK + [[0], [900], [-700], [50]])


def write(path, steps=STEPS, *, bits=16, declared=None, run=1, said=None, events=(), kind=2):
    """Write a simulated file at 0.5 µV a step. An event is a sample, code, key and flags."""
    channels, samples = steps.shape
    header, width = bytearray(b"Version 3.0".ljust(900 + 75 * channels, b"\0")), bits // 8
    signal = steps.reshape(channels, -1, run).transpose(1, 0, 2).astype(f"<i{width}").tobytes()
    struct.pack_into("<H4xH", header, 370, channels, 100)
    struct.pack_into("<i", header, 864, samples if declared is None else declared)
    struct.pack_into("<I4xi", header, 886, len(header) + len(signal), said or run * width)
    for index in range(channels):
        fields = (b"E%d" % index, index == 3, 7, 204.8, 0.5)
        struct.pack_into("<10s4xB32xh10xf8xf", header, 900 + 75 * index, *fields)
    rows = b""
    for sample, *fields in events:
        offset = sample + 1 if kind == 3 else len(header) + (sample + 1) * channels * width
        rows += struct.pack("<HBBI" + "11x" * (kind > 1), *fields, offset)
    path.write_bytes(header + signal + struct.pack("<BII", kind, len(rows), 0) + rows)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sübject [1].CNT"


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("declared", [0, 400, 2**31 - 1])
@pytest.mark.parametrize(
    ("bits", "gain"), [(16, 0.05), (16, 1), (16, 15), (32, 0.05), (32, 1), (32, 300), (32, 100_000)]
)
def test_width_and_length_come_from_the_content(path, read, channels, declared, bits, gain):
    steps = np.rint(STEPS[:channels] * gain)
    found = read(Neuroscan(), write(path, steps, bits=bits, declared=declared))
    np.testing.assert_allclose(found.raw.get_data(), (steps - 7) * 0.5e-6, rtol=1e-6)
    assert not found.warnings


def test_32_bit_channels_that_share_a_strong_hum_keep_their_width(path, read):
    steps = np.rint(WALK + 3000 * np.sin(2.5 * np.arange(400)))
    assert read(Neuroscan(), write(path, steps, bits=32, declared=0)).raw.n_times == 400


def test_a_smaller_count_in_the_header_is_kept_with_a_warning(path, read):
    found = read(Neuroscan(), write(path, declared=250))
    assert found.raw.n_times == 250
    assert "the file holds 400" in found.warnings


def test_bits_settles_a_flat_file_and_overrides_a_smooth_one(path, read):
    with pytest.raises(erpkit.DataError, match="Set bits"):
        Neuroscan().load(write(path, 0 * STEPS, declared=0))
    assert read(Neuroscan(bits=16), path).raw.n_times == 400
    found = read(Neuroscan(bits=32), write(path, declared=0))
    assert found.raw.n_times == 200
    assert "smoother" in found.warnings


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize(("run", "said"), [(8, None), (1, 32)])
def test_blocks_are_used_only_where_the_signal_has_them(path, read, bits, run, said):
    raw = read(Neuroscan(), write(path, bits=bits, run=run, said=said)).raw
    volts = (STEPS - 7) * 0.5e-6
    np.testing.assert_allclose(raw.get_data([2, 0], 13, 99), volts[[2, 0], 13:99], rtol=1e-6)
    np.testing.assert_allclose(raw.pick([1, 3]).load_data().get_data(), volts[[1, 3]], rtol=1e-6)


@pytest.mark.parametrize(("bits", "kind", "run"), [(16, 1, 1), (32, 2, 1), (16, 2, 8)])
def test_simulated_files_are_read_as_mne_reads_them(path, read, bits, kind, run):
    events = [(50, 7, 0, 0), (50, 8, 0, 0), (90, 0, 0, 2), (120, 0, 3, 0)]
    found = read(Neuroscan(), write(path, bits=bits, kind=kind, run=run, events=events))
    reference = mne.io.read_raw_cnt(path, data_format=f"int{bits}", verbose="error")
    np.testing.assert_allclose(found.raw.get_data(), reference.get_data(), rtol=1e-12)
    assert found.events == [
        (round(x["onset"] * 100), x["description"]) for x in reference.annotations
    ]
    assert found.raw.info["bads"] == reference.info["bads"] == ["E3"]
    assert found.match([2, 3]).sum() == 0


def test_offsets_that_count_samples_come_with_a_warning(path, read):
    found = read(Neuroscan(), write(path, kind=3, events=[(50, 7, 0, 0)]))
    assert found.events == [(50, "7")]
    assert "type 3" in found.warnings


def test_pauses_are_breaks_and_rejected_stretches_are_bad(path, read):
    events = [(99, 0, 0, 0xE0), (150, 0, 0, 0xC0), (170, 0, 0, 0xD0), (300, 0, 0, 0xC0)]
    found = read(Neuroscan(), write(path, events=events))
    assert (found.events, found.segments) == ([], [(0, 100), (100, 400)])
    bad = [(x["onset"], x["duration"]) for x in found.raw.annotations if x["duration"]]
    np.testing.assert_allclose(bad, [(1.5, 0.2), (3, 1)])


@pytest.mark.parametrize("size", [100, 1000, 3000, -5])
def test_a_truncated_file_is_refused(path, size):
    path.write_bytes(write(path, events=[(50, 7, 0, 0)]).read_bytes()[:size])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Neuroscan().load(path)


def test_content_decides_between_neuroscan_and_ant(path):
    assert (Neuroscan.claims(write(path)), Ant.claims(path)) == (True, False)
    with pytest.raises(erpkit.DataError, match='reader = "neuroscan"'):
        Ant().load(path)
    path.write_bytes(b"RIFF" + bytes(2000))
    assert (Neuroscan.claims(path), Ant.claims(path)) == (False, True)
    with pytest.raises(erpkit.DataError, match='reader = "ant"'):
        Neuroscan().load(path)


@given(
    st.sampled_from([370, 376, 864, 886, 894, 900, 947, 959, 971, 4400, 4401, 4409, 4412, 4413]),
    st.binary(min_size=1, max_size=4),
)
def test_a_damaged_field_gives_a_recording_or_our_error(tmp_path_factory, survives, at, junk):
    path = write(tmp_path_factory.mktemp("cnt") / "a.cnt", events=[(50, 7, 0, 0)])
    old = path.read_bytes()
    path.write_bytes(old[:at] + junk + old[at + len(junk) :])
    survives(Neuroscan(), path)


def test_a_real_file_without_a_count_gives_the_signals_and_events_of_mne(data, read):
    path = data / "vendor/mne-testing/CNT/scan41_short.cnt"
    found = read(Neuroscan(), path)
    reference = mne.io.read_raw_cnt(path, data_format="int16", verbose="error")
    assert (found.raw.info["sfreq"], found.raw.n_times) == (400, 3070)
    assert found.counts == {"7": 3, "109": 2}
    np.testing.assert_allclose(found.raw.get_data(), reference.get_data(), rtol=1e-12)
    np.testing.assert_allclose([x for x, _ in found.events], reference.annotations.onset[:5] * 400)


def test_a_real_file_with_a_wrong_count_and_layout_is_read_smooth(data, read, tmp_path):
    path = data / "vendor/eeglab-repo/test.cnt"
    found = read(Neuroscan(), path)
    assert (found.raw.info["sfreq"], found.raw.n_times) == (200, 25605)
    assert found.counts == {f"Keyboard Response {key}": 2 for key in range(1, 7)}
    # MNE believes the header's blocks, and so mixes the two channels, unless that field is mended.
    mended = bytearray(path.read_bytes())
    struct.pack_into("<i", mended, 894, 1)
    (tmp_path / "a.cnt").write_bytes(mended)
    options = {"data_format": "int16", "recompute_n_samples": True, "verbose": "error"}
    signal = found.raw.get_data()
    reference = mne.io.read_raw_cnt(tmp_path / "a.cnt", **options)
    np.testing.assert_allclose(signal, reference.get_data(), rtol=1e-12)
    steps, mixed = (
        np.abs(np.diff(x)) for x in (signal, mne.io.read_raw_cnt(path, **options).get_data())
    )
    assert steps.mean() < mixed.mean() / 20
    jumps = steps[:, [start - 1 for start, _ in found.segments[1:]]]
    assert jumps.shape == (2, 12)
    assert np.median(jumps) > 20 * np.median(steps)


def test_a_channel_flagged_to_be_skipped_is_named(path, read):
    content = bytearray(write(path).read_bytes())
    content[900 + 75 + 11] = 1
    path.write_bytes(content)
    assert "It is set for E1." in read(Neuroscan(), path).notes
