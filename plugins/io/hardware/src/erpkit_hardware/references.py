"""Check the references that a header gives its EEG channels."""

from __future__ import annotations

from collections import Counter

import erpkit


def check_references(references: dict[str, str]) -> None:
    """Name the channels, given with their references, that have another one than most."""
    usual = [reference for reference, _ in Counter(references.values()).most_common(1)]
    odd = [f"{name} ({x or 'none'})" for name, x in references.items() if x not in usual]
    if odd:
        erpkit.note(
            f"By the header, these channels have another reference than the rest: "
            f"{', '.join(odd)}. If they are bipolar, list them as eog or misc under [channels]."
        )
