"""Guess the cap and the mastoids from the channels that all recordings have."""

from __future__ import annotations

import re

import erpkit
from erpkit_tools.survey.findings import Finding

_MASTOIDS = ("m1", "m2"), ("lm", "rm"), ("a1", "a2")
_VERTEX = "cz", "vref", "vertex reference"
ADDED = "added"


def good_everywhere(findings: list[Finding], *types: str) -> dict[str, str]:
    """Return by key the scalp channels of these types that are good in every recording."""
    each = [
        {erpkit.channel_key(n): n for n, t in f.channels.items() if t in types and n not in f.bad}
        for f in findings
    ]
    return {
        k: n for k, n in each[0].items() if all(k in own for own in each) and not erpkit.is_eye(n)
    }


def guess_net(findings: list[Finding]) -> str:
    """Return the montage of the EGI net that all recordings fit, or ``""``."""
    return findings[0].net if len({finding.net for finding in findings}) == 1 else ""


def guess_vertex(findings: list[Finding]) -> str:
    """Return an EGI net's flat reference channel, `ADDED` if it is absent, or ``""``."""
    if not guess_net(findings) or any(finding.is_rereferenced for finding in findings):
        return ""
    names = [name for name in findings[0].channels if erpkit.channel_key(name) in _VERTEX]
    # Only the last of the numbers can be the vertex.
    numbered = [name for name in findings[0].channels if re.fullmatch(r"E\d+", name)]
    last = max(numbered, key=erpkit.natural_key, default="")
    names += [last] * (last in ("E33", "E65", "E129", "E257"))
    if not names:
        return ADDED
    return names[0] if all(names[0] in finding.bad for finding in findings) else ""


def guess_midline(findings: list[Finding], good: dict[str, str]) -> dict[str, str]:
    """Return Fz, Cz and Pz, or on an EGI net their nearest electrodes, as far as they are good."""
    sites = findings[0].sites if guess_net(findings) else {}
    good = good | ({"cz": "Cz"} if guess_vertex(findings) else {})
    keys = {site: erpkit.channel_key(sites.get(site, site)) for site in ("Fz", "Cz", "Pz")}
    return {site: good[key] for site, key in keys.items() if key in good}


def guess_cap(findings: list[Finding]) -> str:
    """Return the montage that numbered channels with no positions fit, or ``""``."""
    if net := guess_net(findings):
        # A vertex that is added has no position in the file.
        is_placed = findings[0].has_positions and guess_vertex(findings) != ADDED
        return "" if is_placed else net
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
    if guess_net(findings) and "M1" in (sites := findings[0].sites):
        pairs += ((sites["M1"].lower(), sites["M2"].lower()),)
    return next(([good[key] for key in pair] for pair in pairs if set(pair) <= set(good)), [])
