"""Use what the JSON sidecars say of a recording and its events, or say that it is not used."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import mne

import erpkit
from erpkit_bids import layout

_SECONDS = ("", "n/a", "s", "sec", "secs", "second", "seconds")


def apply_sidecar(inst: Any, sidecar: dict[str, Any]) -> None:
    """Set the line frequency of an MNE object in place, and remark on the other fields."""
    info = inst.info
    line, rate = sidecar.get("PowerLineFrequency"), sidecar.get("SamplingFrequency")
    if isinstance(line, int | float) and line > 0:
        info["line_freq"] = float(line)
    if isinstance(rate, int | float) and not math.isclose(rate, info["sfreq"], rel_tol=1e-3):
        erpkit.warn(
            f"The sidecar gives a sampling rate of {rate:g} Hz, but the data file's "
            f"{info['sfreq']:g} Hz is used. Check that the events' onsets fit the data."
        )
    stated = sidecar.get("RecordingDuration")
    if isinstance(inst, mne.io.BaseRaw) and isinstance(stated, int | float):
        held = inst.n_times / info["sfreq"]
        if not math.isclose(stated, held, rel_tol=0.01, abs_tol=1):
            erpkit.note(f"The sidecar gives {stated:g} s, but the data file holds {held:g} s.")
    if artefacts := _words(sidecar.get("SubjectArtefactDescription")):
        erpkit.note(f"Not used: the sidecar's SubjectArtefactDescription ({artefacts[:300]}).")
    if filters := _words(sidecar.get("SoftwareFilters")):
        erpkit.note(
            f"The sidecar's SoftwareFilters ({filters[:300]}) were applied before erpkit, and are "
            "not in the methods text."
        )
    reference = str(sidecar.get("EEGReference", "")).strip()
    sites = set(map(erpkit.channel_key, erpkit.montage_positions("standard_1005")))
    if erpkit.channel_key(reference) in sites - set(map(erpkit.channel_key, inst.ch_names)):
        erpkit.note(
            f"The sidecar's EEGReference, {reference}, is not a channel of the data file. It is "
            f'restored only by recorded_reference = "{reference}" under [channels].'
        )


def _words(field: object) -> str:
    """Return what a field says, or ``""`` if it holds only n/a."""
    if isinstance(field, dict):
        parts = {key: _words(value) for key, value in field.items()}
        return ", ".join(f"{key}: {words}" for key, words in parts.items() if words)
    text = "" if field is None else str(field).strip()
    return "" if text.lower() in ("n/a", "none", "[]") else text


def check_events_sidecar(path: Path) -> None:
    """Say what events.json declares that would change how events.tsv is read."""
    try:
        columns = layout.metadata(path, "events.json")
    except erpkit.DataError as error:
        erpkit.note(f"events.json was not checked. {error}")
        return
    for name, fields in columns.items():
        if not isinstance(fields, dict):
            continue
        unit = str(fields.get("Units", ""))
        if name in ("onset", "duration") and unit.strip().lower() not in _SECONDS:
            erpkit.warn(
                f"events.json gives {name} in {unit}, but it is read as seconds, as BIDS demands. "
                "Convert the column if need be, and set its Units to s."
            )
        if fields.get("Delimiter"):
            erpkit.note(f"The Delimiter of {name} in events.json is not used: a cell is one level.")
