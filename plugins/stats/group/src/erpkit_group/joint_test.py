"""One test of a multiverse: each variant's t-test, the joint test, and the choices' shares."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from erpkit_group import max_t, shares
from erpkit_group.samples import one_sample, welch

INTERACTIONS = "interactions"
# The ratios from which two groups count as unequal. Small samples' SDs often differ by less.
UNEQUAL_SIZES, UNEQUAL_SDS = 1.25, 1.5


@dataclass(frozen=True)
class Sample:
    """What is tested. Arrays have a row for each variant, and a column for each subject."""

    choices: list[str]
    codes: np.ndarray
    """The number of each variant's level of each choice, shape (n_variants, n_choices)."""
    values: np.ndarray
    """The measure, or the paired difference, with NaN if missing."""
    subjects: np.ndarray
    null: np.ndarray
    units: list[str]
    floors: list[float]
    """The largest SD that is only rounding error."""
    notes: list[str]
    pair: dict[str, str] = field(default_factory=dict)
    """The levels ``of`` and ``minus``, if two are compared."""
    first: np.ndarray | None = None
    """For groups, the mask of the subjects in ``of``."""
    has_primary: bool = True
    """Whether the first variant is the study's primary one."""
    no_verdict: str = ""
    """Why these values would differ from `null` without any effect."""
    caution: str = ""
    """Why noise alone may make the two levels differ."""


@dataclass(frozen=True)
class JointTest:
    """What a sample gave. The dictionaries are rows of tables, and lack what has no value."""

    sample: Sample
    variants: list[dict[str, Any]]
    joint: dict[str, Any]
    shares: list[dict[str, Any]] = field(default_factory=list)
    n_positive: int = 0
    n_negative: int = 0
    mixed_units: bool = False
    balanced: bool = True
    unequal_groups: str = ""
    """The groups' sizes and spreads in words, if both are unequal."""


def joint_test(
    sample: Sample, permutations: int, alpha: float, rng: np.random.Generator
) -> JointTest:
    """Test each variant, and together all those that have a t."""
    variants = [_variant(sample, index) for index in range(len(sample.values))]
    tested = np.array(["t" in row for row in variants])
    joint: dict[str, Any] = {"n_variants": int(tested.sum()), "alpha": alpha}
    if not tested.any():
        return JointTest(sample, variants, joint)
    rows = [row for row in variants if "t" in row]
    used = np.isfinite(sample.values[tested]).any(axis=0)
    values, null = sample.values[tested][:, used], sample.null[tested]
    first = None if sample.first is None else sample.first[used]
    t = np.array([row["t"] for row in rows])
    units = {row["unit"] for row in rows}
    joint |= {"n": int(used.sum()), "mean_t": t.mean()}
    joint |= {"unit": rows[0]["unit"] if len(units) == 1 else ""}
    for name in ("mean", "d") if len(units) == 1 else ("d",):
        found = [row[name] for row in rows]
        joint |= {f"lowest_{name}": min(found), f"highest_{name}": max(found)}
    if not sample.no_verdict:
        if first is None:
            inference = max_t.flip_signs(values - null[:, None], permutations, rng)
        else:
            shifted = values - np.outer(null, first)
            inference = max_t.permute_groups(shifted, first, permutations, rng)
        for row, p in zip(rows, inference.p_adjusted, strict=True):
            row["p_adjusted"] = p
        joint |= {
            "n_significant": int(np.sum(inference.p_adjusted <= alpha)),
            "p": inference.p_joint,
            "n_permutations": inference.n_permutations,
            "exact": inference.exact,
        }
    varied = [len(set(column)) > 1 for column in sample.codes[tested].T]
    codes = sample.codes[tested][:, varied]
    names = [name for name, varies in zip(sample.choices, varied, strict=True) if varies]
    split = shares.shares(codes, values, null, first, rng) if names else {}
    if len(units) > 1:
        split.pop("mean", None)
    return JointTest(
        sample,
        variants,
        joint,
        _share_rows([*names, INTERACTIONS], split) if names else [],
        n_positive=int(np.sum(t > 0)),
        n_negative=int(np.sum(t < 0)),
        mixed_units=len(units) > 1,
        balanced=shares.is_balanced(codes),
        unequal_groups="" if first is None else unequal_groups(values, first),
    )


def unequal_groups(values: np.ndarray, first: np.ndarray) -> str:
    """Describe groups that differ both in size and in SD, by the median over the variants."""
    small, large = sorted([values[:, first], values[:, ~first]], key=lambda own: own.shape[1])
    with np.errstate(divide="ignore"):
        ratio = np.median(np.nanstd(small, axis=1, ddof=1) / np.nanstd(large, axis=1, ddof=1))
    if large.shape[1] < UNEQUAL_SIZES * small.shape[1] or 1 / UNEQUAL_SDS < ratio < UNEQUAL_SDS:
        return ""
    return (
        f"{small.shape[1]} against {large.shape[1]} subjects, and the smaller group's SD is "
        f"{ratio:.2g} times the other's"
    )


def _variant(sample: Sample, index: int) -> dict[str, Any]:
    values, null, floor = sample.values[index], sample.null[index], sample.floors[index]
    present = np.isfinite(values)
    if sample.first is None:
        row = one_sample(values[present], null, floor)
    else:
        row = welch(values[present & sample.first], values[present & ~sample.first], null, floor)
    note = " ".join(filter(None, [row.get("note"), sample.notes[index]]))
    return row | {"mu": null, "unit": sample.units[index], "note": note}


def _share_rows(names: list[str], split: dict[str, shares.Shares]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{"choice": name} for name in names]
    for of, own in split.items():
        for row, share, low, high in zip(rows, own.share, own.low, own.high, strict=True):
            row[f"share_of_{of}"] = share
            row |= {f"share_of_{of}_low": low, f"share_of_{of}_high": high}
    return rows
