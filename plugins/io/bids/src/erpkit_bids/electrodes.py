"""Take positions from electrodes.tsv and coordsystem.json, into MNE's head frame."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_bids import layout
from erpkit_bids.channels import by_channel, read_rows

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
# A row of coordinates times one of these points right, forward and up.
_AXES = {"right": np.eye(3), "nose": np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])}
_X_POINTS_TO = {
    **dict.fromkeys(("captrak", "elektaneuromag", "neuromagelektamegin"), "right"),
    **dict.fromkeys(("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa", "als"), "nose"),
}
# Caps that face the right way correlate above 0.9, and turned or mirrored ones below 0.5.
_LEAST_CORRELATION = 0.7


def apply_electrodes(inst: Any, path: Path) -> None:
    """Place the EEG channels of an MNE object by the sidecars of the data file, in place."""
    kinds = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    spaces = {layout.entities(x).get("space", "") for x in layout.sidecars(path, "electrodes.tsv")}
    # A MEG file's own digitization ties the head to the sensors, and must stay.
    if not spaces or (inst.info["dig"] and {"mag", "grad"} & set(kinds.values())):
        return
    space = min(spaces, key=lambda name: (name.lower() not in _X_POINTS_TO, name))
    table = layout.nearest(path, "electrodes.tsv", space)
    assert table is not None
    names, points = _read(table, [name for name, kind in kinds.items() if kind == "eeg"])
    if not names:
        return
    system = layout.metadata(path, "coordsystem.json", space) or layout.metadata(
        path, "coordsystem.json", ""
    )
    frame = str(system.get("EEGCoordinateSystem", space))
    size = float(np.median(np.linalg.norm(points, axis=1)))
    metres = _METRES.get(str(system.get("EEGCoordinateUnits")), 10 ** round(np.log10(0.095 / size)))
    landmarks = _landmarks(system, metres)
    placed = _in_head_frame(names, points * metres, frame, landmarks, table)
    if placed is not None:
        montage = mne.channels.make_dig_montage(
            dict(zip(names, placed, strict=True)), coord_frame="head"
        )
        inst.set_montage(montage, on_missing="ignore", verbose="error")


def _read(table: Path, channels: list[str]) -> tuple[list[str], np.ndarray]:
    """Return the channels that have a position, and those positions with shape (n, 3)."""
    rows = by_channel(read_rows(table, ["x", "y", "z"]), channels)
    try:
        points = {name: [float(row[x] or "nan") for x in "xyz"] for name, row in rows.items()}
    except ValueError as error:
        raise erpkit.DataError(f"{table.name}: {error}. Write numbers or n/a.") from error
    names = [name for name, xyz in points.items() if np.isfinite(xyz).all() and any(xyz)]
    if partial := [name for name, xyz in points.items() if 0 < np.isfinite(xyz).sum() < 3]:
        erpkit.warn(
            f"{table.name} lacks x, y or z for {', '.join(partial[:6])}, so their positions are "
            "not used. Fill them in, and check the header."
        )
    return names, np.array([points[name] for name in names])


def _landmarks(system: dict[str, Any], metres: float) -> np.ndarray | None:
    """Return the nasion, LPA and RPA in metres, if they are given in the electrodes' frame."""
    frame = system.get("EEGCoordinateSystem")
    if system.get("AnatomicalLandmarkCoordinateSystem", frame) != frame:
        return None
    try:
        given = {key.upper(): xyz for key, xyz in system["AnatomicalLandmarkCoordinates"].items()}
        points = np.array(
            [given.get("NAS", given.get("NASION")), given["LPA"], given["RPA"]], float
        )
        spans_a_plane = np.linalg.norm(np.cross(*(points[1:] - points[0]))) > 0
    except (KeyError, AttributeError, TypeError, ValueError):
        return None
    unit = _METRES.get(str(system.get("AnatomicalLandmarkCoordinateUnits")), metres)
    return points * unit if spans_a_plane else None


def _in_head_frame(
    names: list[str], points: np.ndarray, frame: str, landmarks: np.ndarray | None, table: Path
) -> np.ndarray | None:
    """Turn points as the sidecar says, unless the channels' 10-05 names contradict it."""
    stated = None
    if landmarks is not None:
        transform = mne.transforms.get_ras_to_neuromag_trans(*landmarks)
        stated = mne.transforms.apply_trans(transform, points)
    elif frame.lower() in _X_POINTS_TO:
        stated = points @ _AXES[_X_POINTS_TO[frame.lower()]]
    if stated is not None and _fits_names(names, stated) is not False:
        return stated
    for direction, axes in _AXES.items():
        if _fits_names(names, points @ axes):
            say = erpkit.note if stated is None else erpkit.warn
            say(
                f"By the channels' names, x in {table.name} points to the {direction}. That is "
                "used, although coordsystem.json does not say so."
            )
            return points @ axes
    erpkit.warn(
        f"The positions in {table.name} are not used, because it is unclear which way they face. "
        "Correct the system or give landmarks in coordsystem.json, or set montage under [channels]."
    )
    return None


def _fits_names(names: list[str], points: np.ndarray) -> bool | None:
    """Tell whether points lie about where their 10-05 names do, or None with too few names."""
    template = erpkit.montage_positions("standard_1005")
    sites = {erpkit.channel_key(name): xyz for name, xyz in template.items()}
    numbered = erpkit.is_numbered_cap(names)
    pairs = [
        (xyz, sites[key])
        for key, xyz in zip(map(erpkit.channel_key, names), points, strict=True)
        if key in sites and not (numbered and re.fullmatch(r"[a-h]\d+", key))
    ]
    if len(pairs) < 4:
        return None
    own, usual = (side - side.mean(axis=0) for side in np.array(pairs).transpose(1, 0, 2))
    bound = _LEAST_CORRELATION * np.linalg.norm(own) * np.linalg.norm(usual)
    return bool((own * usual).sum() > bound)
