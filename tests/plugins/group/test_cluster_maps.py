from __future__ import annotations

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import erpkit
import synthetic
from erpkit_group import ClusterTest
from erpkit_group.scalp_order import scalp_order

CHANNELS, HZ, TIMES = ["C3", "C4", "Cz", "Fz", "Pz"], np.array([4.0, 6, 10, 20]), np.arange(8) / 50
VALID = np.arange(8) < np.array([5, 6, 7, 8])[:, None]
DATA = np.random.default_rng(0).normal(size=(8, 2, 5, 4, 8))
DATA[:, 0, 1:3, 1:3, 2:5] += 3
DATA[..., ~VALID] += 50


class Maps(erpkit.Feature):
    """Saves simulated maps, or a curve. Subject 08 has none."""

    name = "maps"
    curve: bool = False

    def measure_names(self):
        return ["auc", "peak_auc"] if self.curve else ["alpha_power", "alpha_itc"]

    def under_noise(self, measure):
        return erpkit.UnderNoise(measure in ("alpha_itc", "peak_auc"), 0.5 * self.curve)

    def measure(self, waveform):
        if (subject := int(erpkit.current().subject)) == 8:
            raise erpkit.NotMeasurable("too few trials")
        own = DATA[subject - 1, "ab".index(waveform.name)]
        arrays = {"itc": abs(own), "power": own[:, [2, 0, 3, 1]], "valid": VALID[[2, 0, 3, 1]]}
        arrays |= {"channels": CHANNELS, "frequencies": HZ[[2, 0, 3, 1]]}
        if self.curve:
            arrays = {"auc": 0.5 + own[1, 1, :] / 20 - 2.5 * ~VALID[1]}
        rows = [erpkit.Measurement(name, "Cz", 1, "dB") for name in self.measure_names()]
        return erpkit.Measured(rows, arrays | {"times": TIMES})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    people = "".join(f"{n:02}\t{'xy'[n > 4]}\n" for n in range(1, 9))
    (folder / "people.tsv").write_text("subject\tgroup\n" + people)
    with pytest.MonkeyPatch.context() as patch:
        synthetic.install(patch, Maps)
        yield synthetic.run(
            folder,
            *(synthetic.recording("1 2 1 1 2 1", seed=seed) for seed in range(8)),
            data={"participants": "people.tsv"},
            conditions={"a": 1, "b": 2},
            compare={"reference": {"mean": "average", "cz": {"use": "average"}}},
            features={
                "tf": {"use": "maps"},
                "curve": {"use": "maps", "curve": True},
                "mean": {"use": "mean-amplitude"},
            },
            statistics={
                "map": {"use": "cluster-test", "feature": "tf", "within": "waveform"},
                "auc": {"use": "cluster-test", "feature": "curve", "measure": "auc"},
            },
        )


def once(results, **settings):
    return ClusterTest(feature="tf", where={"reference": ["mean"]}, **settings).compute(results)


def by_mne(results, threshold):
    info = results.evoked("01", "a", results.variants[0]).info
    with mne.use_log_level("error"):
        eeg = mne.pick_info(
            info, sorted(mne.pick_types(info, eeg=True), key=info.ch_names.__getitem__)
        )
        links, names = mne.channels.find_ch_adjacency(eeg, "eeg")
        at = [names.index(name) for name in CHANNELS]
        adjacency = mne.stats.combine_adjacency(links.toarray()[np.ix_(at, at)], 4, 8)
        return mne.stats.permutation_cluster_1samp_test(
            DATA[:7, 0] - DATA[:7, 1],
            threshold,
            adjacency=adjacency,
            exclude=np.tile(~VALID.ravel(), 5),
        )


def test_clusters_of_maps_match_mne_in_each_variant(results):
    t, found, p, _ = by_mne(results, stats.t.ppf(0.975, 6))
    theirs = [
        (t[c].sum(), own, HZ[c[1].min()], HZ[c[1].max()], 20 * c[2].min(), 20 * c[2].max())
        for c, own in zip(found, p, strict=True)
    ]
    table = results.statistics["map-clusters"]
    assert set(table.reference) == {"mean", "cz"}
    for _, ours in table.groupby("reference"):
        ours = ours.sort_values("mass")
        columns = ["mass", "p", "low_frequency", "high_frequency", "start", "end"]
        assert_allclose(ours[columns], sorted(theirs))
    assert (table.n[0], table.measure[0]) == (7, "power")
    assert "missing map or curve: 08" in table.note[0]


@pytest.mark.parametrize("method", ["tfce", "max-t"])
def test_each_valid_points_p_matches_mne(results, method):
    ours = once(results, within="waveform", method=method).arrays["eeg_p_0"]
    if method == "tfce":
        p = by_mne(results, {"start": 0, "step": 0.2})[2].reshape(5, 4, 8)[:, VALID]
    else:
        valid = (DATA[:7, 0] - DATA[:7, 1])[..., VALID].reshape(7, -1)
        p = mne.stats.permutation_t_test(valid, 1000, verbose="error")[1].reshape(5, -1)
    assert_allclose(ours[:, VALID], p)
    assert np.isnan(ours[:, ~VALID]).all()


def test_groups_get_welchs_t(results):
    t = once(results, between="group", alpha=0.1, permutations=40).arrays["eeg_t_0"]
    welch = stats.ttest_ind(DATA[:4, 0], DATA[4:7, 0], equal_var=False).statistic
    assert_allclose(t, np.where(VALID, welch, np.nan))


def test_a_curve_is_tested_against_its_declared_value(results):
    auc = 0.5 + DATA[:7, 0, 1, 1] / 20 - 2.5 * ~VALID[1]
    outcome = results.outcomes["auc"]
    assert_allclose(outcome.arrays["all_t_0"][0], stats.ttest_1samp(auc, 0.5).statistic)
    assert_allclose(outcome.arrays["all_mean_0"][0], auc.mean(axis=0))
    assert "biases" not in outcome.table.note[0]


def test_a_biased_map_gets_its_cautions(results):
    row = once(results, measure="itc").table.iloc[0].to_dict()
    assert "no evidence of a response" in ClusterTest(feature="tf").prose(row)
    assert "(2 against 4)" in once(results, measure="itc", within="waveform").table.note[0]


def test_what_was_not_saved_is_refused(results):
    with pytest.raises(erpkit.StudyError, match="one of: itc, power"):
        once(results, measure="alpha_power")
    with pytest.raises(erpkit.StudyError, match="saved no map or curve"):
        ClusterTest(feature="mean").compute(results)


@pytest.mark.parametrize(("name", "scale"), [("map", "log"), ("auc", "linear")])
def test_the_figure_shows_the_first_cluster(results, name, scale):
    drawn = next(results.study.statistics[name].figures(results, name))
    assert drawn.figure.axes[0].get_yscale() == scale
    peak = drawn.data.t[drawn.data.cluster == 1].abs().max()
    assert peak == pytest.approx(abs(results.statistics[name].peak_t[0]))


def test_channels_run_front_to_back_and_left_to_right():
    names = ["Fp1", "Fp2", "F7", "Fz", "F4", "T7", "C3", "Cz", "C4", "Pz", "O1", "O2"]
    mixed = sorted(names)
    assert [mixed[i] for i in scalp_order(mixed)] == names
    places = np.array([[np.nan] * 3, [0, -1, 1], [1, 1, 1], [-1, 1, 1]])
    assert scalp_order(["E1", "E2", "E3", "E4"], places) == [3, 2, 1, 0]
