"""erpkit readers for general file formats."""

import erpkit
from erpkit_files.csv import Csv
from erpkit_files.edf import Edf
from erpkit_files.eeglab import Eeglab
from erpkit_files.erplab import Erplab
from erpkit_files.fif import Fif
from erpkit_files.mne_reader import Mne
from erpkit_files.xdf import Xdf

__all__ = ["Csv", "Edf", "Eeglab", "Erplab", "Fif", "Mne", "Xdf"]


@erpkit.hookimpl
def erpkit_readers() -> list[type[erpkit.Reader]]:
    """Register the readers."""
    return [Fif, Eeglab, Erplab, Edf, Csv, Xdf, Mne]
