"""Arrays and tables that methods save beside a subject's waveforms."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from erpkit.context import Context
from erpkit.errors import DataError
from erpkit.tables import file_name, write_table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Saved:
    """What a feature returned, or another method kept, at one place in the study."""

    name: str
    subject: str
    session: str
    variant: Mapping[str, str]
    """The labels of the compared stages, up to the one that saved it."""
    waveform: str
    recording: str
    """The recording's file name, if it was saved during ``preprocess``."""
    files: Mapping[str, str]
    """The paths in the results folder: of each table, and under ``""`` of the arrays."""
    folder: Path

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays, read from disk at each access."""
        if "" not in self.files:
            return {}
        with np.load(self.folder / self.files[""], allow_pickle=False) as arrays:
            return dict(arrays)

    def table(self, key: str) -> pd.DataFrame:
        """Read one of the tables."""
        import pandas as pd

        path = self.folder / self.files[key]
        return pd.read_csv(path, sep="\t", na_values=["n/a"], keep_default_na=False)


def write_arrays(arrays: Mapping[str, Any], path: Path) -> None:
    """Write an ``.npz`` file that needs no pickle, whatever the arrays are called."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        for key, value in arrays.items():
            if (array := np.asarray(value)).dtype.hasobject:
                raise DataError(f"The array {key!r} holds Python objects. Save numbers or text.")
            with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def save(
    folder: Path,
    stem: str,
    name: str,
    place: Context,
    arrays: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
) -> Saved:
    """Write arrays and tables to files that start with `stem`."""
    files = {key: f"{stem}-{file_name(key)}.tsv" for key in tables}
    for key, table in tables.items():
        write_table(table, folder / files[key])
    if arrays:
        files[""] = f"{stem}.npz"
        write_arrays(arrays, folder / files[""])
    where = place.subject, place.session, dict(place.variant), place.waveform, place.file
    return Saved(name, *where, files, folder)
