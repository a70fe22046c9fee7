"""Give each line a colour and dashes of its own."""

from itertools import chain, cycle, product
from typing import NamedTuple

import erpkit
from erpkit_report import lateral

COLOURS = ("#004488", "#CC3311", "#DDAA33", "#117733", "#AA4499", "#777777")
"""From Paul Tol's schemes, one of each hue."""
DASHES = ("-", "--", ":", "-.")
"""In the order of ``DASHES`` in ``assets/report.js``."""


class Look(NamedTuple):
    """A colour, and an index into `DASHES`."""

    colour: str
    dashes: int


def waveform_looks(study: erpkit.Study) -> dict[str, Look]:
    """Return each waveform's look. The measured ones are served first."""
    measured = [name for feature in study.features.values() for name in study.waveforms_of(feature)]
    sides = [side for name in measured for side in lateral.sides(study, name)]
    order = list(dict.fromkeys([*measured, *sides, *study.contrasts, *study.waveforms]))
    conditions, contrasts = list(study.conditions), list(study.contrasts)
    looks = _factorial(conditions + contrasts) or _factorial(conditions) or _factorial(contrasts)
    taken = {look.colour for look in looks.values()}
    every = [Look(colour, dashes) for dashes, colour in product(range(len(DASHES)), COLOURS)]
    free = [look for look in every if look not in looks.values()]
    # A colour that stands for a level goes to another waveform only when nothing else is left.
    spare = chain(sorted(free, key=lambda look: look.colour in taken), cycle(every))
    looks |= dict(zip([name for name in order if name not in looks], spare, strict=False))
    return {name: looks[name] for name in study.waveforms}


def _factorial(names: list[str]) -> dict[str, Look]:
    """Show the last factor of names such as ``a/b`` by dashes, and the others by colour.

    Where the levels do not fit that way, the two swap. Names that cross no factors get nothing.
    """
    cells = {name: name.rsplit("/", 1) for name in names if "/" in name}
    levels = [list(dict.fromkeys(cell[factor] for cell in cells.values())) for factor in (0, 1)]
    if not all(1 < len(own) < len(cells) for own in levels):
        return {}
    for hue, dash in (0, 1), (1, 0):
        if len(levels[hue]) <= len(COLOURS) and len(levels[dash]) <= len(DASHES):
            return {
                name: Look(COLOURS[levels[hue].index(cell[hue])], levels[dash].index(cell[dash]))
                for name, cell in cells.items()
            }
    return {}


def variant_look(results: erpkit.Results, variant: erpkit.Variant) -> Look:
    """Return a variant's look. Its twelve colours repeat their hues after four, so dashes help."""
    return Look(results.colour(variant), variant.number // 4 % 3)
