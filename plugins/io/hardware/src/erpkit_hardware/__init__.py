"""erpkit readers for the files of EEG and MEG systems."""

import erpkit
from erpkit_hardware.biosemi import Biosemi
from erpkit_hardware.brainvision import BrainVision

__all__ = ["Biosemi", "BrainVision"]


@erpkit.hookimpl
def erpkit_readers() -> list[type[erpkit.Reader]]:
    """Register the readers."""
    return [Biosemi, BrainVision]
