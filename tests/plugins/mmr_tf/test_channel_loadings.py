from __future__ import annotations

import mne
import numpy as np
import pytest
from scipy import linalg

import erpkit
import synthetic
from erpkit_mmr_tf.spatial import spatial_components

NAMES = ["Fz", "Cz", "Pz", "M1", "M2"]
PATTERN = np.array([2.0, 4, 1, -3, -2])


def waves():
    rng = np.random.default_rng(0)
    return [rng.normal(size=(5, 5)) @ rng.normal(size=(5, 40)) for _ in range(3)]


def test_components_equal_the_svd_of_the_scaled_and_joined_waves():
    joined = np.hstack([wave / linalg.norm(wave) for wave in waves()])
    vectors, values, _ = linalg.svd(joined - joined.mean(axis=1, keepdims=True))
    components, shares = spatial_components(waves(), 0.9)
    assert shares[:-1].sum() < 0.9 <= shares.sum()
    np.testing.assert_allclose(shares, (values**2 / np.sum(values**2))[: len(shares)])
    np.testing.assert_allclose(abs(components), abs(vectors.T[: len(shares)]), atol=1e-10)
    np.testing.assert_array_equal(components.max(axis=1), abs(components).max(axis=1))


def test_a_subjects_scale_and_sign_change_nothing():
    first, second, third = (wave - wave.mean(axis=1, keepdims=True) for wave in waves())
    changed = spatial_components([-1e6 * first, second, third], 0.9)[0]
    np.testing.assert_allclose(changed, spatial_components([first, second, third], 0.9)[0])


def averages(seed, bads=(), gain=1):
    """Return two conditions that differ by the pattern, and share another that is far larger."""
    rng, info = np.random.default_rng(seed), mne.create_info(NAMES, 100, "eeg")
    info["bads"] = list(bads)
    shared = 1e-5 * np.outer([1, 2, -1, 3, 1], rng.normal(size=51))
    own = gain * 1e-6 * np.outer(PATTERN, rng.normal(size=51))
    return [
        mne.EvokedArray(x, info, -0.1, name) for name, x in (("1", shared + own), ("2", shared))
    ]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    use = {"use": "channel-loadings"}
    return synthetic.run(
        tmp_path_factory.mktemp("loadings"),
        averages(0),
        averages(1, ["Pz"]),
        averages(2, gain=0),
        contrasts={"difference": "a - b"},
        statistics={
            "all": use,
            "first": use | {"where": {"subject": "01"}, "average_reference": True},
            "too_few": use | {"channels": ["Cz", "Pz"]},
        },
    )


def test_the_contrasts_pattern_is_found_on_the_channels_that_all_subjects_have(results):
    table, pattern = results.statistics["all"], np.delete(PATTERN, 2)
    assert list(table["channel"]) == ["Fz", "Cz", "M1", "M2"]
    np.testing.assert_allclose(table["loading"], pattern / linalg.norm(pattern), atol=1e-5)
    assert set(table["n"]) == {2}
    assert "Pz" in table["note"][0]
    assert "flat" in table["note"][0]
    (figure,) = results.study.statistics["all"].figures(results, "all")
    assert [bar.get_height() for bar in figure.figure.axes[0].patches] == list(table["loading"])


def test_the_average_reference_centres_the_pattern(results):
    centred = PATTERN - PATTERN.mean()
    found = results.statistics["first"]["loading"]
    np.testing.assert_allclose(found, centred / linalg.norm(centred), atol=1e-5)


def test_one_shared_channel_gives_no_loadings_and_the_reason(results):
    (row,) = results.statistics["too_few"].itertuples()
    assert np.isnan(row.loading)
    assert "under 2 channels" in row.note
    assert not list(results.study.statistics["too_few"].figures(results, "too_few"))


def test_a_window_outside_the_epoch_is_refused(tmp_path):
    table = {"use": "channel-loadings", "window": [0, 2]}
    with pytest.raises(erpkit.StudyError, match="not within the epoch"):
        erpkit.load_study(synthetic.write_study(tmp_path, statistics={"x": table}))
