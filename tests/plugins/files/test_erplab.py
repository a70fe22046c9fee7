"""ERPLAB's averages give the results that MNE and NumPy give on the stored numbers."""

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import erpkit
import synthetic
from erpkit_files import Erplab

MMN = ("1_MMN_avg.erp", "FCz", [0.125, 0.225], -2.4854, [156, 403])
P3 = ("S1_ERPs.erp", "Pz", [0.3, 0.6], 2.4397, [165, 692])


@pytest.mark.parametrize(
    ("known", "bins"),
    [
        (MMN, ["Deviants", "Standards, Preceded by a Standard"]),
        (P3, ["Rare followed by correct response", "Frequent followed by correct response"]),
        (MMN, [1, 2]),
        (P3, [2, 1]),
    ],
)
def test_real_files_give_their_known_results(data, tmp_path, known, bins):
    name, channel, window, microvolts, counts = known
    results = synthetic.run(
        tmp_path,
        data={"path": data / "erplab" / name},
        conditions=dict(zip("ab", bins, strict=True)),
        contrasts={"effect": "a - b"},
        epochs={"window": [-0.19, 0.79], "baseline": False},
        features={"mean": {"use": "mean-amplitude", "channels": [channel], "window": window}},
    )
    assert results.features["value"].tolist() == pytest.approx([microvolts], abs=5e-5)
    assert results.trials["kept"].tolist() == counts


@pytest.mark.parametrize("name", [MMN[0], P3[0]])
def test_signals_and_times_are_those_that_scipy_reads(data, name):
    erp = loadmat(data / "erplab" / name, simplify_cells=True)["ERP"]
    averages = Erplab().load(data / "erplab" / name)
    assert [average.info["temp"][erpkit.CODE] for average in averages] == [1, 2]
    for index, average in enumerate(averages):
        assert average.ch_names == [channel["labels"] for channel in erp["chanlocs"]]
        np.testing.assert_allclose(average.data * 1e6, erp["bindata"][..., index], rtol=1e-12)
        np.testing.assert_allclose(average.times * 1000, erp["times"], atol=1e-6)


def simulated(folder, nchan=2, nbin=2, **changes):
    erp = {
        "nchan": nchan,
        "nbin": nbin,
        "pnts": 4,
        "srate": 100,
        "xmin": -0.013,
        "times": [-13, -3, 7, 17],
        "bindata": np.arange(nchan * 4.0 * nbin).reshape(nchan, 4, nbin),
        "bindescr": np.array(["rare ", ""][:nbin], object),
        "ntrials": {"accepted": [30, 0][:nbin]},
        "chanlocs": np.array([("Cz",), ("Pz",)][:nchan], [("labels", object)]),
    }
    savemat(folder / "a.erp", {"ERP": erp | changes}, appendmat=False)
    return folder / "a.erp"


@pytest.mark.parametrize(("nchan", "nbin"), [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_single_channels_and_bins_and_times_between_samples_are_kept(tmp_path, nchan, nbin):
    with erpkit.scope(notes=(notes := [])):
        averages = Erplab().load(simulated(tmp_path, nchan, nbin))
    assert [(one.comment, one.nave) for one in averages] == [("rare", 30), ("bin 2", 1)][:nbin]
    assert any("no trial count" in str(note) for note in notes) == (nbin == 2)
    found = np.stack([one.data for one in averages], axis=-1)
    np.testing.assert_allclose(found.ravel() * 1e6, np.arange(nchan * 4 * nbin))
    np.testing.assert_allclose(averages[0].times, [-0.013, -0.003, 0.007, 0.017])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"datatype": "TFFT"}, "not voltages"),
        ({"datatype": "CSD"}, "not voltages"),
        ({"srate": 0}, "lacks srate"),
        ({"srate": 200}, "times are not"),
        ({"bindata": np.ones((4, 2, 2))}, "has the shape"),
        ({"ntrials": {"accepted": [1, 2, 3]}}, "3 trial counts"),
    ],
)
def test_an_erpset_that_cannot_be_trusted_is_refused(tmp_path, changes, message):
    with pytest.raises(erpkit.DataError, match=message):
        Erplab().load(simulated(tmp_path, **changes))


def test_a_truncated_file_is_refused(tmp_path):
    path = simulated(tmp_path)
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Erplab().load(path)
