"""Linked-mastoid and single-electrode references for erpkit."""

import erpkit
from erpkit_linked_mastoids.electrode import Electrode
from erpkit_linked_mastoids.mastoids import LinkedMastoids

__all__ = ["Electrode", "LinkedMastoids"]


@erpkit.hookimpl
def erpkit_references() -> list[type[erpkit.Reference]]:
    """Register the references."""
    return [LinkedMastoids, Electrode]
