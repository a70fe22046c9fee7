"""Apply ``[channels]`` to a recording: names, types, added and dropped channels, positions."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from erpkit.context import note, warn
from erpkit.data.names import (
    channel_key,
    eeg_names,
    find_channels,
    is_eye,
    is_numbered_cap,
    rename_advice,
)
from erpkit.data.positions import TEMPLATE, known_positions, montage_positions, place_electrodes
from erpkit.errors import DataError, listing

if TYPE_CHECKING:
    from erpkit.study.sections import Channels

_OTHER_SENSORS = (
    r"(exg?|erg|gsr|bip|ana|dc|din|ttl|sti)[ _-]?\d+",  # Spare inputs.
    r".*aux.*|(gsr|eda|resp|plet|temp|acc|gyro|photo|audio|ppg|pulse|spo2|sao2|snore).*",
    r"(photic|airflow|thor|abdo|chest|pupil|gaze|battery|counter|packet|timestamp).*",
    r"[xyz]_dir|hr|scr|ibi|bursts|suppr|mic|microphone|mkidx",
    r"status|(dig |d)?trig(ger)?s?([ _-]?\d+)?|(marker|event)s?|stim|sync|ttl",
)
_TYPE_BY_NAME = {
    # Neuroscan's VEO and HEO with their sides, the sleep labs' canthi, and Brain Resource's four.
    "eog": r".*(eog|eye).*|[lr]?[vh]eo[ _-]?[udlr12+-]?|[lr]oc(-[am][12])?|vpva|vnvb|hphl|hnhr",
    "ecg": r".*e[ck]g.*|heart.*|erbs",
    "emg": r".*emg.*|chin.*|orbocc|mass(eter)?",
    "misc": "|".join(_OTHER_SENSORS),
}
_OFF_THE_CAP = {"lm", "rm", "nose"}


def set_up(
    inst: Any, settings: Channels, spellings: dict[str, str] | None = None, eeg: Sequence[str] = ()
) -> list[str]:
    """Change a loaded Raw or Epochs in place, and return the listed names that it lacks.

    `spellings` come from `own_spellings`. The channels in `eeg` are electrodes by any name.
    """
    lists = {key: getattr(settings, key) for key in ("eog", "ecg", "misc", "bad", "drop")}
    before = list(inst.ch_names)
    renames = {old: new for key, new in settings.rename.items() if (old := _find(before, key))}
    absent = [key for key in settings.rename if not _find(before, key)]
    spellings = own_spellings(settings, []) if spellings is None else spellings
    after = _new_names(before, renames, settings, spellings)
    inst.rename_channels({old: new for old, new in zip(before, after, strict=True) if old != new})

    def present(names: list[str]) -> list[str]:
        """Find channels by their new names, or else by those in the file."""
        now = dict(zip(before, after, strict=True))
        found = [_find(inst.ch_names, name) or now.get(_find(before, name)) for name in names]
        absent.extend(name for name, match in zip(names, found, strict=True) if not match)
        return [name for name in found if name]

    for name, (first, second) in settings.bipolar.items():
        pair = find_channels(inst.ch_names, [first, second])
        _add_channel(inst, name, "eog", np.subtract(*(inst.get_data([n]) for n in pair)))
        inst.info["bads"] += [name] if set(pair) & set(inst.info["bads"]) else []
    given = {key: present(names) for key, names in lists.items()}
    types = {name: kind for kind in ("eog", "ecg", "misc") for name in given[kind]}
    renamed = [new for old, new in zip(before, after, strict=True) if old in renames]
    _set_types(inst, _guess_types(inst.info, renamed, eeg, {*types, *given["drop"]}) | types)
    if (reference := settings.recorded_reference) and not _find(inst.ch_names, reference):
        if advice := rename_advice(reference, eeg_names(inst.info)):
            raise DataError(
                f"recorded_reference would add {reference} as zeros, but it seems to have been "
                f"recorded. Remove recorded_reference. {advice}"
            )
        _add_channel(inst, reference, "eeg", np.zeros_like(inst.get_data([0])))
    inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *given["bad"]]))
    stim = [inst.ch_names[index] for index in mne.pick_types(inst.info, stim=True, exclude=[])]
    if gone := list(dict.fromkeys([*given["drop"], *stim])):
        inst.drop_channels(gone)
    if eyes := [name for name in eeg_names(inst.info) if is_eye(name)]:
        warn(
            f"{listing(eyes)} count as EEG but look like eye channels. List them as [channels] eog."
        )
    place_electrodes(inst.info, settings.montage)
    return absent


def _find(present: Sequence[str], name: str) -> str:
    """Return the channel that `name` means, or ``""``."""
    if name in present:
        return name
    return next((other for other in present if channel_key(other) == channel_key(name)), "")


def _new_names(
    names: list[str], renames: dict[str, str], settings: Channels, spellings: dict[str, str]
) -> list[str]:
    sockets = biosemi_names(names, settings.montage)
    names = [renames.get(name) or sockets.get(name, name) for name in names]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"After renaming, two channels are called {twice[0]!r}. Change rename.")
    spelled = _usual_spellings() | spellings
    keys = Counter(map(channel_key, names))
    return [spelled.get(channel_key(n), n) if keys[channel_key(n)] == 1 else n for n in names]


@functools.cache
def _usual_spellings() -> dict[str, str]:
    # The 10-05 list also holds the old names, such as T3, after the new ones.
    return {channel_key(name): name for name in reversed(montage_positions(TEMPLATE))}


def own_spellings(settings: Channels, named: Sequence[str]) -> dict[str, str]:
    """Return the study's spelling of each channel that it does not spell as the 10-05 list does."""
    lists = settings.eog, settings.ecg, settings.misc, settings.bad, settings.drop
    given = [*named, *settings.rename.values(), *(name for names in lists for name in names)]
    first = {channel_key(name): name for name in reversed(given)}
    return {key: first[key] for key in sorted(first) if _usual_spellings().get(key) != first[key]}


def biosemi_names(names: list[str], montage: object) -> dict[str, str]:
    """Map the sockets A1…B32 to the sites of a BioSemi cap of up to 64 electrodes."""
    if montage not in ("biosemi16", "biosemi32", "biosemi64") or not is_numbered_cap(names):
        return {}
    sites = list(montage_positions(str(montage)))
    sockets = [f"{bank}{number}" for bank in "abcdefgh" for number in range(1, 33)]
    beyond = {channel_key(name) for name in names} & set(sockets[len(sites) :])
    if len(beyond) >= 8:
        raise DataError(
            f"The numbered channels go on past the {len(sites)} of {montage}. Set montage to the "
            'cap that was used, such as "biosemi64" or "biosemi128".'
        )
    site_of = dict(zip(sockets, sites, strict=False))
    return {name: site_of[channel_key(name)] for name in names if channel_key(name) in site_of}


def _guess_types(
    info: mne.Info, renamed: list[str], eeg: Sequence[str], settled: set[str]
) -> dict[str, str]:
    sites = {*map(channel_key, montage_positions(TEMPLATE)), *_OFF_THE_CAP}
    types = {}
    for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True):
        key = channel_key(name)
        by_name = [new for new, pattern in _TYPE_BY_NAME.items() if re.fullmatch(pattern, key)]
        if name in settled or kind not in (*_TYPE_BY_NAME, "eeg"):
            continue
        if key in map(channel_key, eeg) or (name in renamed and key in sites):
            types[name] = "eeg"
            if name not in renamed and (by_name or kind != "eeg"):
                note(f"{name} counts as EEG in every variant, because a reference names it.")
        elif by_name and (kind == "eeg" or name in renamed):
            types[name] = by_name[0]
    if others := [f"{name} ({kind})" for name, kind in types.items() if kind != "eeg"]:
        note(
            f"By their names, these channels feed no EEG reference or rejection: {listing(others)}."
        )
    return types


def _set_types(inst: Any, types: dict[str, str]) -> None:
    units = [channel["unit"] for channel in inst.info["chs"]]
    # MNE refuses to change the type of a channel that a projector names.
    projectors, inst.info["projs"][:] = list(inst.info["projs"]), []
    inst.set_channel_types(types, on_unit_change="ignore", verbose="error")
    inst.info["projs"][:] = projectors
    # MNE takes the unit from a misc channel, although it still holds volts.
    for channel, unit in zip(inst.info["chs"], units, strict=True):
        if types.get(channel["ch_name"]) == "misc":
            channel["unit"] = unit


def _add_channel(inst: Any, name: str, kind: str, data: np.ndarray) -> None:
    if _find(inst.ch_names, name):
        raise DataError(f"There is a channel {name!r} already. Give the new one another name.")
    info = mne.create_info([name], inst.info["sfreq"], kind)
    if isinstance(inst, mne.io.BaseRaw):
        added = mne.io.RawArray(data, info, inst.first_samp)
    else:
        added = mne.EpochsArray(data, info, tmin=inst.tmin).shift_time(inst.tmin, relative=False)
    inst.add_channels([added], force_update_info=True)


def warn_of_strangers(info: mne.Info, feeding: Sequence[str], named: Any) -> None:
    """Warn of channels with no position that feed a reference among electrodes that have one.

    Those that the reference has `named` are meant to.
    """
    placed = known_positions(info)
    good = [name for name in feeding if name not in info["bads"]]
    meant = {*_OFF_THE_CAP, *(map(channel_key, named) if isinstance(named, list) else ())}
    # A cap with no montage has only its few named sites placed.
    numbered = r"[a-h]\d+|ref" if is_numbered_cap(good) or "E10" in good else r"ref"
    strangers = [
        name
        for name in good
        if name not in placed
        and channel_key(name) not in meant
        and not re.fullmatch(numbered, channel_key(name))
        and not is_eye(name)
    ]
    if strangers and any(name in placed for name in good):
        warn(
            f"{listing(strangers)} entered the reference as EEG, but have no position. Under "
            "[channels], list those that are no scalp electrodes as eog or misc, and for the "
            "others set montage or rename them to 10-05 names."
        )


def _is_average_reference(projector: mne.Projection) -> bool:
    kind = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    return bool(projector["kind"] == kind or "Average EEG" in projector["desc"])


def waiting_projectors(info: mne.Info) -> list[str]:
    """Name the stored projectors that `settle_projectors` would apply."""
    return [p["desc"] for p in info["projs"] if not p["active"] and not _is_average_reference(p)]


def settle_projectors(inst: Any) -> None:
    """Apply stored projectors, but for the average reference, which is the pipeline's choice.

    Bad channels must be marked and NaN removed before, or a projector spreads them to the rest.
    """
    projectors, eeg = inst.info["projs"], set(eeg_names(inst.info))
    if any(_is_average_reference(p) and not p["active"] for p in projectors):
        note(
            "The file's average-reference projector was dropped, since the study chooses the "
            'reference. For the same effect, set reference = "average" under [pipeline].'
        )
    projectors[:] = [p for p in projectors if not _is_average_reference(p)]
    if waiting := waiting_projectors(inst.info):
        note(f"The file's projectors were applied: {listing(waiting)}.")
        inst.apply_proj()
    # MNE would apply one again on reading a saved average, which is wrong under a new reference.
    inst.info["projs"][:] = [p for p in inst.info["projs"] if not eeg & set(p["data"]["col_names"])]
