"""The files that place the head in a KIT helmet: marker coils, fiducials and the head shape."""

from __future__ import annotations

import glob
import re
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_hardware.companions import aliased, require
from erpkit_hardware.library import reading
from erpkit_hardware.sqd import directory

PLACEHOLDERS = ("subject", "session", "task", "run")
PLACEHOLDER = re.compile(r"\{([^{}/\\]*)\}")
WORST_FIT_MM = 10


def matches(pattern: Path) -> list[Path]:
    """List the files that a path can mean. A placeholder that is not in scope matches anything."""
    context = erpkit.current()
    text = PLACEHOLDER.sub(lambda x: getattr(context, x[1]) or "*", str(pattern))
    if Path(text).exists() or Path(text).is_symlink():
        return [Path(text)]
    wild = "*".join(map(glob.escape, text.split("*")))
    return sorted(map(Path, glob.glob(wild)))  # noqa: PTH207


def locate(pattern: Path, setting: str) -> Path:
    """Return the one file that a path means for the recording that is being read."""
    context, role = erpkit.current(), f"{setting} file"
    if empty := [key for key in PLACEHOLDER.findall(str(pattern)) if not getattr(context, key)]:
        raise erpkit.StudyError(
            f"The reader's {setting} has {{{empty[0]}}}, but the recording has no {empty[0]}. Put "
            "the placeholder in the data's path too, or remove it."
        )
    found = matches(pattern)
    if len(found) > 1:
        raise erpkit.DataError(
            f"The reader's {setting} matches {len(found)} files, such as {found[0].name} and "
            f"{found[1].name}. Spell out more of the name."
        )
    filled = PLACEHOLDER.sub(lambda x: getattr(context, x[1]), str(pattern))
    path = found[0] if found else Path(filled)
    require(path, role)
    return path


def read_coils(path: Path) -> np.ndarray:
    """Return the marker coils' positions in the helmet, shape (5, 3), in metres."""
    from mne.io.kit import read_mrk

    what = f"The markers file {path.name}"
    if path.suffix.lower() != ".txt":
        directory(path, what)
    with aliased(path) as link, reading(what):
        coils = np.asarray(read_mrk(link))
        if not np.isfinite(coils).all():
            raise ValueError("a coil has no position")
    # A text file gives no unit, but coils on a head lie 3 to 30 cm apart.
    span = np.ptp(coils, axis=0).max()
    for unit, metres in ("m", 1), ("cm", 0.01), ("mm", 0.001):
        if 0.03 <= span * metres < 0.3:
            if unit != "m":
                erpkit.note(f"By the distance between its coils, {path.name} is in {unit}.")
            return coils * metres
    raise erpkit.DataError(
        f"{what} has coils that span {span:g}, which fits no head in m, cm or mm. Check the file."
    )


def check_movement(before: np.ndarray, after: np.ndarray, limit: float | None) -> None:
    """Report the largest distance that a coil moved, and fail beyond `limit`, in mm."""
    moved = np.linalg.norm(after - before, axis=1) * 1000
    text = f"The head moved by {moved.max():.2f} mm (farthest coil; mean {moved.mean():.2f} mm)"
    if limit is not None and moved.max() > limit:
        raise erpkit.DataError(
            f"{text}, which is more than max_movement = {limit:g}. Leave the recording out, or "
            "raise the limit."
        )
    erpkit.note(f"{text}.")


def check_fit(info: mne.Info) -> None:
    """Warn if the digitized coils and the measured ones do not make the same shape."""
    kind = mne.io.constants.FIFF.FIFFV_POINT_HPI
    digitized = np.array([point["r"] for point in info["dig"] if point["kind"] == kind])
    measured = np.array([point["r"] for point in info["hpi_results"][0]["dig_points"]])
    placed = mne.transforms.apply_trans(info["dev_head_t"], measured)
    if (error := np.linalg.norm(placed - digitized, axis=1).max() * 1000) > WORST_FIT_MM:
        erpkit.warn(
            f"A marker coil lies {error:.0f} mm from its digitized position, so the head's place "
            "is doubtful. Check that the files are this subject's, and the coils' order and unit."
        )
