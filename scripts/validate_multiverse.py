"""Measure the false alarms and the power of the statistic multiverse on simulated studies.

python scripts/validate_multiverse.py [STUDIES]
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np
from scipy import stats

from erpkit_group.joint_test import unequal_groups
from erpkit_group.max_t import flip_signs, permute_groups

VARIANTS, SUBJECTS, CORRELATION, PERMUTATIONS, ALPHA = 100, 20, 0.86, 500, 0.05


@dataclass(frozen=True)
class Design:
    """A kind of study. Its values are normal, with an SD of 1."""

    name: str
    d: float = 0
    paired: bool = False
    missing: float = 0
    """The chance that a value is missing."""
    first: int = 0
    """The size of the first group, if there are groups."""
    spread: float = 1
    """The first group's SD."""


DESIGNS = [
    Design("one sample"),
    Design("paired", paired=True),
    Design("one sample, 15% of values missing", missing=0.15),
    Design("groups of 10 and 10", first=10),
    Design("the same, 15% of values missing", first=10, missing=0.15),
    Design("groups of 10 and 10, the first with twice the SD", first=10, spread=2),
    Design("groups of 6 and 14", first=6),
    Design("groups of 6 and 14, the first with twice the SD", first=6, spread=2),
    Design("groups of 6 and 14, the first with half the SD", first=6, spread=0.5),
    Design("power: one sample, d = 0.6", d=0.6),
    Design("power: groups of 10 and 10, d = 1.2", first=10, d=1.2),
]


def noise(rng: np.random.Generator) -> np.ndarray:
    """Return shape (n_variants, n_subjects), in which every two variants correlate alike."""
    shared, own = rng.normal(size=SUBJECTS), rng.normal(size=(VARIANTS, SUBJECTS))
    return np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * own


def study(design: Design, rng: np.random.Generator) -> list[bool]:
    """Tell whether each way of testing finds something, and whether the groups draw a warning."""
    values = noise(rng)
    if design.paired:
        # Skewed values, as in real conditions, whose differences are nonetheless symmetric.
        values = np.exp(values) - np.exp(noise(rng))
    values[rng.random(values.shape) < design.missing] = np.nan
    if design.first:
        first = np.arange(SUBJECTS) < design.first
        values[:, first] = design.spread * values[:, first] + design.d
        inference = permute_groups(values, first, PERMUTATIONS, rng)
        a, b = summary(values[:, first]), summary(values[:, ~first])
        p = stats.ttest_ind_from_stats(*a, *b, equal_var=False).pvalue
        warned = bool(unequal_groups(values, first))
    else:
        inference = flip_signs(values + design.d, PERMUTATIONS, rng)
        mean, sd, n = summary(values + design.d)
        p, warned = 2 * stats.t.sf(abs(mean) / sd * np.sqrt(n), n - 1), False
    # Holm's method finds something exactly when the best p passes Bonferroni's.
    best = [inference.p_joint, inference.p_adjusted.min(), p.min() * VARIANTS, p.min()]
    return [*(value <= ALPHA for value in best), warned]


def summary(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each variant's mean, SD and number of subjects."""
    sd = np.nanstd(values, axis=1, ddof=1)
    return np.nanmean(values, axis=1), sd, np.isfinite(values).sum(axis=1)


def main(studies: int) -> None:
    """Print the table of the manual's page."""
    print("| design | joint test | any `p_adjusted` | any by Holm | any `p` | warned |")
    print("|---" * 6 + "|")
    for seed, design in enumerate(DESIGNS):
        rng = np.random.default_rng(seed)
        rates = np.mean([study(design, rng) for _ in range(studies)], axis=0)
        print(f"| {design.name} | {' | '.join(f'{rate:.1%}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
