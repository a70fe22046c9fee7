"""The linked-mastoid reference."""

from __future__ import annotations

import mne
import numpy as np
from pydantic import field_validator

import erpkit
from erpkit_linked_mastoids.electrode import subtract_mean

PAIRS = (("M1", "M2"), ("A1", "A2"), ("LM", "RM"), ("TP9", "TP10"))


class LinkedMastoids(erpkit.LinearReference, erpkit.Recounts):
    """Subtract the mean of the two mastoids."""

    name = "linked-mastoids"

    channels: erpkit.Names | None = None
    """The two mastoids. By default the first pair present of M1/M2, A1/A2, LM/RM and TP9/TP10."""

    @field_validator("channels")
    @classmethod
    def _a_pair(cls, channels: list[str] | None) -> list[str] | None:
        if channels is not None and len(channels) != 2:
            raise ValueError('Name two mastoids. For any other number, use = "electrode".')
        return channels

    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return shape (len(electrodes), info["nchan"]); `info` holds every EEG channel."""
        return subtract_mean(info, electrodes, self.channels or find_mastoids(info.ch_names))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        pair = f" ({' and '.join(self.channels)})" if self.channels else ""
        return f"The EEG was re-referenced to the mean of the left and right mastoids{pair}."

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Name the electrodes that were taken as the mastoids."""
        counts = {
            f"{left} and {right}": len(run.noted(f"{left} and {right} were taken as the mastoids"))
            for left, right in PAIRS
        }
        used = {pair: count for pair, count in counts.items() if count}
        if self.channels or not used:
            return self.sentence()
        pairs = list(used)
        if len(used) > 1:
            pairs = [f"{pair} in {n} subject{'s' * (n != 1)}" for pair, n in used.items()]
        return f"{self.sentence().removesuffix('.')} ({'; '.join(pairs)})."


def find_mastoids(names: list[str]) -> list[str]:
    """Return the first of `PAIRS` that is among `names`, or raise ``erpkit.DataError``."""
    present = {erpkit.channel_key(name) for name in names}
    pairs = [pair for pair in PAIRS if pair[0] != "A1" or not erpkit.is_numbered_cap(names)]
    lone = ""
    for pair in pairs:
        absent = [name for name in pair if erpkit.channel_key(name) not in present]
        if not absent:
            used = f"{pair[0]} and {pair[1]} were taken as the mastoids."
            (erpkit.warn if lone else erpkit.note)(used + lone)
            return list(pair)
        if len(absent) == 1 and not lone:
            lone = (
                f" Of {'/'.join(pair)}, {absent[0]} is missing. If it was the reference during "
                f'recording, restore it with recorded_reference = "{absent[0]}" under [channels].'
            )
    raise erpkit.DataError(
        f"The EEG has none of the pairs {', '.join('/'.join(pair) for pair in pairs)}.{lone} Name "
        'the mastoids with channels = ["LEFT", "RIGHT"], or under [channels] with '
        'rename = { LEFT = "M1", RIGHT = "M2" }. Take the two names from your notes of the '
        "recording: external sockets such as EXG1 often hold eye electrodes."
    )
