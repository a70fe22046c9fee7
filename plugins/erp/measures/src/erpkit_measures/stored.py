"""Measure saved averages as the waveforms that they were."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import erpkit

if TYPE_CHECKING:
    import mne

# As a share of the largest sample. Files hold single precision.
_ROUNDING = 1e-5


def blanks_marked(evoked: mne.Evoked) -> mne.Evoked:
    """Make the channels that are all NaN, as a lateral waveform's midline is, bad and zero."""
    if not (blank := np.isnan(evoked.data).all(axis=1)).any():
        return evoked
    marked = evoked.copy()
    marked.data[blank] = 0
    names = [name for name, is_blank in zip(evoked.ch_names, blank, strict=True) if is_blank]
    marked.info["bads"] = list(dict.fromkeys([*evoked.info["bads"], *names]))
    return marked


def restored(
    evoked: mne.Evoked, feature: erpkit.Feature, study: erpkit.Study | None = None
) -> erpkit.Waveform:
    """Return a saved average as the feature measures it. `study` gives a transform its baseline."""
    evoked = blanks_marked(evoked)
    settings = {"baseline": _baseline(evoked, study)} if study else {}
    pairs = _pairs(evoked, feature.channels or [])
    return erpkit.as_measured_by(feature, erpkit.Waveform.from_mne(evoked, pairs=pairs, **settings))


def _pairs(evoked: mne.Evoked, channels: list[str]) -> tuple[tuple[str, str], ...]:
    """Return those of the pairs named in `channels` on both of whose channels one wave stands."""
    pairs = []
    for members in [name.split("/") for name in channels if name.count("/") == 1]:
        try:
            left, right = erpkit.find_channels(evoked.ch_names, members)
        except (erpkit.DataError, erpkit.StudyError):
            continue  # The feature says that the channel is absent.
        at_left, at_right = (evoked.data[evoked.ch_names.index(name)] for name in (left, right))
        if np.allclose(at_left, at_right, atol=0):
            pairs.append((left, right))
    return tuple(pairs)


def _baseline(evoked: mne.Evoked, study: erpkit.Study) -> tuple[float, float] | None:
    """Return the window that was subtracted."""
    if study.epochs.baseline is not None or evoked.times[0] >= 0:
        return study.epochs.baseline or None
    # The default applies only to continuous recordings, so see whether it was subtracted.
    window = float(evoked.times[0]), min(0.0, float(evoked.times[-1]))
    means = evoked.data[:, erpkit.window_slice(evoked.times, window)].mean(axis=1)
    return window if np.all(np.abs(means) <= _ROUNDING * np.abs(evoked.data).max(axis=1)) else None
