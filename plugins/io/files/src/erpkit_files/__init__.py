"""erpkit readers for general file formats."""

import erpkit
from erpkit_files.csv import Csv
from erpkit_files.eeglab import Eeglab
from erpkit_files.fif import Fif

__all__ = ["Csv", "Eeglab", "Fif"]


@erpkit.hookimpl
def erpkit_readers() -> list[type[erpkit.Reader]]:
    """Register the readers."""
    return [Fif, Eeglab, Csv]
