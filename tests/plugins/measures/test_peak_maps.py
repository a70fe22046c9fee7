import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit_measures.peak_maps_figure import flatten

SITES = erpkit.montage_positions("biosemi16")
NAMES, XYZ = list(SITES), np.array(list(SITES.values()))
PATTERN = -np.exp(-(np.linalg.norm(XYZ - SITES["F3"], axis=1) ** 2) / 0.08**2)
PEAK = {"use": "peak", "channels": ["Fz"], "window": [0.1, 0.25], "polarity": "negative"}


def person(gain, bads=()):
    """Return a wave of PATTERN at 150 ms in a and 200 ms in b, and a larger, even one at 350 ms."""
    times, waves = np.arange(-10, 41) / 100, []
    info = mne.create_info(NAMES, 100, "eeg").set_montage("biosemi16")
    info["bads"] = list(bads)
    for label, latency in ("1", 0.15), ("2", 0.2):
        data = np.outer(gain * PATTERN, np.exp(-(((times - latency) / 0.02) ** 2)))
        data -= 20 * np.exp(-(((times - 0.35) / 0.02) ** 2))
        waves.append(mne.EvokedArray(1e-6 * data, info, -0.1, comment=label, nave=10))
    return waves


def run(folder, *people, **settings):
    maps = {"use": "peak-maps", **settings}
    return synthetic.run(folder, *people, features={"mmn": PEAK}, statistics={"maps": maps})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("maps"), person(2), person(4, bads=["O1"]))


def test_each_map_is_the_planted_pattern_at_its_own_latency(results):
    np.testing.assert_allclose(results.statistics["maps"]["latency_ms"], [150, 200], atol=1e-3)
    for _, one in results.outcomes["maps"].more["channels"].groupby("waveform"):
        one, alone = one.set_index("channel").loc[NAMES], np.equal(NAMES, "O1")
        np.testing.assert_allclose(one["amplitude"], PATTERN * np.where(alone, 2, 3), atol=1e-4)
        assert list(one["n"]) == list(2 - alone)


def test_the_figure_is_lowest_at_the_left_front_and_claims_no_response(results):
    (figure,) = results.study.statistics["maps"].figures(results, "maps")
    (image,) = figure.figure.axes[0].images
    pixels = image.get_array()
    up, across = np.array(np.unravel_index(pixels.argmin(), pixels.shape)) / 47.5 - 1
    assert image.origin == "lower"
    assert across < -0.1 < 0.1 < up
    np.testing.assert_allclose([across, up], flatten(XYZ)[NAMES.index("F3")], atol=0.1)
    assert "no evidence of a response" in figure.caption


def test_where_chooses_the_subjects(tmp_path):
    found = run(tmp_path, person(2), person(4), where={"subject": "02"}).statistics["maps"]
    np.testing.assert_allclose(found["amplitude"], 4 * PATTERN[NAMES.index("Fz")], atol=1e-4)


def test_a_waveform_without_a_peak_gives_the_reason_and_no_figure(tmp_path):
    results = run(tmp_path, person(2, bads=["Fz"]))
    assert results.statistics["maps"]["latency_ms"].isna().all()
    assert all(results.statistics["maps"]["note"])
    assert not list(results.study.statistics["maps"].figures(results, "maps"))


@pytest.mark.parametrize(
    ("feature", "settings", "message"),
    [
        ({"use": "mean-amplitude"}, {}, 'use = "peak"'),
        (PEAK | {"channels": ["Fz", "Cz"]}, {}, "pool = true"),
        (PEAK, {"correction": "holm"}, "does not use correction"),
    ],
)
def test_a_study_without_one_peak_is_refused(tmp_path, feature, settings, message):
    tables = {"features": {"x": feature}, "statistics": {"maps": {"use": "peak-maps", **settings}}}
    with pytest.raises(erpkit.StudyError, match=message):
        erpkit.load_study(synthetic.write_study(tmp_path, **tables))
