"""Guess the cap and the mastoids from the channels that all recordings have."""

from __future__ import annotations

import re

import erpkit
from erpkit_tools.survey.findings import Finding

_MASTOIDS = ("m1", "m2"), ("lm", "rm"), ("a1", "a2")


def good_everywhere(findings: list[Finding], *types: str) -> dict[str, str]:
    """Return by key the scalp channels of these types that are good in every recording."""
    each = [
        {erpkit.channel_key(n): n for n, t in f.channels.items() if t in types and n not in f.bad}
        for f in findings
    ]
    return {
        k: n for k, n in each[0].items() if all(k in own for own in each) and not erpkit.is_eye(n)
    }


def guess_cap(findings: list[Finding]) -> str:
    """Return the BioSemi montage that numbered channels with no positions fit, or ``""``."""
    keys = {erpkit.channel_key(name) for finding in findings for name in finding.channels}
    count = sum(bool(re.fullmatch(r"[a-h]\d\d?", key)) for key in keys)
    fits = erpkit.is_numbered_cap(keys) and count in (16, 32, 64, 128, 160, 256)
    return f"biosemi{count}" if fits and not findings[0].has_positions else ""


def fewest_placed(findings: list[Finding]) -> int:
    """Return the fewest good EEG electrodes with a position that any recording has."""
    has_cap = bool(guess_cap(findings))
    return min(
        sum(has_cap or name not in f.unplaced for name in good_everywhere([f], "eeg").values())
        for f in findings
    )


def guess_mastoids(findings: list[Finding]) -> list[str]:
    """Return a pair of good channels that are named as mastoids or earlobes, or nothing."""
    good = good_everywhere(findings, "eeg")
    pairs = _MASTOIDS[: 2 if erpkit.is_numbered_cap(good) else 3]
    return next(([good[key] for key in pair] for pair in pairs if set(pair) <= set(good)), [])
