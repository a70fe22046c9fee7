"""Arrays and tables that methods save beside a subject's waveforms."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from erpkit.context import Context
from erpkit.data.tables import file_name, write_table
from erpkit.errors import DataError
from erpkit.results.hashes import as_written
from erpkit.results.names import distinct_names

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
    _hashes: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays, read from disk at each access."""
        if "" not in self.files:
            return {}
        path = as_written(self.folder, self.files[""], self._hashes)
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)

    def table(self, key: str) -> pd.DataFrame:
        """Read one of the tables."""
        import pandas as pd

        path = as_written(self.folder, self.files[key], self._hashes)
        table = pd.read_csv(path, sep="\t", na_values=["n/a"], keep_default_na=False)
        # The file has a quote before text that a spreadsheet would take for a formula.
        quote = re.compile(r"^'(?=\s*[-=+@])")
        for column in table.select_dtypes(exclude=["number", "bool"]):
            table[column] = table[column].replace(quote, "", regex=True)
        return table.rename(columns=lambda name: quote.sub("", name))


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
    # File systems allow 255 bytes in a name. The ending and a number take up to 10.
    room = 245 - len(Path(stem).name)

    def shorten(key: str) -> str:
        part = file_name(key)
        if part.endswith("_") and len(part) < 6:
            part = part[:-1]  # Windows reserves "con" only as the whole of a name.
        return part.encode()[: max(room, 1)].decode(errors="ignore")

    parts = distinct_names(list(tables), shorten, "_")
    files = {key: f"{stem}-{part}.tsv" for key, part in zip(tables, parts, strict=True)}
    for key, table in tables.items():
        write_table(table, folder / files[key])
    if arrays:
        files[""] = f"{stem}.npz"
        write_arrays(arrays, folder / files[""])
    where = place.subject, place.session, dict(place.variant), place.waveform, place.file
    return Saved(name, *where, files, folder)
