"""`Bdf`, a view of `erpkit_files.edf_file.BdfFile` that is kept for the code that imports it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from erpkit_files.edf_file import BdfFile, Signal, Text

__all__ = ["ANNOTATIONS", "Bdf", "Signal"]

ANNOTATIONS = BdfFile.annotation_labels


@dataclass(frozen=True)
class Bdf:
    """A file's header, with the fields of `BdfFile`."""

    path: Path
    signals: list[Signal]
    declared: int
    seconds: float
    discontinuous: bool

    @classmethod
    def open(cls, path: Path) -> Bdf:
        """Read the header, or raise ``erpkit.DataError``."""
        file = BdfFile.from_header(path)
        return cls(path, file.signals, file.declared, file.seconds, file.discontinuous)

    def size(self) -> tuple[int, int]:
        """Return the number of whole records on the disk, and the bytes that are left over."""
        file = BdfFile.from_header(self.path)
        return file.records, file.spare

    def words(self, index: int) -> np.ndarray:
        """Return one channel's signed 24-bit words, shape (n_samples,)."""
        return BdfFile.from_header(self.path).words(index).ravel()

    def annotations(self) -> tuple[np.ndarray, list[Text]]:
        """Return each record's start, if the file has annotations, and the annotations."""
        starts, marks = BdfFile.from_header(self.path).annotations()
        annotated = any(signal.label in ANNOTATIONS for signal in self.signals)
        return starts if annotated else starts[:0], marks
