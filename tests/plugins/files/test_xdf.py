import struct

import numpy as np
import pytest
import pyxdf

import erpkit
from erpkit_files import Xdf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIGNAL = np.random.default_rng(0).normal(0, 20, (15000, 2)).astype("<f4")
AT = [100, 7000, 7600, 14900]


def chunk(tag, body):
    return struct.pack("<BIH", 4, len(body) + 2, tag) + body


def stream(number, name, stamps, values, offset=0.0, unit="microvolts", labels=("Cz", "Pz")):
    """Return a simulated stream whose clock is `offset` behind the recorder's."""
    text, key = isinstance(values, list), struct.pack("<I", number)
    channels = "".join(f"<channel><label>{x}</label><unit>{unit}</unit></channel>" for x in labels)
    fields = {
        "name": name,
        "type": "Markers" if text else "EEG",
        "channel_count": 1 if text else 2,
        "nominal_srate": 0 if text else 250,
        "channel_format": "string" if text else "float32",
        "hostname": name,
        "desc": "" if text else f"<channels>{channels}</channels>",
    }
    header = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
    rows = [bytes([1, len(x)]) + x.encode() if text else x.tobytes() for x in values]
    body = b"".join(
        struct.pack("<Bd", 8, t - (offset or 0)) + x for t, x in zip(stamps, rows, strict=True)
    )
    chunks = [chunk(2, key + f"<info>{header}</info>".encode())]
    chunks += [chunk(3, key + struct.pack("<BI", 4, len(rows)) + body)]
    if offset is not None:
        chunks += [
            chunk(4, key + struct.pack("<dd", t - offset, offset)) for t in (1000, 1030, 1060)
        ]
    return b"".join([*chunks, chunk(6, key + b"<info><end>1</end></info>")])


def write(folder, *streams):
    path = folder / "a.xdf"
    path.write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams))
    return path


def times(rate=250.0):
    return 1000 + np.arange(len(SIGNAL)) / rate


def events(raw):
    samples = np.rint(raw.annotations.onset * raw.info["sfreq"])
    return list(zip(samples, raw.annotations.description, strict=True))


@pytest.mark.parametrize(("rate", "used"), [(250, 250), (250.2, 250), (247, 247)])
def test_markers_reach_their_samples_despite_jitter_drift_and_offsets(tmp_path, rate, used):
    stamps = times(rate) + np.random.default_rng(1).normal(0, 0.004, len(SIGNAL))
    markers = stream(2, "task", times(rate)[AT], list("abcd"), offset=-321.5)
    path = write(tmp_path, stream(1, "amp", stamps, SIGNAL, offset=77.0), markers)
    raw = Xdf().load(path)
    assert events(raw) == list(zip(AT, "abcd", strict=True))
    assert raw.info["sfreq"] == pytest.approx(used, abs=0.01)
    theirs = pyxdf.load_xdf(path)[0][0]["time_series"]
    np.testing.assert_array_equal(raw.get_data(), theirs.T.astype(float) * 1e-6)


def test_a_short_gap_is_a_break_and_a_marker_inside_it_is_reported(tmp_path):
    kept = np.r_[:7500, 7550:15000]
    markers = stream(2, "task", times()[[7000, 7520, 7600]], list("abc"))
    with pytest.warns(UserWarning, match="1 of the 3 markers"):
        raw = Xdf().load(write(tmp_path, stream(1, "amp", times()[kept], SIGNAL[kept]), markers))
    assert events(raw) == [(7000, "a"), (7500, erpkit.BREAK), (7550, "c")]


def test_several_streams_need_a_choice_but_empty_ones_do_not(tmp_path):
    amps = [stream(n, f"amp{n}", times()[:500], n * SIGNAL[:500]) for n in (1, 2)]
    tasks = [stream(n, f"task{n}", [1001], [str(n)]) for n in (3, 4)]
    path = write(tmp_path, *amps, *tasks)
    with pytest.raises(erpkit.DataError, match=r"amp1.*amp2.*reader's stream"):
        Xdf().load(path)
    with pytest.raises(erpkit.DataError, match="reader's marker_streams"):
        Xdf(stream=2).load(path)
    raw = Xdf(stream="amp2", marker_streams="task4").load(path)
    assert events(raw) == [(250, "4")]
    np.testing.assert_allclose(raw.get_data(), 2e-6 * SIGNAL[:500].T, rtol=1e-6)
    path = write(tmp_path, amps[0], tasks[0], stream(5, "idle", [], []))
    assert events(Xdf().load(path)) == [(250, "3")]


@pytest.mark.parametrize(("unit", "factor"), [("", 1e-6), ("millivolts", 1e-3), ("V", 1)])
def test_units_become_volts_and_a_trigger_channel_gives_events(tmp_path, unit, factor):
    signal = SIGNAL[:500] * np.float32([1, 0])
    signal[200:210, 1] = 7
    amp = stream(1, "amp", times()[:500], signal, unit=unit, labels=("Cz", "TRIGGER"))
    raw = Xdf().load(write(tmp_path, amp))
    assert events(raw) == [(200, "7")]
    np.testing.assert_allclose(raw.get_data("eeg")[0], signal[:, 0] * factor, rtol=1e-6)


def test_two_computers_with_no_clock_offsets_are_refused(tmp_path):
    markers = stream(2, "task", [1001], ["a"], offset=None)
    with pytest.raises(erpkit.DataError, match="clock offsets"):
        Xdf().load(write(tmp_path, stream(1, "amp", times(), SIGNAL), markers))


def test_a_truncated_file_and_an_inflated_count_are_refused(tmp_path):
    amp = stream(1, "amp", times()[:500], SIGNAL[:500])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Xdf().load(write(tmp_path, amp[:3000]))
    inflated = amp.replace(struct.pack("<BI", 4, 500), struct.pack("<BI", 4, 2**32 - 1))
    with pytest.raises(erpkit.DataError, match="more samples than it holds"):
        Xdf().load(write(tmp_path, inflated))
