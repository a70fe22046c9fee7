"""The choices of one feature: its window and its site."""

from __future__ import annotations

import erpkit
from erpkit_tools.varying.choice import Choice, NotOfferedError, free_name
from erpkit_tools.varying.facts import Facts
from erpkit_tools.varying.tables import Table, value_at

NEIGHBOURING = 42
"""Degrees. This is about one step in the 10-20 system."""
MOST_NEIGHBOURS = 4
EQUALLY_FAR = 2
"""Degrees."""
WINDOW_MOVES = {
    "earlier": (-1 / 4, -1 / 4),
    "later": (1 / 4, 1 / 4),
    "wider": (-1 / 4, 1 / 4),
    "narrower": (1 / 4, -1 / 4),
    "earlier start": (-1 / 4, 0),
    "later end": (0, 1 / 4),
    "later start": (1 / 4, 0),
    "earlier end": (0, -1 / 4),
}
"""How far the start and the end move, as a share of the window's width."""

# To these, the pool of one channel is that channel.
_POOLING = "mean-amplitude", "peak", "area", "fractional-area-latency", "fractional-peak-latency"


def window(facts: Facts, table: Table, feature: str, name: str) -> Choice:
    """Offer windows whose edges are a quarter of the width away from the study's own."""
    place = "features", feature, "window"
    if not isinstance(written := value_at(table, *place), list):
        raise NotOfferedError("The feature has no window of its own, or compares several already.")
    own = {method.window for method in facts.study.alternatives("features", feature)}
    if len(own) > 1:
        raise NotOfferedError("The feature compares windows already.")
    (start, end), (first, last) = own.pop(), facts.epoch
    if (width := end - start) / 4 < 1 / facts.sfreq:
        raise NotOfferedError("The window is too short to move by a quarter of its width.")
    # A window on one side of the event stays there.
    first, last = max(first, 0) if start >= 0 else first, min(last, 0) if end <= 0 else last
    windows = {"planned": written}
    for label, (early, late) in WINDOW_MOVES.items():
        moved = [round(start + early * width, 4), round(end + late * width, 4)]
        if min(first, start) <= moved[0] and moved[1] <= max(last, end):
            windows[label] = moved
    reason = (
        "A component has no sharp edges, so each edge moves by a quarter of the window's width."
    )
    return Choice(free_name(name, facts.study), windows, reason, place, feature=feature, usual=5)


def site(facts: Facts, table: Table, feature: str, name: str) -> Choice:
    """Offer a channel's neighbours, or a pool with more or fewer members."""
    study, method = facts.study, facts.study.features[feature]
    place = "features", feature, "channels"
    if len({str(own.channels) for own in study.alternatives("features", feature)}) > 1:
        raise NotOfferedError("The feature compares sites already.")
    if not method.channels or value_at(table, *place) is None:
        raise NotOfferedError("The feature names no channels of its own.")
    if len(method.channels) > 1 and not method.pool:
        raise NotOfferedError(
            f"Each channel is measured alone. To vary it, set pool = true in [features.{feature}]."
        )
    readers = [s for s in study.statistics.values() if s.feature in (None, feature)]
    if any("channel" in [*s.where, *s.factors(), *s.average_over] for s in readers):
        raise NotOfferedError("A statistic names its channels.")
    if not {*map(erpkit.channel_key, method.channels)} <= facts.recordings[0].eeg.keys():
        raise NotOfferedError(
            "Only EEG sites are varied: neighbouring MEG sensors may differ in sign."
        )
    own = list(method.channels)
    sites = {"+".join(own): own}
    if len(own) == 1:
        near = _neighbours(facts, own[0], own, MOST_NEIGHBOURS)
        if near and (method.pool or method.name in _POOLING):
            sites["cluster"] = own + near
        sites |= {channel: [channel] for channel in near}
    else:
        near = [x for channel in own for x in _neighbours(facts, channel, own, 2)]
        if near:
            sites["wider"] = own + list(dict.fromkeys(near))
        if len(own) > 2:
            sites |= {f"without {x}": [other for other in own if other != x] for x in own}
    if len(sites) < 2:
        raise NotOfferedError("No neighbouring electrode is good in every recording.")
    reason = "A component spreads over the scalp, so nearby electrodes could have been chosen too."
    pools = "cluster" in sites and not method.pool
    return Choice(
        free_name(name, study), sites, reason, place, feature=feature, usual=6, pools=pools
    )


def _neighbours(facts: Facts, channel: str, own: list[str], most: int) -> list[str]:
    """List the good electrodes around one, the nearest first, but none that a reference reads."""
    references = [m for _, m in facts.study.methods() if isinstance(m, erpkit.Reference)]
    read = [name for method in references for name in getattr(method, "channels", None) or []]
    zero = facts.study.channels.recorded_reference or ""
    barred = {*map(erpkit.channel_key, [*own, *read, zero]), *facts.mastoids()}
    usable = facts.in_use(facts.good_everywhere()) - barred
    away = sorted((facts.degrees(erpkit.channel_key(channel), key), key) for key in usable)
    away = [(degrees, key) for degrees, key in away if degrees <= NEIGHBOURING]
    # To cut the list between two equally distant electrodes would favour one side of the head.
    ends = [n for n in range(1, len(away)) if away[n][0] - away[n - 1][0] > EQUALLY_FAR]
    ends.append(len(away))
    count = max([n for n in ends if n <= most], default=ends[0])
    return [facts.recordings[0].eeg[key] for _, key in away[:count]]
