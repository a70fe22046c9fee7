"""Tell what a column of a text recording holds from its name."""

from __future__ import annotations

import re

import erpkit

_UNIT = re.compile(r"(.+?)[\s_]*(?:[(\[]|[\s_])([uµμmn]?v|[uµμmn]?s|sec|seconds)[)\]]?", re.I)
_ROLES = {
    "time": r"((unix|lsl|original) ?)?time ?(stamps?)?( \(formatted\))?|t|times|date ?time|seconds",
    "marker": r"(markers?|triggers?|trig|events?|stim|stimulus|annotations?|labels?|tags?)"
    r" ?(channel|code|value|id|type|index)? ?\d*|sti ?\d+|status|elements",
    "counter": r"(eeg\.)?(sample ?(index|number|count)?|index|counter|package ?num(ber)?)",
    "electrode": r"(fp|af|f|fc|ft|c|t|tp|cp|p|po|o|i|n|aff|ffc|fft|fcc|ftt|ccp|ttp|cpp|tpp|ppo|poo)"
    r"(z|\d\d?h?)|[a-h]\d{1,3}|[ml][12]|(eeg|exg|ch|chan|channel)( channel)?[ .]?\d+"
    r"|[hv]?(eog|ecg|ekg|emg).{0,6}",
    "other": r"(acc|gyr|mag|ppg|batt|hsi|headband|analog|digital|other|not used|unnamed|heart"
    r"|optics|delta|theta|alpha|beta|gamma|quality|cq|imp|temp|valid).*|",
    "design": r"(subject|participant)( ?id)?|onset|duration|condition|trial( ?type)?|epoch|group",
}


def split_unit(name: str) -> tuple[str, str]:
    """Split ``Cz (µV)`` into ``Cz`` and ``uv``. The unit is empty if the name has none."""
    if match := _UNIT.fullmatch(name[:200]):
        return match[1], re.sub("[µμ]", "u", match[2].lower())
    return name, ""


def channel_name(name: str) -> str:
    """Return a column's name without its unit or the prefix of Mind Monitor or Emotiv."""
    return re.sub(r"^(raw_|eeg\.)(?=[a-z])", "", split_unit(name)[0], flags=re.I)


def role(name: str) -> str:
    """Return time, marker, counter, electrode, other or design, or else an empty text."""
    key = " ".join(erpkit.channel_key(channel_name(name)).replace("_", " ").split())
    return next((kind for kind, pattern in _ROLES.items() if re.fullmatch(pattern, key)), "")
