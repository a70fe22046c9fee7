"""Measure false alarms of t-test's covariates on simulated studies.

python scripts/validate_group.py [STUDIES]
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

from erpkit_group import TTest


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
    covariates(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
