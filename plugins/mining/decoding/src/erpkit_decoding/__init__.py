"""The feature decode for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_decoding.decode import Decode

__all__ = ["Decode"]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Method]]:
    """Register the feature."""
    return [Decode]
