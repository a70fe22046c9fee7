"""The files are simulated, and written here byte by byte."""

import struct
import sys

import numpy as np
import pytest

import erpkit
from erpkit.study.subjects import find_sources, reader_for
from erpkit_files import Mne

NAMES = ["FZ", "CZ", "PZ"]
WORDS = np.random.default_rng(0).integers(-50, 50, (3, 1000))
CODES = np.zeros(1000, int)
CODES[200:205], CODES[700:705] = 1, 2
BOTH = np.vstack([WORDS, CODES])


def gdf(folder, unit=4275, event_rate=100):
    fixed = bytearray(b"GDF 2.10".ljust(256, b"\0"))
    struct.pack_into("<H", fixed, 184, 4)
    struct.pack_into("<qIIH", fixed, 236, 1, 10, 1, 3)
    header = b"".join(name.encode().ljust(16) for name in NAMES) + bytes(86 * 3)
    header += struct.pack("<3H12d", *[unit] * 3, *np.repeat([-100, 100, -100, 100], 3))
    header += bytes(80 * 3) + struct.pack("<6i", *[1000] * 3, *[3] * 3) + bytes(32 * 3)
    events = struct.pack("<If3I3H", 1 + (3 << 8), event_rate, 201, 501, 701, 1, 32766, 2)
    (path := folder / "a.gdf").write_bytes(fixed + header + WORDS.astype("<i2").tobytes() + events)
    return path, path


def nihon(folder):
    head = bytearray(6200)
    head[:16] = head[129:145] = b"EEG-1100A V01.00"
    head[145] = head[1017] = head[6142] = 1
    struct.pack_into("<I", head, 146, 1000)
    struct.pack_into("<I", head, 1018, 6200)
    block = bytes(26) + struct.pack("<HI6xB" + "B9x" * 3, 100, 100, 3, 16, 17, 18)
    signal = (BOTH.T + 32768).astype("<u2").tobytes()
    (path := folder / "a.EEG").write_bytes(head + block + signal)
    (folder / "a.21E").write_text("[ELECTRODE]\n0016=FZ\n")
    return path, path


def ctf(folder, before=0):
    (path := folder / "a.ds").mkdir()
    head = bytearray(b"MEG41RS".ljust(1846, b"\0"))
    head[778:786], head[1033:1043] = b"10:00:00", b"01/01/2020"
    struct.pack_into(">ih2xddh2xi", head, 1288, 500, 4, 100, 10, 2, before)
    head += b"".join(name.encode().ljust(32, b"\0") for name in [*NAMES, "UPPT001"])
    for kind, gain in [(9, 1e6)] * 3 + [(11, 1)]:
        head += struct.pack(">h6x3d", kind, 1, gain, 1).ljust(1328, b"\0")
    (path / "a.res4").write_bytes(head + bytes(2))
    blocks = np.array(np.hsplit(BOTH, 2)).astype(">i4")
    (path / "a.meg4").write_bytes(b"MEG41CP\0" + blocks.tobytes())
    return path, path / "a.meg4"


def curry(folder):
    def table(name, rows):
        return f"\n{name} START\n{name} END\n{name} START_LIST\n{rows}\n{name} END_LIST\n"

    text = "FileVersion = 804\nNumSamples = 1000\nNumChannels = 4\nNumTrials = 1\n"
    text += "SampleFreqHz = 100\nSampleTimeUsec = 10000\nDataByteOrder = INTEL\nAmplifierInfo = x\n"
    for part in "Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec":
        text += f"Start{part} = 0\n"
    for group, count in ("", 3), ("_OTHERS", 1):
        text += f"DEVICE_PARAMETERS{group} START\nDataUnit = uV\nNumChanThisGroup = {count}\n"
        text += f"DEVICE_PARAMETERS{group} END\n"
    text += table("LABELS", "\n".join(NAMES)) + table("LABELS_OTHERS", "Trigger")
    text += table("SENSORS", "0 -60 60\n0 0 90\n0 60 60") + table("IMPEDANCE_VALUES", "1 1 1 1 ")
    text += "EPOCH_INFORMATION START_LIST\nEPOCH_INFORMATION END_LIST\n"
    (folder / "a.cdt.dpa").write_text(text)
    BOTH.T.astype("<f4").tofile(path := folder / "a.cdt")
    return path, path


def bci2000(folder):
    header = (
        "BCI2000V= 1.1 HeaderLen= 400 SourceCh= 3 StatevectorLen= 2 DataFormat= int16\n"
        "[ State Vector Definition ]\nStimulusCode 16 0 0 0\n[ Parameter Definition ]\n"
        "Source int SamplingRate= 100\nSource list ChannelNames= 3 FZ CZ PZ\n"
        "Source floatlist SourceChGain= 3 0.5 0.5muV 0.0005mV\n"
        "Source floatlist SourceChOffset= 3 7 7 7\n"
    )
    signal = np.vstack([2 * WORDS + 7, CODES]).T.astype("<i2").tobytes()
    (path := folder / "a.dat").write_bytes(header.encode().ljust(400, b"\n") + signal)
    return path, path


def persyst(folder):
    (path := folder / "a.lay").write_text(
        "[FileInfo]\nFile=signal.dat\nSamplingRate=100\nCalibration=1\nWaveformCount=4\n"
        "DataType=0\n[Patient]\nBirthDate=01/01/90\nSex=f\nHand=r\nTestDate=01/01/2020\n"
        "TestTime=10:00:00\n[ChannelMap]\nFZ=1\nCZ=2\nPZ=3\nTrigger=4\n[SampleTimes]\n0=0\n500=9\n"
    )
    BOTH.T.astype("<i2").tofile(folder / "signal.dat")
    return path, folder / "signal.dat"


WRITERS = [gdf, nihon, ctf, curry, bci2000, persyst]


def marks(raw):
    return [(round(x["onset"], 6), x["description"]) for x in raw.annotations]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", WRITERS)
def test_the_planted_signal_events_and_breaks_are_read(write, tmp_path):
    path, _ = write(tmp_path)
    raw = Mne(scale=2).load(path)
    step = 6399.902 / 65535 if write is nihon else 1
    np.testing.assert_allclose(raw.copy().pick("eeg").get_data() * 1e6, 2 * step * WORDS, atol=1e-3)
    events = [] if write is nihon else [(2, "1"), (7, "2")]
    assert marks(raw) == sorted(events + [(5, erpkit.BREAK)] * (write in (gdf, persyst)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", WRITERS)
def test_a_truncated_file_is_refused(write, tmp_path):
    path, signal = write(tmp_path)
    signal.write_bytes(signal.read_bytes()[:-3])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Mne().load(path)


@pytest.mark.parametrize("write", WRITERS)
def test_companions_are_hashed_and_are_no_recordings(write, tmp_path):
    path, _ = write(tmp_path)
    assert [x for x in tmp_path.iterdir() if reader_for(x)] == [path]
    assert set(Mne().files(path)) == {x for x in tmp_path.rglob("*") if x.is_file()}


@pytest.mark.filterwarnings("ignore")
def test_stray_files_and_the_originals_of_converted_files_are_no_recordings(tmp_path):
    for ending in "mat", "txt", "dat", "eeg", "bin", "data", "lay", "hdr", "asc":
        (stray := tmp_path / f"a.{ending}").write_bytes(b"some notes\n" * 50)
        assert reader_for(stray) is None
    original, _ = gdf(tmp_path)
    assert [x.recording.path.name for x in find_sources("*", tmp_path)[0]] == ["a.gdf"]
    Mne().load(original).save(tmp_path / "a_raw.fif")
    assert [x.recording.path.name for x in find_sources("*", tmp_path)[0]] == ["a_raw.fif"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("code", "volts"), [(4274, 1e-3), (4276, 1e-9), (4256, 1), (0, 1e-6)])
def test_gdf_units_become_volts(code, volts, tmp_path):
    raw = Mne().load(gdf(tmp_path, code)[0])
    np.testing.assert_allclose(raw.get_data() / volts, WORDS, atol=1e-6)


def test_gdf_1_with_a_micro_sign_is_in_microvolts(tmp_path):
    fixed = bytearray(b"GDF 1.25".ljust(256))
    struct.pack_into("<q44xqIII", fixed, 184, 1024, 1, 10, 1, 3)
    header = b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 240
    header += b"\xb5V".ljust(8) * 3 + struct.pack("<6d6q", *np.repeat([-100, 100] * 2, 3))
    header += b" " * 240 + struct.pack("<6i", *[1000] * 3, *[3] * 3) + bytes(96)
    events = struct.pack("<IIIH", 1 + (100 << 8), 1, 201, 1)
    (tmp_path / "a.gdf").write_bytes(fixed + header + WORDS.astype("<i2").tobytes() + events)
    raw = Mne().load(tmp_path / "a.gdf")
    np.testing.assert_allclose(raw.get_data() * 1e6, WORDS, atol=1e-6)
    assert marks(raw) == [(2, "1")]


def test_gdf_events_at_another_rate_are_refused(tmp_path):
    with pytest.raises(erpkit.DataError, match="counted at 200 Hz"):
        Mne().load(gdf(tmp_path, event_rate=200)[0])


@pytest.mark.filterwarnings("ignore")
def test_ctf_trials_around_triggers_have_breaks_between_them(tmp_path):
    assert (5, erpkit.BREAK) in marks(Mne().load(ctf(tmp_path, before=20)[0]))


def test_a_missing_library_or_header_is_named(tmp_path, monkeypatch):
    path, _ = curry(tmp_path)
    monkeypatch.setitem(sys.modules, "curryreader", None)
    with pytest.raises(erpkit.DataError, match="pip install curryreader"):
        Mne().load(path)
    (tmp_path / "a.cdt.dpa").unlink()
    with pytest.raises(erpkit.DataError, match=r"needs a\.cdt\.dpa"):
        Mne().load(path)
