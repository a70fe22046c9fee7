"""Take channels' types and bad marks from channels.tsv."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import erpkit
from erpkit_bids.slips import check_header

_SAME_NAME = ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs", "resp", "gsr", "misc")
_TYPES = {
    **{name: name for name in _SAME_NAME},
    **{"heog": "eog", "veog": "eog", "ekg": "ecg", "trig": "stim", "temp": "temperature"},
    # The BIDS type of a reference electrode.
    "ref": "eeg",
}
_OTHER_TYPES = (
    "audio",
    "eyegaze",
    "pupil",
    "ppg",
    "sysclock",
    "adc",
    "dac",
    "pd",
    "fiterr",
    "other",
    "stim",
)
# The data file knows a MEG sensor's coil, and the table does not.
_FROM_FILE = ("mag", "grad", "ref_meg", "chpi")


def read_rows(table: Path, columns: Sequence[str]) -> list[dict[str, str]]:
    """Read a table with a row for each name. An absent one of `columns` reads as ``""``."""
    frame = erpkit.read_table(table, ["name"]).rename(columns=str.lower)
    for name in frame.columns:
        # A unit may follow the name, as in "x (mm)".
        key = erpkit.level_key(name.partition("(")[0])
        if key in columns and key not in frame:
            frame = frame.rename(columns={name: key})
    check_header(list(frame.columns), [x for x in columns if len(x) > 1], table)
    if nameless := sum(frame["name"] == ""):
        erpkit.warn(f"{table.name}: {nameless} rows have no name and are not used. Name them.")
    rows = frame.reindex(columns=["name", *columns], fill_value="").to_dict("records")
    return [{str(key): cell for key, cell in row.items()} for row in rows if row["name"]]


def by_channel(rows: list[dict[str, str]], names: Sequence[str]) -> dict[str, dict[str, str]]:
    """Give each channel the row with its name, or else the only row with another spelling of it."""
    found = {}
    spellings: dict[str, list[dict[str, str]]] = {}
    for row in rows:
        if row["name"] not in names:
            spellings.setdefault(_key(row["name"]), []).append(row)
    for name in names:
        exact = [row for row in rows if row["name"] == name]
        if any(row != exact[0] for row in exact):
            raise erpkit.DataError(f"A sidecar has different rows for {name}. Keep one of them.")
        alike = spellings.get(_key(name), [])
        if any(row | {"name": ""} != (exact + alike)[0] | {"name": ""} for row in alike):
            listed = " and ".join(repr(row["name"]) for row in exact[:1] + alike)
            erpkit.warn(f"A sidecar has different rows called {listed}. Keep one of them.")
        if exact or len(alike) == 1:
            found[name] = (exact or alike)[0]
    return found


def _key(name: str) -> str:
    return erpkit.channel_key(erpkit.level_key(erpkit.channel_key(name)))


def apply_channels(inst: Any, table: Path) -> None:
    """Set the types and bad channels of an MNE object, in place."""
    rows = read_rows(table, ["type", "status", "reference"])
    for row in rows:
        row["type"], row["status"] = erpkit.level_key(row["type"]), erpkit.level_key(row["status"])
    matched = by_channel(rows, inst.ch_names)
    absent = [row for row in rows if row not in matched.values()]
    # A format's reader may drop its trigger channel once it has the events.
    if names := [row["name"] for row in absent if row["type"] != "trig"]:
        erpkit.warn(
            f"{table.name} lists channels that the data file lacks, so their type and status are "
            f"not used: {', '.join(names)}. Check the names in both."
        )
    types, bads = {}, set(inst.info["bads"])
    for name, present in zip(inst.ch_names, inst.get_channel_types(), strict=True):
        if name not in matched:
            continue
        kind, status = matched[name]["type"], matched[name]["status"]
        if kind and present not in _FROM_FILE and not kind.startswith(("meg", "hlu")):
            # Other types (AUDIO, PD, OTHER…) only need to be kept from passing as EEG.
            wanted = _TYPES.get(kind, "misc" if present == "eeg" else present)
            if wanted != present:
                types[name] = wanted
        if status == "bad":
            bads.add(name)
        elif status == "good":
            if name in bads:
                erpkit.note(f"{name} is bad in the data file, but {table.name} says good and wins.")
            bads.discard(name)
        elif status:
            raise erpkit.DataError(
                f"{table.name} gives {name} the status {status!r}. Write good, bad or n/a."
            )
    if odd := [name for name in types if matched[name]["type"] not in _TYPES]:
        erpkit.note(f"By their types in {table.name}, these are not EEG: {', '.join(odd)}.")
    if unknown := [name for name in odd if matched[name]["type"] not in _OTHER_TYPES]:
        listed = ", ".join(f"{name} ({matched[name]['type'].upper()})" for name in unknown)
        erpkit.warn(
            f"{table.name} has types that BIDS does not know, so these do not count as EEG: "
            f"{listed}. Write EEG for an electrode, or else a type such as MISC."
        )
    references = {_key(row["reference"]) for row in matched.values() if row["type"] == "eeg"}
    if len(references - {""}) > 1:
        erpkit.warn(
            f"{table.name} gives the EEG channels different references, which is not used: a new "
            "reference is right only if they share one. Give those with another the type MISC."
        )
    inst.set_channel_types(types, on_unit_change="ignore", verbose="error")
    inst.info["bads"] = [name for name in inst.ch_names if name in bads]
