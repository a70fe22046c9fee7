from __future__ import annotations

from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, stats

import erpkit
from erpkit_group import ClusterTest

NAMES = ["Fz", "Cz", "Pz", "C3", "C4", "Oz"]
INFO = mne.create_info(NAMES, 100, "eeg")
SITES = erpkit.montage_positions("standard_1020")
INFO.set_montage(mne.channels.make_dig_montage({n: SITES[n] for n in NAMES}, coord_frame="head"))


def simulated(n, seed=0):
    data = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=(n, 6, 25)), 1)
    data[:, :2, 5:10] += 0.6
    return 1e-6 * data


def long(data, info=INFO, **columns):
    averages = [mne.EvokedArray(x, info, verbose="error") for x in data]
    return pd.DataFrame({"subject": range(len(data)), "value": averages} | columns)


def test_a_paired_test_over_channels_and_time_matches_mne_in_any_channel_order():
    a, b = simulated(7), -simulated(7, 1)
    table = long([*a, *b], subject=[*range(7)] * 2, tone=[*"aaaaaaabbbbbbb"])
    table["value"][3].reorder_channels(NAMES[::-1])
    ours = ClusterTest(within="tone").apply(table).more["clusters"]
    with mne.use_log_level("error"):
        adjacency, _ = mne.channels.find_ch_adjacency(INFO, "eeg")
        t, found, p, _ = mne.stats.spatio_temporal_cluster_1samp_test(
            (a - b).transpose(0, 2, 1), adjacency=adjacency
        )
    theirs = [
        (t[c].sum(), own, 10 * c[0].min(), 10 * c[0].max()) for c, own in zip(found, p, strict=True)
    ]
    assert len(theirs) > 2
    assert_allclose(ours.sort_values("mass")[["mass", "p", "start", "end"]], sorted(theirs))


def test_between_groups_p_is_that_of_every_relabelling_by_the_largest_absolute_mass():
    data = simulated(9)
    data[:4, 0, 12:16] -= 0.8e-6
    x, limit = data[:, 0], stats.t.ppf(0.975, 7)

    def masses(first):
        t = stats.ttest_ind(x[list(first)], np.delete(x, first, 0), equal_var=False).statistic
        runs = [ndimage.label(sign * t > limit) for sign in (1, -1)]
        return [t[run == k + 1].sum() for run, count in runs for k in range(count)]

    null = np.array([max(map(abs, masses(c)), default=0) for c in combinations(range(9), 4)])
    seen = sorted(masses((0, 1, 2, 3)), key=abs, reverse=True)
    method = ClusterTest(between="group", channels="Fz", permutations=1500)
    ours = method.apply(long(data, group=[*"aaaabbbbb"])).more["clusters"]
    assert_allclose(ours.mass, seen)
    assert_allclose(ours.p, [np.mean(null >= abs(mass) - 1e-9) for mass in seen], atol=0.03)


def test_the_seed_alone_sets_the_permutations():
    table, method, found = (
        long(simulated(14)),
        ClusterTest(permutations=60, pool=True, threshold=0.6),
        [],
    )
    for seed in (1, 1, 2):
        with erpkit.scope(seed=seed):
            found.append(list(method.apply(table).more["clusters"].p))
    assert found[0] == found[1] != found[2]


def test_sensor_types_are_never_pooled_and_a_bad_channel_is_left_out():
    data = simulated(7)
    table = long(data, mne.create_info(NAMES, 100, ["eeg"] * 3 + ["mag", "grad", "eog"]))
    table["value"][2].info["bads"] = ["Pz"]
    outcome = ClusterTest(pool=True, correction="holm").apply(table)
    for kind, x in {"eeg": data[:, :2].mean(axis=1), "mag": data[:, 3], "grad": data[:, 4]}.items():
        assert_allclose(outcome.arrays[f"{kind}_t_0"][0], stats.ttest_1samp(x, 0).statistic)
    eeg = outcome.table.iloc[0]
    assert "bad or absent in a subject: Pz" in eeg.note
    assert_allclose(eeg.p_adjusted, 3 * eeg.p)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (simulated(5), "Too few subjects"),
        (simulated(1).repeat(8, 0), "no variance"),
        (1e-14 * simulated(8), "no variance"),
    ],
)
def test_an_impossible_design_gives_a_reason_and_no_number(data, reason):
    row = ClusterTest().apply(long(data)).table.iloc[0]
    assert np.isnan(row.p)
    assert reason in ClusterTest().prose(row)


def test_three_groups_are_an_error_that_shows_how_to_choose():
    with pytest.raises(erpkit.StudyError, match=r'where = \{ group = \["a", "b"\]'):
        ClusterTest(between="group").apply(long(simulated(9), group=[*"abc"] * 3))


def test_a_study_finds_the_simulated_effect_and_draws_it(group_study):
    row = group_study.statistics["paired"].iloc[0]
    assert row.p <= 0.05 < group_study.statistics["groups"].p.min()
    assert {"C3", "Cz"} <= set(row.channels.split(", "))
    assert_allclose([row.start, row.end], [100, 200], atol=21)
    (drawn,) = group_study.study.statistics["paired"].figures(group_study, "paired")
    assert_allclose(drawn.data.t[drawn.data.cluster == 1].sum(), row.mass)


@pytest.mark.parametrize("method", ["tfce", "max-t"])
def test_each_points_p_matches_mne(method):
    data = simulated(7)
    outcome = ClusterTest(method=method).apply(long(data))
    with mne.use_log_level("error"):
        if method == "tfce":
            adjacency, _ = mne.channels.find_ch_adjacency(INFO, "eeg")
            p = (
                mne.stats.spatio_temporal_cluster_1samp_test(
                    data.transpose(0, 2, 1), {"start": 0, "step": 0.2}, adjacency=adjacency
                )[2]
                .reshape(25, 6)
                .T
            )
        else:
            p = mne.stats.permutation_t_test(data.reshape(7, -1), 1000)[1].reshape(6, 25)
    assert_allclose(outcome.arrays["eeg_p_0"], p[np.argsort(NAMES)])
    assert outcome.table.p[0] == pytest.approx(p.min())


def test_max_t_between_groups_counts_every_relabelling_and_warns_of_unequal_groups():
    data = simulated(9)
    data[:3] *= 3
    x = data.reshape(9, -1)
    t = np.abs(
        [
            stats.ttest_ind(x[list(c)], np.delete(x, c, 0), equal_var=False).statistic
            for c in combinations(range(9), 3)
        ]
    )
    row = ClusterTest(method="max-t", between="g").apply(long(data, g=[*"aaabbbbbb"])).table.iloc[0]
    assert row.p == pytest.approx(np.mean(t.max(axis=1) >= t[0].max()))
    assert "both size and variance" in row.note
