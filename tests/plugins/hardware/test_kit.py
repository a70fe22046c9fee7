import shutil
import struct

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from mne.io.kit import read_mrk
from typer.testing import CliRunner

import erpkit
from erpkit.cli.app import build_app
from erpkit_hardware import Egi, Kit, lines

HIGH = 1800


@pytest.fixture(scope="module")
def kit(data):
    return data / "vendor/kit"


@pytest.fixture
def write(kit, tmp_path):
    """Copy a real recording with simulated signals on its inputs from channel 160 on."""

    def copy(*signals):
        content = bytearray((kit / "test.sqd").read_bytes())
        start = struct.unpack_from("<I", content, 9 * 16)[0]
        values = np.frombuffer(content, "<i2", 2000 * 192, start).reshape(2000, 192)
        values[:, 160:] = np.random.default_rng(0).integers(-5, 5, (2000, 32))
        values[:, 160 : 160 + len(signals)] += np.transpose(signals).astype("<i2")
        path = tmp_path / "sübject [1].SQD"
        path.write_bytes(content)
        return path

    return copy


def pulses(*starts, length=10):
    return HIGH * np.isin(np.arange(2000), np.add.outer(starts, np.arange(length)))


def head(kit):
    markers = [kit / "test_mrk_pre.sqd", kit / "test_mrk_post.sqd"]
    return {"markers": markers, "fiducials": kit / "test.elp", "head_shape": kit / "test.hsp"}


def test_lines_and_their_polarity_are_found_and_sound_gives_no_events(write, read):
    sound = HIGH * np.sin(np.arange(2000) / 9)
    found = read(Kit(), write(pulses(100, 900), HIGH - pulses(100), pulses(500, length=1), sound))
    assert found.events == [
        (100, "MISC 001"),
        (100, "MISC 002"),
        (500, "MISC 003"),
        (900, "MISC 001"),
    ]
    assert "(channel 161), active low" in found.notes
    assert found.match([160]).sum() == 2
    assert not found.warnings


def test_settings_override_the_lines_polarity_and_threshold(write, read):
    path = write(pulses(100), pulses(300), pulses(500) // 10)
    assert read(Kit(triggers=161, polarity="low"), path).events == [(310, "MISC 002")]
    assert read(Kit(triggers="misc 003", threshold=0.2), path).events == [(500, "MISC 003")]
    with pytest.raises(erpkit.DataError, match="not one of this recording's inputs"):
        read(Kit(triggers=3), path)


def test_a_line_that_is_high_half_of_the_time_asks_for_its_polarity(write, read):
    assert "polarity" in read(Kit(), write(pulses(500, length=1000))).warnings


def test_bits_that_switch_a_sample_apart_make_one_code_and_held_steps_each_count(write, read):
    path = write(pulses(100, 500), pulses(101, 510), pulses(900, length=1))
    found = read(Kit(triggers=[160, 161, 162], coding="binary"), path)
    assert found.events == [(100, "3"), (500, "1"), (510, "2"), (900, "4")]


@given(arrays(bool, 60), st.sampled_from(["high", "low"]))
def test_any_pulse_train_gives_its_leading_edges(active, polarity):
    signal = 5.0 * (active if polarity == "high" else ~active)
    line = lines.fit_line(signal, polarity, None)
    found = lines.onsets(line.active(signal)).tolist() if line else []
    assert found == [n for n in range(1, 60) if active[n] and not active[n - 1]]


def test_the_head_is_placed_as_mne_places_it(kit, read):
    files = head(kit)
    found = read(Kit(**files), kit / "test.sqd")
    reference = mne.io.read_raw_kit(kit / "test.sqd", *files.values(), verbose="error")
    np.testing.assert_allclose(
        found.raw.info["dev_head_t"]["trans"], reference.info["dev_head_t"]["trans"]
    )
    assert len(found.raw.info["dig"]) == len(reference.info["dig"])
    assert read(Kit(), kit / "test.sqd").raw.info["dev_head_t"] is None


def test_placeholders_find_each_run_and_only_the_subject_who_moved_fails(kit, tmp_path):
    coils = read_mrk(kit / "test_mrk.sqd")
    for subject, shift in ("01", 0.004), ("02", 0.006), ("03", 0.001):
        folder = tmp_path / f"s{subject}"
        folder.mkdir()
        for source, name in ("test.sqd", "r1.con"), ("test.elp", "a.elp"), ("test.hsp", "a.hsp"):
            shutil.copyfile(kit / source, folder / name)
        np.savetxt(folder / "r1-pre.txt", coils)
        np.savetxt(folder / "r1-post.txt", (coils + np.array([shift, 0, 0])) * 1000)
    (tmp_path / "study.toml").write_text("""
        [data]
        path = "s{subject}/r{run}.con"
        [data.reader]
        use = "kit"
        markers = ["s{subject}/r{run}-pre.txt", "s{subject}/r{run}-post.txt"]
        fiducials = "s{subject}/*.elp"
        head_shape = "s{subject}/a.hsp"
        max_movement = 5
        [conditions]
        tone = 160
        [epochs]
        window = [-0.1, 0.3]
        [features.m100]
        use = "mean-amplitude"
        window = [0.08, 0.12]
        channels = ["MEG 001"]
    """)
    results = erpkit.run(tmp_path / "study.toml", report=False)
    said = "\n".join(map(str, results.notes + results.failures))
    assert "moved by 4.00 mm" in said
    assert "moved by 6.00 mm" in said
    measured = results.features.dropna(subset="value")
    assert sorted(measured.subject) == ["01", "03"]
    signal = mne.io.read_raw_kit(kit / "test.sqd", verbose="error").get_data(
        ["MEG 001", "MISC 001"]
    )
    onsets = np.flatnonzero(np.diff((signal[1] > 2).astype(int)) > 0) + 1
    means = [signal[0, n + 80 : n + 121].mean() - signal[0, n - 100 : n + 1].mean() for n in onsets]
    np.testing.assert_allclose(measured.value, np.mean(means) * 1e15, rtol=1e-5)


def test_a_missing_markers_file_is_named(kit, tmp_path):
    with erpkit.scope(subject="07"), pytest.raises(erpkit.DataError, match=r"07\.mrk is missing"):
        Kit(markers=tmp_path / "{subject}.mrk").load(kit / "test.sqd")


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"max_movement": 5, "markers": "a.mrk"}, "two markers"),
        ({"max_movement": 0.005, "markers": ["a.mrk", "b.mrk"]}, "in mm"),
        ({"head_shape": "a.hsp"}, "all three"),
        ({"markers": "{subjct}.mrk"}, "not a placeholder"),
        ({"coding": "binary"}, "needs triggers"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, reason):
    with pytest.raises((ValueError, erpkit.StudyError), match=reason):
        Kit(**settings)


@pytest.mark.parametrize(
    ("name", "reason"), [("test_mrk.sqd", "marker coils"), ("test-epoch.raw", "holds epochs")]
)
def test_files_without_a_continuous_recording_are_refused(kit, name, reason):
    assert (Kit.claims(kit / name), Egi.claims(kit / name)) == (True, False)
    with pytest.raises(erpkit.DataError, match=reason):
        Kit().load(kit / name)


def test_a_truncated_file_and_one_that_claims_far_more_are_refused(write):
    path = write(pulses(100))
    content = bytearray(path.read_bytes())
    path.write_bytes(content[:400_000])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Kit().load(path)
    struct.pack_into("<I", content, struct.unpack_from("<I", content, 8 * 16)[0] + 16, 2**31 - 1)
    path.write_bytes(content)
    with pytest.raises(erpkit.DataError, match="declares 2147483647 samples"):
        Kit().load(path)


@given(st.integers(0, 27 * 16), st.binary(min_size=1, max_size=4))
def test_a_damaged_directory_gives_a_recording_or_our_error(
    kit, tmp_path_factory, survives, at, junk
):
    old, path = (kit / "test_umd-raw.sqd").read_bytes(), tmp_path_factory.mktemp("kit") / "a.sqd"
    path.write_bytes(old[:at] + junk + old[at + len(junk) :])
    survives(Kit(), path)


@pytest.mark.parametrize(
    ("name", "counts", "references"),
    [
        ("kit/test.sqd", {"MISC 001": 2}, 3),
        ("kit/test_umd-raw.sqd", {}, 3),
        ("mne-testing/KIT/Example_PQA160C_1001-export_anonymyze.con", {"TRIGGER 001": 3}, 12),
        (
            "mne-testing/KIT/010409_Motor_task_coregist-export_tiny_1s.con",
            {"MISC 058": 1, "MISC 059": 1},
            0,
        ),
    ],
)
def test_real_files_give_their_pulses_and_the_signals_of_mne(data, read, name, counts, references):
    found = read(Kit(), data / "vendor" / name)
    reference = mne.io.read_raw_kit(data / "vendor" / name, stim=None, verbose="error")
    np.testing.assert_array_equal(found.raw.get_data(), reference.get_data())
    assert found.counts == counts
    assert found.raw.get_channel_types().count("ref_meg") == references


def test_inspect_shows_the_trigger_lines(kit):
    shown = " ".join(
        CliRunner().invoke(build_app(), ["inspect", str(kit / "test.sqd")]).output.split()
    )
    assert "MISC 001 (channel 160), active high" in shown


def test_pulses_below_the_threshold_get_a_warning_whose_advice_finds_them(write, read):
    path = write(pulses(100, 500) + 0.4 * pulses(900))
    assert "give no events: 1" in read(Kit(), path).warnings
    found = read(Kit(threshold=0.8), path)
    assert ([sample for sample, _ in found.events], found.warnings) == ([100, 500, 900], "")
