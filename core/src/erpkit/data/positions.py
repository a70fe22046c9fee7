"""Give electrodes positions in metres, in MNE's head frame."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from erpkit.context import note, warn
from erpkit.data.montage_files import HEAD_RADIUS, read_montage_file
from erpkit.data.names import channel_key, eeg_names, is_numbered_cap
from erpkit.data.placement import misplacement
from erpkit.errors import DataError, StudyError, explain, listing, suggest
from erpkit.text import level_key

TEMPLATE = "standard_1005"


def builtin_montage(name: str) -> str:
    """Return the installed MNE's name for a montage, whose "standard" became "colin27" in 1.13."""
    known = {montage.lower(): montage for montage in mne.channels.get_builtin_montages()}
    given = name.lower()
    for spelling in (
        given,
        given.replace("standard", "colin27"),
        given.replace("colin27", "standard"),
    ):
        if spelling in known:
            return known[spelling]
    raise StudyError(
        f"{name!r} is neither a file nor an MNE montage. {suggest(name, known.values())}"
    )


def montage_positions(montage: str | Path) -> dict[str, np.ndarray]:
    """Return the head-frame position of each electrode of an MNE montage or a montage file."""
    if isinstance(montage, str):
        return dict(_builtin_positions(builtin_montage(montage)))
    try:
        return _in_head_frame(read_montage_file(montage))
    except Exception as error:
        raise StudyError(f"Cannot read the montage {montage}: {explain(error)}") from error


@functools.cache
def _builtin_positions(name: str) -> dict[str, np.ndarray]:
    return _in_head_frame(mne.channels.make_standard_montage(name))


def _in_head_frame(montage: mne.channels.DigMontage) -> dict[str, np.ndarray]:
    info = mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage, verbose="error")
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}


def known_positions(info: mne.Info) -> dict[str, np.ndarray]:
    """Return the position of each channel that has one."""
    points = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    return {name: xyz for name, xyz in points.items() if np.isfinite(xyz).all() and xyz.any()}


def positions(info: mne.Info, channels: Sequence[str]) -> np.ndarray:
    """Return shape (len(channels), 3), or raise an error that names the channels with none."""
    known = known_positions(info)
    if unplaced := [name for name in channels if name not in known]:
        raise DataError(
            f"These channels have no position: {listing(unplaced)}. Under [channels], set montage, "
            "rename them to 10-05 names, or list those that are not scalp EEG as eog or misc."
        )
    return np.array([known[name] for name in channels])


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre and radius of the sphere that fits points by linear least squares."""
    mean = points.mean(axis=0)
    size = float(np.abs(points - mean).max()) or 1.0
    scaled = (points - mean) / size
    design = np.column_stack([2 * scaled, np.ones(len(points))])
    solution, _, rank, _ = np.linalg.lstsq(design, (scaled**2).sum(axis=1), rcond=1e-6)
    if rank < 4:
        raise DataError("A sphere needs four or more electrodes that do not lie in one plane.")
    radius = np.sqrt(solution[3] + solution[:3] @ solution[:3])
    return mean + size * solution[:3], size * float(radius)


def place_electrodes(info: mne.Info, montage: str | Path | None) -> None:
    """Set EEG positions in place: from `montage` or the recording, and the rest by 10-05 name."""
    names, recorded = eeg_names(info), known_positions(info)
    own = {name: recorded[name] for name in names if name in recorded}
    placed = _on_a_head(_by_name(names, montage_positions(montage)) if montage else own)
    if montage and names and not placed:
        raise DataError(f"The montage {montage} has none of the channels {listing(names, 6)}.")
    numbered = is_numbered_cap(names)
    sites = [name for name in names if not (numbered and re.fullmatch(r"[A-Ha-h]\d+", name))]
    template = _by_name(sites, montage_positions(TEMPLATE))
    # MNE's "prefixed" montage has a naming of its own, in which aF3 is not AF3.
    own_naming = isinstance(montage, str) and montage.lower().endswith("_prefixed")
    if not own_naming and (problem := misplacement(placed, template)):
        source = Path(montage).name if montage else "the recording"
        warn(
            f"The positions in {source} do not fit the channels' 10-05 names: {problem}. They are "
            "used as they are. Correct them, or if the names are right, set "
            f'montage = "{TEMPLATE}" under [channels].'
        )
    if not placed:
        placed = template
    elif absent := [name for name in template if name not in placed]:
        placed |= _carried_over(template, placed, absent)
    if placed.keys() == own.keys() and all((placed[name] == own[name]).all() for name in own):
        return
    if not {"mag", "grad"} & set(info.get_channel_types()):
        dig = mne.channels.make_dig_montage(placed, coord_frame="head") if placed else None
        info.set_montage(dig, on_missing="ignore", verbose="error")
    for name in names:
        info["chs"][info.ch_names.index(name)]["loc"][:3] = placed.get(name, np.nan)


def _by_name(names: list[str], source: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    keyed = {_site_key(name): xyz for name, xyz in reversed(source.items()) if xyz.any()}
    found = {name: source.get(name, keyed.get(_site_key(name))) for name in names}
    return {name: xyz for name, xyz in found.items() if xyz is not None and np.isfinite(xyz).all()}


@functools.lru_cache(maxsize=10_000)
def _site_key(name: str) -> str:
    """Return what a channel's spellings and their slips share."""
    return channel_key(level_key(channel_key(name)))


def _on_a_head(placed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Rescale and centre positions whose unit or origin is not that of a head."""
    if not placed:
        return placed
    points = np.array(list(placed.values()))
    try:
        centre, radius = fit_sphere(points)
    except DataError:
        centre, radius = np.zeros(3), float(np.linalg.norm(points, axis=1).mean())
    factor = 10.0 ** round(np.log10(HEAD_RADIUS / radius))
    shift = centre if np.linalg.norm(centre) > 0.75 * radius else np.zeros(3)
    if factor != 1 or shift.any():
        note(
            f"Electrode positions were scaled by {factor:g}{' and centred' if shift.any() else ''}."
        )
    return dict(zip(placed, (points - shift) * factor, strict=True))


def _carried_over(
    template: dict[str, np.ndarray], placed: dict[str, np.ndarray], absent: list[str]
) -> dict[str, np.ndarray]:
    """Place `absent` by the affine map that takes the template to the electrodes with a place."""
    shared = [name for name in template if name in placed]
    source = np.array([[*template[name], 1] for name in shared]).reshape(-1, 4)
    if len(shared) < 8 or np.linalg.matrix_rank(source, 0.01) < 4:
        return {}
    mapping = np.linalg.lstsq(source, np.array([placed[name] for name in shared]), rcond=None)[0]
    note(
        f"{listing(absent)} had no position, and got the 10-05 one, fitted to the other electrodes."
    )
    return {name: np.array([*template[name], 1]) @ mapping for name in absent}
