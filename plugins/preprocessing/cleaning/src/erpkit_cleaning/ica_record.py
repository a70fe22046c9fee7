"""Save what the report shows of a decomposition, and of the components that were removed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_cleaning import exclusions, iclabel
from erpkit_cleaning.artefacts import Components

if TYPE_CHECKING:
    from erpkit_cleaning.ica import ICA

EXCERPT = 4.0
"""The seconds of data that show an artefact before and after its removal."""


def keep(
    method: ICA,
    components: Components,
    fitted: dict[str, Any],
    verdicts: dict[int, tuple[str, str, float]],
    key: str,
) -> None:
    """Save the decomposition, and a few seconds around a large artefact.

    `verdicts` holds, for each removed component, the reason, what it follows, and its score.
    """
    info, rows, removed = components.info, components.rows, list(verdicts)
    maps, filters = components.maps, components.filters
    names = np.array(info.ch_names)[rows]
    types = np.array(info.get_channel_types(rows))
    shown = next(kind for kind in ("eeg", "mag", "grad") if kind in types)
    own = np.flatnonzero(types == shown)
    excerpt = {}
    if removed:
        row = own[np.abs(maps[own, removed[0]]).argmax()]
        block = components.training.around(int(fitted["examples"][removed[0]]), EXCERPT)[rows]
        block -= np.median(block, axis=1, keepdims=True)
        after = block[row] - maps[row, removed] @ filters[removed] @ block
        unit, factor = erpkit.unit_of(info, names[row])
        excerpt = {
            "excerpt": factor * np.array([block[row], after - np.median(after)]),
            "excerpt_times": np.arange(block.shape[1]) / info["sfreq"],
            "excerpt_label": f"{names[row]} ({unit.replace('uV', 'µV')})",
        }
    labels = {}
    if method.classifier == "iclabel":
        labels = {
            "labels": np.array(iclabel.CLASSES)[fitted["probabilities"].argmax(axis=1)],
            "probabilities": fitted["probabilities"],
        }
    method.keep(
        channels=names,
        types=types,
        shown=shown,
        positions=np.array([info["chs"][row]["loc"][:3] for row in rows]),
        maps=maps,
        filters=filters,
        variance=(maps[own] ** 2).sum(axis=0) / (fitted["channel_variances"][own].sum() or np.inf),
        removed=np.array(removed, dtype=int),
        reasons=np.array([verdict[0] for verdict in verdicts.values()], dtype=str),
        follows=np.array([verdict[1] for verdict in verdicts.values()], dtype=str),
        scores=np.array([verdict[2] for verdict in verdicts.values()], dtype=float),
        key=key,
        fingerprint=exclusions.fingerprint(maps),
        cleaned_channel=[f"component {number}" for number in removed],
        cleaned_action=["removed"] * len(removed),
        cleaned_reason=[_why(*verdict) for verdict in verdicts.values()],
        **labels,
        **excerpt,
    )


def _why(reason: str, follows: str, score: float) -> str:
    """Say in a few words why a component was removed."""
    if reason == "exclude":
        return "listed in exclude"
    if follows == "ICLabel":
        return f"{reason}: ICLabel's probability is {score:.2f}"
    if reason == "muscle":
        return "muscle: focal, with power that rises with frequency"
    return f"{reason}: |r| = {score:.2f} with {follows}"
