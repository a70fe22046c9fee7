"""Automatic finding of bad channels and repair of trials."""

import erpkit
from erpkit_autoclean.autoreject import AutoReject
from erpkit_autoclean.bad_channels import BadChannels

__all__ = ["AutoReject", "BadChannels"]


@erpkit.hookimpl
def erpkit_preprocessors() -> list[type[erpkit.Preprocessor]]:
    """Register the preprocessors."""
    return [AutoReject, BadChannels]
