"""Read a file of electrode positions: a table by its header, and other formats with MNE."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from erpkit.context import note, warn
from erpkit.data.tables import parse_table, split_line, table_lines
from erpkit.errors import DataError, listing
from erpkit.text import level_key

if TYPE_CHECKING:
    import pandas as pd

HEAD_RADIUS = 0.095
_XYZ = ["x", "y", "z"]
_ANGLES = ["theta", "phi"]
_NAME_COLUMN = re.compile(r"(ch|chan|channel|electrode)?_?(name|label)s?|site|electrode|channel")
_COORDINATE = re.compile(
    r"(?:(?:pos|position|coord|loc)[\W_]*)?(x|y|z|theta|phi)"
    r"(?:[\W_]*(?:[mc]?m|deg|degrees|pos|position|coord|coordinate))?\W*"
)
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_TABLES = (".tsv", ".csv", ".txt")
_FIXED_COLUMNS = (".sfp", ".xyz", ".loc", ".locs", ".eloc", ".elp")
_LANDMARKS = {
    "nasion": ("nz", "nas", "nasion", "fidnz"),
    "lpa": ("lpa", "fidt9"),
    "rpa": ("rpa", "fidt10"),
}
_HEADER_ADVICE = "Give it the header name, x, y, z, or name, theta, phi for angles in degrees."


def read_montage_file(path: Path) -> mne.channels.DigMontage:
    """Return the positions in a file, in the file's own unit if it is a table of x, y and z."""
    suffix = path.suffix.lower()
    if suffix == ".fif":
        return mne.channels.read_dig_fif(path)
    if suffix == ".bvef":
        return mne.channels.read_custom_montage(path)
    lines = table_lines(path)
    if suffix in (".elc", ".csd"):
        return _read_with_mne(lines, path)
    table = _by_header(lines, path)
    if table is None and suffix in _FIXED_COLUMNS:
        lines = [re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines if line.strip()]
        if suffix == ".xyz":
            lines = ["\t".join(line.split(maxsplit=4)) for line in lines]
        return _read_with_mne(lines, path)
    if table is None:
        table = _by_order(lines, path)
    # EEGLAB's tables, such as .ced, have columns sph_theta and sph_phi, and x points to the nose.
    if "sph_theta" in table and set(_XYZ) <= set(table.columns):
        points = {
            name: np.array([-y, x, z]) for name, (x, y, z) in _rows(table, _XYZ, path).items()
        }
        return mne.channels.make_dig_montage(points)
    angles_first = suffix == ".txt" and list(table.columns[1:3]) == _ANGLES
    if angles_first or not set(_XYZ) <= set(table.columns):
        return _from_angles(_rows(table, _ANGLES, path))
    return _from_xyz(_rows(table, _XYZ, path), path)


def _read_with_mne(lines: list[str], path: Path) -> mne.channels.DigMontage:
    """Hand MNE a tidy copy, since it knows one encoding and only endings in lower case."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"montage{path.suffix.lower()}"
        copy.write_text("\n".join(lines).rstrip() + "\n", "utf-8")
        try:
            return mne.channels.read_custom_montage(copy)
        except (ValueError, IndexError, KeyError, RuntimeError) as error:
            raise DataError(
                f"It is not laid out as a {path.suffix} file is ({error}). Export it again, or "
                "save it as a .tsv table with the header name, x, y, z."
            ) from error


def _by_header(lines: list[str], path: Path) -> pd.DataFrame | None:
    """Read a table whose header names the coordinates, or return None if there is no such row."""
    for number, line in enumerate(lines[:200]):
        for mark in "\t;,| ":
            cells = line.split() if mark == " " else split_line(line, mark)
            names = [_column_name(cell) for cell in cells]
            if not (set(_XYZ) <= set(names) or set(_ANGLES) <= set(names)):
                continue
            body = _without_comments(lines[number + 1 :])
            if (
                mark == " "
                and cells[0] == "#"
                and len(cells) > max(len(x.split()) for x in [*body, ""])
            ):
                line = line.replace("#", "", 1)
            # Columns that were lined up by eye have any run of spaces and tabs between them.
            lined_up = all(len(row.split()) in (0, len(line.split())) for row in body)
            if mark == " " or (
                mark == "\t" and lined_up and line.split() == [*filter(None, cells)]
            ):
                names = [_column_name(cell) for cell in line.split()]
                body, mark = ["\t".join(row.split()) for row in body], "\t"
            # pandas and R leave the column of names without a name.
            names[0] = names[0] or "row_names"
            return parse_table([""] * number + [mark.join(names), *body], ["x", "theta"], path)
    return None


def _without_comments(lines: list[str]) -> list[str]:
    return ["" if line.startswith("#") else line for line in lines]


def _column_name(cell: str) -> str:
    text = cell.strip().casefold()
    return match[1] if (match := _COORDINATE.fullmatch(text)) else re.sub(r"\W+", "_", text)


def _by_order(lines: list[str], path: Path) -> pd.DataFrame:
    """Read rows of a name and then numbers, under a header that says nothing or under none."""
    lines = _without_comments(lines)
    filled = [number for number, line in enumerate(lines) if line.strip()]
    if not filled:
        raise DataError("The file is empty. Copy it again from its source.")
    if path.suffix.lower() not in _TABLES:
        raise DataError(f"It is in no known format. Save it as a .tsv table. {_HEADER_ADVICE}")
    last = lines[filled[-1]]
    mark = next(
        (mark for mark in "\t;|" if mark in last), "," if path.suffix.lower() == ".csv" else " "
    )
    rows = [line.split() if mark == " " else split_line(line, mark) for line in lines]
    first = rows[filled[0]]
    if not any(_NUMBER.fullmatch(cell.strip()) for cell in first[1:]):
        if {*_XYZ, *_ANGLES} & set(map(_column_name, first)):
            raise DataError(f"Its header lacks one of the coordinates. {_HEADER_ADVICE}")
        rows[filled[0]] = []
    width = max(map(len, rows))
    is_text = path.suffix.lower() == ".txt"
    names = ["name", *(_ANGLES if is_text else _XYZ)]
    if width < len(names):
        raise DataError(f"It has too few columns. {_HEADER_ADVICE}")
    names += [f"column_{number}" for number in range(len(names), width)]
    table = parse_table(["\t".join(row) for row in (names, *rows)], ["name"], path)
    # A third number beside two angles is a radius, which varies little.
    if is_text and width > 3 and any(table["column_3"]):
        third = np.array([row[0] for row in _rows(table, ["column_3"], path).values()])
        if not 0 < third.max() < 1.5 * third.min():
            raise DataError(f"It does not say what its numbers are. {_HEADER_ADVICE}")
    return table


def _rows(table: pd.DataFrame, columns: list[str], path: Path) -> dict[str, np.ndarray]:
    """Return the numbers in `columns` for each electrode that has them all."""
    others = [name for name in table.columns if name not in (*_XYZ, *_ANGLES)]
    named = [name for name in others if _NAME_COLUMN.fullmatch(name)]
    # A column "channel" may hold the electrodes' numbers, beside another with their names.
    worded = [x for x in named + others if any(c and not _NUMBER.fullmatch(c) for c in table[x])]
    if not (candidates := worded or named or others) or not any(table[candidates[0]]):
        raise DataError(f"It has no electrodes' names. {_HEADER_ADVICE}")
    found: dict[str, np.ndarray] = {}
    seen: dict[str, str] = {}
    incomplete = []
    for name, *cells in table[[candidates[0], *columns]].itertuples(index=False):
        for column, cell in zip(columns, cells, strict=True):
            if cell and not _NUMBER.fullmatch(cell):
                raise DataError(
                    f"The row {name!r} has {cell!r} for {column}. Write a number or n/a there, or "
                    "remove the row if it is no electrode."
                )
        if not (name and all(cells)):
            incomplete += [name or "a row with no name"] if any(cells) else []
            continue
        numbers = np.array([float(x.replace(",", ".").replace("−", "-")) for x in cells])
        twin = seen.setdefault(level_key(name), name)
        if twin in found and (found[twin] != numbers).any():
            warn(f"{path.name} has two positions, for {twin!r} and {name!r}. Keep one of them.")
        found[name] = numbers
    if incomplete:
        warn(f"{path.name}: left out for an empty cell: {listing(incomplete)}. Fill it in.")
    if not found:
        raise DataError("No row has a name and all its coordinates. Fill them in.")
    return found


def _landmarks(points: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the nasion, LPA and RPA if all three are there."""
    found = {
        landmark: xyz
        for landmark, spellings in _LANDMARKS.items()
        for name, xyz in points.items()
        if level_key(name) in spellings
    }
    return found if len(found) == 3 else {}


def _from_angles(angles: dict[str, np.ndarray]) -> mne.channels.DigMontage:
    """Place BESA's angles on a sphere: theta from the vertex, and phi from the right ear."""
    degrees = np.array(list(angles.values()))
    if 0 < np.abs(degrees).max() <= 2 * np.pi:
        raise DataError("Its angles look like radians. Write them in degrees.")
    theta, phi = np.radians(degrees).T
    unit = np.column_stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )
    points = dict(zip(angles, HEAD_RADIUS * unit, strict=True))
    return mne.channels.make_dig_montage(points, **_landmarks(points))


def _from_xyz(points: dict[str, np.ndarray], path: Path) -> mne.channels.DigMontage:
    """Take x, y and z as right, forward and up, unless landmarks show that they are not."""
    if landmarks := _landmarks(points):
        transform = mne.transforms.get_ras_to_neuromag_trans(**landmarks)
        if np.diag(transform)[:3].min() < np.cos(np.radians(30)):
            note(f"The positions in {path.name} were turned to fit its nasion, LPA and RPA.")
            points = {name: mne.transforms.apply_trans(transform, p) for name, p in points.items()}
    return mne.channels.make_dig_montage(points)
