"""The surface Laplacian for erpkit."""

import erpkit
from erpkit_laplacian.laplacian import Laplacian

__all__ = ["Laplacian"]


@erpkit.hookimpl
def erpkit_references() -> list[type[erpkit.Reference]]:
    """Register the reference."""
    return [Laplacian]
