"""A header that claims far more than its file holds must not be believed."""

import struct
import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat

import erpkit
import synthetic
from erpkit_files import Csv, Eeglab, Fif

pytestmark = pytest.mark.filterwarnings("ignore")
HUGE = 2**31 - 8


@pytest.fixture(autouse=True)
def within_100_mb():
    tracemalloc.start(1)
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def dataset(path, **changes):
    eeg = {"nbchan": 1.0, "pnts": 77.0, "srate": 100.0, "data": np.ones((1, 77))}
    eeg["chanlocs"] = np.array([("Cz",)], [("labels", object)])
    eeg["event"] = np.array([("a", 5.0)] * 13, [("type", object), ("latency", object)])
    savemat(path, {"EEG": eeg | changes}, appendmat=False)
    return path


@pytest.mark.parametrize("field", [(1, 13), (1, 77), (9, 77 * 8)], ids=["events", "shape", "bytes"])
def test_an_inflated_matlab_array_is_refused(tmp_path, field):
    path = dataset(tmp_path / "a.set")
    inflated = struct.pack("<II", field[0], HUGE)
    path.write_bytes(path.read_bytes().replace(struct.pack("<II", *field), inflated))
    with pytest.raises(erpkit.DataError, match=f"declares {HUGE}"):
        Eeglab().load(path)


@pytest.mark.parametrize("key", ["nbchan", "pnts", "trials"])
@pytest.mark.parametrize("signal", [{}, {"data": "a.fdt"}], ids=["inside", "fdt"])
def test_an_inflated_eeglab_count_is_refused(tmp_path, key, signal):
    (tmp_path / "a.fdt").write_bytes(bytes(77 * 4))
    with pytest.raises(erpkit.DataError, match=r"declares|needs"):
        Eeglab().load(dataset(tmp_path / "a.set", chanlocs=[], **signal, **{key: float(HUGE)}))


@pytest.mark.parametrize(
    ("tag", "offset"), [((200, 3, 4), 16), ((300, 4, 800), 8)], ids=["channels", "buffer"]
)
def test_an_inflated_fif_tag_is_refused(tmp_path, tag, offset):
    path = synthetic.save(synthetic.recording("1", ["Cz", "Pz"]), tmp_path)
    content = bytearray(path.read_bytes())
    struct.pack_into(">i", content, content.index(struct.pack(">iii", *tag)) + offset, HUGE)
    path.write_bytes(content)
    with pytest.raises(erpkit.DataError, match=r"damaged|truncated"):
        Fif().load(path)


def test_a_table_has_the_size_of_its_rows_whatever_its_comments_and_stamps_say(tmp_path):
    rows = [f"{n / 250 + 1e9 * (n >= 300):.3f},{n % 7},0" for n in range(600)]
    head = [f"%OpenBCI, number of channels = {HUGE}", "time,Cz,marker"]
    (tmp_path / "a.csv").write_text("\n".join(head + rows))
    assert Csv().load(tmp_path / "a.csv").get_data().shape == (1, 600)
