"""Reduce each trial to the one time series that is embedded."""

from __future__ import annotations

import mne
import numpy as np

import erpkit

# Of the channels' own size. Single precision leaves about a tenth of this where channels cancel.
_CANCELLED = 1e-6


def usable_channels(info: mne.Info, wanted: list[str] | None) -> list[str]:
    """Return the data's names for the good channels among `wanted`, and warn of the others."""
    if wanted is None:
        if names := erpkit.good_channels(info):
            return names
        raise erpkit.NotMeasurable("there is no good channel to find hubs on")
    keys = {erpkit.channel_key(name): name for name in info.ch_names}
    found = {n: n if n in info.ch_names else keys.get(erpkit.channel_key(n)) for n in wanted}
    names = [name for name in found.values() if name and name not in info["bads"]]
    lost = ", ".join(given for given, name in found.items() if name not in names)
    if not names:
        raise erpkit.NotMeasurable(
            f"hubs cannot be found on {lost} (bad, or not among these channels); interpolate, or "
            "name other channels"
        )
    if lost:
        erpkit.warn(f"Hubs were found without {lost} (bad, or not among these channels).")
    return names


def trial_series(epochs: mne.BaseEpochs, names: list[str], window: slice) -> np.ndarray:
    """Return the mean of the channels in SI units, of shape (n_trials, n_times in `window`)."""
    if len(units := {erpkit.unit_of(epochs.info, name)[0] for name in names}) > 1:
        raise erpkit.StudyError(
            f"Channels in {' and '.join(sorted(units))} cannot be averaged to find hubs. Name "
            "channels of one type with channels = [...]."
        )
    picks = [epochs.ch_names.index(name) for name in names]
    data = epochs.get_data(copy=False, verbose="error")[:, picks, window]
    return comparable(data.mean(axis=1), np.ptp(data, axis=2).max(axis=1))


def comparable(series: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the series with rounding noise made flat, or say why they cannot be compared.

    `sizes` holds each trial's largest range on any of the channels that were averaged.
    """
    if series.shape[1] < 3:
        raise erpkit.StudyError("Trials cannot be compared on under 3 samples. Widen the window.")
    if not np.isfinite(series).all():
        raise erpkit.NotMeasurable("some trials have missing samples, so they cannot be compared")
    flat = np.ptp(series, axis=1) <= _CANCELLED * sizes
    if flat.all() and sizes.any():
        raise erpkit.NotMeasurable(
            "the channels cancel in their mean, as all do under the average reference, so trials "
            "cannot be compared; name those that carry the response with channels = [...]"
        )
    if flat.all():
        raise erpkit.NotMeasurable("every trial is flat, so trials cannot be compared")
    if flat.any():
        erpkit.warn(
            f"{flat.sum()} of {len(flat)} trials are flat, and may count as hubs. Drop them with "
            'reject = ["flat"].'
        )
    return np.where(flat[:, None], series[:, :1], series)
