"""Measure false alarms of mixed-model, cluster-test and t-test's covariates on simulated studies.

python scripts/validate_group.py {mixed,cluster,covariates} [STUDIES]
"""

from __future__ import annotations

import sys
from itertools import product

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from erpkit_group import ClusterTest, MixedModel, RmAnova, TTest


def subjects(rng: np.random.Generator, n: int, a: int, b: int = 1) -> pd.DataFrame:
    """Return unit noise on subjects' offsets of SD 1, with two groups and an age."""
    table = pd.DataFrame(product(range(n), range(a), range(b)), columns=["subject", "a", "b"])
    value = rng.normal(size=len(table)) + rng.normal(size=n)[table.subject]
    return table.assign(value=value, group=table.subject % 2, age=rng.normal(size=n)[table.subject])


def mixed(studies: int) -> None:
    """Print the share of null effects with p and p_wald below 0.05, in three designs."""
    rng, rows, gaps = np.random.default_rng(0), [], []
    for _ in range(studies):
        table = subjects(rng, 12, 2)
        table.loc[rng.random(len(table)) < 0.1, "value"] = np.nan
        model = MixedModel(within=["a"], between=["group"], covariates=["age"])
        rows.append(model.apply(table).table.assign(design="groups"))
        table = subjects(rng, 8, 2, 2)
        for factor in "ab":
            table["value"] += rng.normal(size=(8, 2))[table.subject, table[factor]]
        ours = MixedModel(within=["a", "b"]).apply(table).table
        rows.append(ours.assign(design="2 x 2"))
        if ours["fit"][0] == "converged":
            theirs = RmAnova(within=["a", "b"]).apply(table).table.set_index("effect")
            gaps.append(abs(ours["F"] / theirs["F"][ours["effect"]].to_numpy() - 1).max())
        table = subjects(rng, 12, 4)
        table["value"] += 3 * rng.normal(size=len(table)) * (table.a == 0)
        rows.append(MixedModel(within=["a"]).apply(table).table.assign(design="no sphericity"))
    found = pd.concat(rows, ignore_index=True)
    print(found[found["p"].isna()].groupby("design")["note"].agg(lambda n: list(n.str[:30])))
    found = found.dropna(subset="p")
    alarms = (found[["p", "p_wald"]] < 0.05).assign(boundary=found["fit"] == "boundary")
    print(100 * alarms.groupby([found["design"], found["effect"]]).mean())
    print(f"F against rm-anova in {len(gaps)} fits off the boundary: within {max(gaps):.1e}")


def cluster(studies: int) -> None:
    """Print the share of null studies with a significant cluster at one channel."""
    rng, alarms = np.random.default_rng(0), []
    averages = [
        mne.EvokedArray(np.zeros((1, 50)), mne.create_info(1, 100, "eeg")) for _ in range(12)
    ]
    table = pd.DataFrame({"subject": range(12), "value": averages, "group": [0, 1] * 6})
    for _ in range(studies):
        for average in averages:
            average.data = 1e-6 * gaussian_filter1d(rng.normal(size=(1, 50)), 2)
        tests = [ClusterTest(between=between, permutations=200) for between in (None, "group")]
        alarms.append([test.apply(table).table["p"].min() <= 0.05 for test in tests])
    print("one-sample, between groups:", 100 * np.mean(alarms, axis=0))


def covariates(studies: int) -> None:
    """Print the false alarms of 6 against 14 subjects, the fewer older and three times as noisy."""
    rng, alarms, few = np.random.default_rng(0), [], np.arange(20) < 6
    for _ in range(studies):
        age = rng.normal(size=20) + few
        value = age + rng.normal(size=20) * np.where(few, 3, 1)
        table = pd.DataFrame({"subject": range(20), "value": value, "group": few, "age": age})
        alarms.append(TTest(between="group", covariates=["age"]).apply(table).table["p"][0] < 0.05)
    print(100 * np.mean(alarms))


if __name__ == "__main__":
    part = {"mixed": mixed, "cluster": cluster, "covariates": covariates}[sys.argv[1]]
    part(int(sys.argv[2]) if len(sys.argv) > 2 else 400)
