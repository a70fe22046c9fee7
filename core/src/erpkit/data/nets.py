"""Recognize a dense net by its numbered channels, and find 10-20 sites on it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from erpkit.data.names import channel_key, is_numbered_cap
from erpkit.data.positions import TEMPLATE, montage_positions


@dataclass(frozen=True)
class Net:
    """A layout of numbered electrodes."""

    montage: str
    mastoids: tuple[str, ...] = ()
    """The left and the right one, as on the maker's map."""

    def electrode_at(self, site: str) -> str:
        """Return the electrode nearest to a 10-05 site, or ``""`` if there is no such site."""
        key = channel_key(site)
        if self.mastoids and key in ("m1", "m2"):
            return self.mastoids[key == "m2"]
        sites = {channel_key(name): xyz for name, xyz in montage_positions(TEMPLATE).items()}
        if key not in sites:
            return ""
        own = montage_positions(self.montage)
        return min(own, key=lambda name: float(np.linalg.norm(own[name] - sites[key])))


_EGI = {
    32: Net("GSN-HydroCel-32"),
    64: Net("GSN-HydroCel-65_1.0", ("E29", "E47")),
    128: Net("GSN-HydroCel-129", ("E57", "E100")),
    256: Net("GSN-HydroCel-257", ("E94", "E190")),
}


def egi_net(names: Iterable[str]) -> Net | None:
    """Return the HydroCel net that channels E1, E2… fit, if three quarters of it are there."""
    keys = {channel_key(name) for name in names}
    numbers = [int(key[1:]) for key in keys if re.fullmatch(r"e[0-9]{1,3}", key)]
    if is_numbered_cap(keys):
        return None
    # The vertex may be numbered too, after the rest.
    fitting = [n for n in _EGI if len(numbers) >= 0.75 * n and max(numbers) <= n + 1]
    return _EGI[fitting[0]] if fitting else None
