"""A multiverse's result in words: for the reader, for a paper, and what to keep in mind."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from erpkit_group import wording
from erpkit_group.joint_test import JointTest

SENSIBLE = "A joint test says nothing about whether the variants are equally sensible."


def verdict(found: JointTest, joint: Mapping[str, Any]) -> str:
    """Say whether the effect survives. `joint` is the test's row, after any correction."""
    if obstacle := _obstacle(found):
        return obstacle
    n, held = found.joint["n_variants"], found.joint["n_significant"]
    p = joint["p_adjusted"] if wording.has(joint, "p_adjusted") else joint["p"]
    effect = "difference" if found.sample.pair else "effect"
    if any(found.sample.null):
        effect = f"departure from {_null(found)}"
    significant, test = p <= joint["alpha"], f"joint {wording.p_values(joint, 'p')}"
    test += " over the separate tests" * wording.has(joint, "p_adjusted")
    if n == 1:
        text = f"Only one variant was tested, and its {effect} is {'not ' * (not significant)}"
        text += f"significant ({wording.p_values(joint, 'p')}). That says nothing about others."
    elif significant and held == n and not (found.n_positive and found.n_negative):
        text = f"The {effect} holds in all {n:,} variants, after correction for trying them "
        text += f"({test})."
    elif significant and held:
        text = f"Taken together, the variants show the {effect} ({test}). It holds in {held:,} "
        text += f"of the {n:,} after correction for trying them{_with_primary(found)}."
    elif significant:
        text = f"Taken together, the {n:,} variants show the {effect} ({test}), but no single one "
        text += "holds after correction for trying them."
    elif held:
        text = f"Taken together, the variants give no clear evidence of the {effect} ({test}), "
        text += f"though it holds in {held:,} of the {n:,} after correction for trying them"
        text += f"{_with_primary(found)}."
    else:
        text = f"The {n:,} variants give no clear evidence of the {effect}, together ({test}) or "
        text += "singly after correction for trying them. That does not show that there is none."
    return " ".join([text, *_cautions(found)])


def sentence(found: JointTest, joint: Mapping[str, Any]) -> str:
    """Write the result as a paper's results section would."""
    n = found.joint["n_variants"]
    if not n:
        return _obstacle(found)
    parts, lead = [], found.variants[0]
    pair = " for {of} − {minus}".format(**found.sample.pair) if found.sample.pair else ""
    if "t" in lead and not found.sample.no_verdict:
        which = "primary" if found.sample.has_primary else "first"
        parts.append(f"In the {which} variant{pair}, {result(lead, _size(found))}.")
    spans = [f"{_size(found)} ranged {_span(joint, 'd')}"]
    if not found.mixed_units:
        spans.append(f"the mean{' difference' * bool(pair)} {_span(joint, 'mean')}")
    if n > 1:
        parts.append(f"Across {n:,} variants of the analysis, {' and '.join(spans)}.")
    if obstacle := _obstacle(found):
        return " ".join([*parts, obstacle])
    significant = joint.get("p_adjusted", joint["p"]) <= joint["alpha"]
    patterns = "sign patterns" if found.sample.first is None else "assignments to groups"
    parts.append(
        f"The joint permutation test was {'not ' * (not significant)}significant (mean t = "
        f"{wording.decimal(joint['mean_t'])}, {wording.p_values(joint, 'p')}, "
        f"{'all ' * found.joint['exact']}{found.joint['n_permutations']:,} {patterns}), and "
        f"{found.joint['n_significant']:,} of {n:,} variants remained significant at "
        f"α = {joint['alpha']:g} after step-down maximum-t correction."
    )
    return " ".join([*parts, *_cautions(found)])


def note(found: JointTest) -> str:
    """List what a reader of the joint test and the shares should know."""
    total, n = len(found.variants), found.joint["n_variants"]
    if not n:
        return _obstacle(found)
    parts = [_obstacle(found), *_cautions(found)]
    if n < total:
        parts.append(f"{total - n:,} of {total:,} variants could not be tested, and do not count.")
    if found.mixed_units:
        parts.append("The variants differ in unit, so their means have no range and no shares.")
    if not found.balanced:
        parts.append(
            "Some combinations of choices are absent, so a share is what the fit loses without "
            "that choice, and the shares need not add up to 1."
        )
    return " ".join(filter(None, [*parts, SENSIBLE]))


def result(row: Mapping[str, Any], size: str) -> str:
    """Write one variant's t-test. `size` is the name of its effect size."""
    unit = row.get("unit")
    against = f" against {wording.amount(row['mu'], unit)}" if row.get("mu") else ""
    df = wording.decimal(row["df"], 2 if wording.has(row, "n_of") else 0)
    return (
        f"M = {wording.amount(row['mean'], unit)}, {wording.interval(row)}, t({df}) = "
        f"{wording.decimal(row['t'])}{against}, {wording.p_values(row, 'p')}, "
        f"{size} = {wording.decimal(row['d'])}"
    )


def _obstacle(found: JointTest) -> str:
    """Say why there is no verdict, or return ``""``."""
    joint = found.joint
    if not joint["n_variants"]:
        return f"No variant could be tested. {found.variants[0]['note']}"
    if found.sample.no_verdict:
        return f"There is no verdict. {found.sample.no_verdict}"
    if 1 / joint["n_permutations"] > joint["alpha"]:
        return (
            f"There are too few subjects for a verdict: with {joint['n']}, no corrected or joint p "
            f"can be below 1/{joint['n_permutations']}, so none can reach {joint['alpha']:g}."
        )
    return ""


def _cautions(found: JointTest) -> list[str]:
    parts = [found.sample.caution] if found.sample.caution else []
    if found.n_positive and found.n_negative and not found.sample.no_verdict:
        parts.append(
            f"The variants differ in sign ({found.n_positive:,} positive, {found.n_negative:,} "
            "negative), so their t values partly cancel in the joint test."
        )
    if found.unequal_groups:
        parts.append(
            f"{wording.UNEQUAL_GROUPS} ({found.unequal_groups}), so the p "
            "values can be too small or too large."
        )
    return parts


def _with_primary(found: JointTest) -> str:
    lead = found.variants[0]
    if not found.sample.has_primary or "p_adjusted" not in lead:
        return ""
    holds = lead["p_adjusted"] <= found.joint["alpha"]
    return ", including the primary one" if holds else ", but not in the primary one"


def _null(found: JointTest) -> str:
    if len(set(found.sample.null)) > 1:
        return "the measures' values under no effect"
    return wording.amount(found.sample.null[0], found.joint["unit"])


def _size(found: JointTest) -> str:
    return "dz" if found.sample.pair and found.sample.first is None else "d"


def _span(joint: Mapping[str, Any], name: str) -> str:
    unit = joint["unit"] if name == "mean" else ""
    low, high = joint[f"lowest_{name}"], joint[f"highest_{name}"]
    return f"from {wording.amount(low)} to {wording.amount(high, unit)}"
