"""Guess contrasts from the names of conditions."""

from __future__ import annotations

import re

STANDARD = re.compile(r"(?<![a-z])(standards?|std|frequent|non[-_ ]?targets?)(?![a-z])", re.I)
_CONTROL = re.compile(
    rf"{STANDARD.pattern}|(?<![a-z])(congruent|compatible|related|scrambled|cars?|houses?)(?![a-z])",
    re.IGNORECASE,
)
_OPPOSITE = {"car": "face", "cars": "faces", "house": "face", "houses": "faces", "scrambled": ""}


def guess_contrasts(conditions: list[str], standard: str) -> list[tuple[str, str]]:
    """Pair each condition with the one to subtract from it.

    That is the `standard` if there is one. Otherwise it is a condition that is named alike but for
    a word that marks a control, as in ``xo/target`` and ``xo/standard``.
    """
    if standard:
        return [(name, standard) for name in conditions if name != standard]
    return [(of, minus) for minus in conditions for of in conditions if _is_control(minus, of)]


def _is_control(control: str, other: str) -> bool:
    for match in _CONTROL.finditer(control):
        shared = _words(control[: match.start()] + " " + control[match.end() :])
        own = " ".join(_words(other) - shared)
        if shared <= _words(other):
            if match[0].lower() in _OPPOSITE:
                fits = own == _OPPOSITE[match[0].lower()]
            else:
                fits = bool(own) and " " not in own and not _CONTROL.search(own)
            if fits:
                return True
    return False


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", STANDARD.sub("standard", name.lower())))
