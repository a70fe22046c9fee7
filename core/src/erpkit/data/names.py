"""Match channels by name, and tell their kinds and units."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping, Sequence

import mne

from erpkit.errors import DataError, listing, suggest

VOLTAGE_TYPES = ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "bio")
_UNITS = {
    **dict.fromkeys(VOLTAGE_TYPES, ("uV", 1e6)),
    **dict.fromkeys(("mag", "ref_meg"), ("fT", 1e15)),
    "grad": ("fT/cm", 1e13),
    "dipole": ("nAm", 1e9),
    "csd": ("mV/m2", 1e3),
}
BRAIN_TYPES = ("eeg", "mag", "grad", "dipole", "csd", "seeg", "ecog", "dbs")
_EYE_SITES = re.compile(r"(io|so|lo)[12z]?")
_TYPES: dict[tuple[int, int, int], str] = {}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


@functools.lru_cache(maxsize=10_000)
def channel_key(name: str) -> str:
    """Return what all spellings of a channel share: ``FP1``, ``Fp1.`` and ``EEG Fp1-Ref`` agree."""
    key = re.sub(r"^eeg[ _:-]+(?=[a-z])|[ _-]+(ref|le|avg)$", "", name.strip().casefold()).rstrip(
        ". "
    )
    return _OLD_NAMES.get(key, key)


def find_channels(present: Sequence[str], wanted: Iterable[str]) -> list[str]:
    """Return the names in `present` that `wanted` means, or raise ``erpkit.DataError``."""
    keys = {channel_key(name): name for name in present}
    found = []
    for name in wanted:
        if (own := name if name in present else channel_named(name, keys)) is None:
            raise DataError(missing_channel(name, present))
        found.append(own)
    return found


def channel_named(name: str, by_key: Mapping[str, str]) -> str | None:
    """Look a name up by its key. A lateral pair's name, as in PO7/PO8, gives its first channel."""
    members = [channel_key(member) for member in name.split("/")]
    if channel_key(name) not in by_key and len(members) == 2 and set(members) <= by_key.keys():
        return by_key[members[0]]
    return by_key.get(channel_key(name))


def missing_channel(name: str, present: Iterable[str]) -> str:
    """Return the message for a channel that is not there, with the likeliest fix."""
    present = list(present)
    problem = f"There is no channel {name!r} to use."
    if advice := rename_advice(name, present):
        return f"{problem} {advice}"
    if advice := _net_advice(name, present):
        return f"{problem} {advice}"
    numbered = [other for other in present if re.fullmatch(r"(?i)[a-z]*[ _-]?\d+", other)]
    is_site = re.fullmatch(r"(?i)[afcpoti]{1,3}(z|\d\d?)", name)
    has_midline = any(channel_key(other) in ("fz", "pz", "oz") for other in present)
    if is_site and len(numbered) >= 16 and not has_midline:
        return (
            f"{problem} The channels are numbered: {listing(numbered, 3)}. Use the number of the "
            'electrode at that site, or for BioSemi\'s A1 to B32, set montage = "biosemi64" under '
            "[channels]. Only if the amplifier left this site out as its reference, name it as "
            "recorded_reference there."
        )
    return (
        f"{problem} {suggest(name, present)} Only if it was the reference during recording, "
        f'restore it with recorded_reference = "{name}" under [channels].'
    )


def _net_advice(name: str, present: Sequence[str]) -> str:
    """Return which electrode of an EGI net to use for a 10-05 site, or ``""``."""
    from erpkit.data.nets import egi_net  # It needs this module.

    if not (net := egi_net(present)) or not (nearest := net.electrode_at(name)):
        return ""
    start = f"The channels are numbered as on EGI's net {net.montage}"
    if channel_key(name) == "cz":
        return (
            f"{start}, which records against Cz. If the data still has that reference, restore it "
            'with recorded_reference = "Cz" under [channels].'
        )
    return f'{start}, where the electrode nearest to {name} is {nearest}. Use "{nearest}".'


def rename_advice(name: str, present: Sequence[str]) -> str:
    """Return how to use a channel whose name holds `name`, as "EEG Cz-CPz" does, or ``""``."""
    words = {other: _words(other) for other in present}
    holders = [other for other in present if channel_key(name) in words[other][:-1]]
    # A last word that many channels share is their reference, and not one of them.
    last = [
        other for other in present if words[other][1:] and words[other][-1] == channel_key(name)
    ]
    if not (found := holders or (last if len(last) == 1 else [])):
        return ""
    advice = f'To use {found[0]!r}, set rename = {{ "{found[0]}" = "{name}" }} under [channels].'
    if holders and last:
        advice += " These look like bipolar pairs, so its signal is not that of one electrode."
    return advice


def _words(name: str) -> list[str]:
    return [channel_key(word) for word in re.findall(r"[^\W_]+", name)] or [""]


def channel_types(info: mne.Info) -> list[str]:
    """Return what ``info.get_channel_types()`` does, asking MNE once for each kind of sensor."""
    types = []
    for index, channel in enumerate(info["chs"]):
        key = channel["kind"], channel["coil_type"], channel["unit"]
        if key not in _TYPES:
            _TYPES[key] = mne.channel_type(info, index)
        types.append(_TYPES[key])
    return types


def eeg_names(info: mne.Info) -> list[str]:
    """Name the EEG channels, bad ones included."""
    return [n for n, kind in zip(info.ch_names, channel_types(info), strict=True) if kind == "eeg"]


def good_channels(info: mne.Info) -> list[str]:
    """Name the channels that carry brain signal (EEG, MEG or sources) and are not bad."""
    kinds = zip(info.ch_names, channel_types(info), strict=True)
    return [name for name, kind in kinds if kind in BRAIN_TYPES and name not in info["bads"]]


@functools.cache
def _gradiometer_coils() -> set[int]:
    constants = mne.io.constants.FIFF.items()
    return {int(code) for name, code in constants if "_COIL_" in name and "GRAD" in name}


def axial_gradiometers(info: mne.Info) -> set[str]:
    """Name the axial gradiometers, such as KIT's, which MNE types as ``mag``."""
    channels = zip(info["chs"], info.get_channel_types(), strict=True)
    # CTF keeps the grade of compensation in the upper bits.
    coils = {c["ch_name"]: int(c["coil_type"]) & 0xFFFF for c, kind in channels if kind == "mag"}
    return {name for name, coil in coils.items() if coil in _gradiometer_coils()}


def channels_by_type(info: mne.Info, names: Iterable[str]) -> dict[str, list[str]]:
    """Sort channels by MNE's type. Axial gradiometers are its "mag", but "axial" beside those."""
    groups: dict[str, list[str]] = {}
    types = dict(zip(info.ch_names, channel_types(info), strict=True))
    for name in names:
        groups.setdefault(types[name], []).append(name)
    mag = groups.get("mag", [])
    axial = axial_gradiometers(info) if mag else set()
    if set(mag) & axial and set(mag) - axial:
        groups["mag"] = [name for name in mag if name not in axial]
        groups["axial"] = [name for name in mag if name in axial]
    return groups


def is_numbered_cap(names: Iterable[str]) -> bool:
    """Tell whether channels are numbered A1, A2, A3…, so that A1 is no earlobe and C3 no site."""
    return len({channel_key(name) for name in names} & {f"a{n}" for n in range(3, 33)}) > 0


def is_eye(name: str) -> bool:
    """Tell whether a channel is named after a site beside the eye."""
    return bool(_EYE_SITES.fullmatch(channel_key(name)))


def unit_of(info: mne.Info, channel: str) -> tuple[str, float]:
    """Return a channel's unit in the results, and the factor that leads there from SI."""
    index = info.ch_names.index(channel)
    volts = info["chs"][index]["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V
    return _UNITS.get(mne.channel_type(info, index), _UNITS["eeg"] if volts else ("AU", 1.0))
