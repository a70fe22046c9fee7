"""erpkit reader for BIDS data sets."""

import erpkit
from erpkit_bids.reader import Bids

__all__ = ["Bids"]


@erpkit.hookimpl
def erpkit_readers() -> list[type[erpkit.Reader]]:
    """Register the ``bids`` reader."""
    return [Bids]
