"""The REST reference for erpkit."""

import erpkit
from erpkit_rest.rest import Rest
from erpkit_rest.spheres import lead_field

__all__ = ["Rest", "lead_field"]


@erpkit.hookimpl
def erpkit_references() -> list[type[erpkit.Reference]]:
    """Register the reference."""
    return [Rest]
