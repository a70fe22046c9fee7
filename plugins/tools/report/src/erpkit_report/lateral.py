"""The pairs of channels behind lateral waveforms, whose wave is stored on both of a pair."""

import mne

import erpkit

MEANING = "In a lateral waveform, a channel stands for its pair."


def sides(study: erpkit.Study, waveform: str) -> list[str]:
    """Name a lateral contrast's contra and ipsi, or nothing for any other waveform."""
    is_lateral = waveform in study.contrasts and study.contrasts[waveform].is_lateral
    return [f"{waveform}/contra", f"{waveform}/ipsi"] if is_lateral else []


def pairs_of(study: erpkit.Study, waveform: str, info: mne.Info) -> list[tuple[str, str]]:
    """Return a waveform's left and right channels, or nothing if it is not lateral."""
    if waveform not in study.lateral_waveforms:
        return []
    contrast = study.contrasts.get(waveform) or study.contrasts[waveform.rpartition("/")[0]]
    if contrast.is_lateral:
        return erpkit.channel_pairs(info, contrast.pairs)
    return pairs_of(study, next(iter(contrast.parts)), info)


def named_pairs(names: list[str] | None, info: mne.Info) -> dict[str, str]:
    """Give for each name such as PO7/PO8 the channel that holds its wave."""
    present = set(map(erpkit.channel_key, info.ch_names))
    return {
        name: erpkit.find_channels(info.ch_names, [name])[0]
        for name in names or []
        if name.count("/") == 1
        and erpkit.channel_key(name) not in present
        and present.issuperset(map(erpkit.channel_key, name.split("/")))
    }
