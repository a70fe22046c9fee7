"""erpkit readers for the files of EEG and MEG systems."""

import erpkit
from erpkit_hardware.ant import Ant
from erpkit_hardware.biosemi import Biosemi
from erpkit_hardware.brainvision import BrainVision
from erpkit_hardware.egi import Egi
from erpkit_hardware.kit import Kit
from erpkit_hardware.neuroscan import Neuroscan

__all__ = ["Ant", "Biosemi", "BrainVision", "Egi", "Kit", "Neuroscan"]


@erpkit.hookimpl
def erpkit_readers() -> list[type[erpkit.Reader]]:
    """Register the readers."""
    return [Ant, Biosemi, BrainVision, Egi, Kit, Neuroscan]
