"""Two auditory sources as MEG virtual sensors for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_virtual_sensors.method import VirtualSensors

__all__ = ["VirtualSensors"]


@erpkit.hookimpl
def erpkit_preprocessors() -> list[type[erpkit.Preprocessor]]:
    """Register the preprocessor."""
    return [VirtualSensors]
