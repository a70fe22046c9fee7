"""The kinds of channel that files declare, and the names of trigger lines."""

from __future__ import annotations

import re

# The words of EDF+, XDF's meta-data, BIDS (which EEGLAB's importer copies) and MNE.
_TYPES = {
    "eeg": r"eeg|exg|ref|ep",
    "eog": r"[hv]?eog",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    "stim": r"stim(ulus)?|sti|trg|trig(ger)?s?|markers?|events?|status|ttl|dig(ital)?",
    "misc": r"misc|other|aux(iliary)?|adc|dac|analog(ue)?|resp(iration)?|temp(erature)?|gsr|eda"
    r"|ppg|pleth|pulse|s[ap]o2|hr|light|photo(diode|sensor)?|pd|sound|audio|mic|erg|ergo|mcg"
    r"|eye(gaze)?|gaze|pupil|acc(el(erometer|eration)?)?|gyro(scope)?|imu|mocap|force|impedance"
    r"|quality|battery|counter|time(stamp)?|sysclock|fid",
}
_TRIGGER = re.compile(
    r"((dig|pol|eeg|misc|aux|stim|event|trig)[ _:-]+)?"
    r"(status|d?trig(ger)?s?|trg|ttl|din|markers?|events?|stim?)([ _-]?(channel|chan|\d{1,3}))?",
    re.IGNORECASE,
)


def declared_type(word: str) -> str | None:
    """Return MNE's type for a file's word, or None if the word is unknown."""
    return next((kind for kind, words in _TYPES.items() if re.fullmatch(words, word, re.I)), None)


def is_trigger_name(name: str) -> bool:
    """Tell whether a channel is named as a trigger line is, with or without a type before it."""
    return bool(_TRIGGER.fullmatch(name))


def is_unstated(unit: str) -> bool:
    """Tell whether a unit's field only says that there is none."""
    return unit.lower() in ("", "-", "n/a", "na", "?", "unknown", "none")
