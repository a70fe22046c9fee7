"""Automatic finding of bad channels and repair of trials."""

import erpkit

__all__ = []


@erpkit.hookimpl
def erpkit_methods() -> list[type[erpkit.Method]]:
    """Register the preprocessors."""
    return []
