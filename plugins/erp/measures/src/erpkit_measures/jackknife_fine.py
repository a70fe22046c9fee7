"""Read latencies between samples, since leaving out one subject moves them by less than one."""

from __future__ import annotations

import numpy as np

import erpkit

FINER = 20


def finer(data: np.ndarray) -> np.ndarray:
    """Return a cubic spline through the last axis, with `FINER` points for each step."""
    from scipy.interpolate import make_interp_spline

    n = data.shape[-1]
    spline = make_interp_spline(np.arange(n), data, min(3, n - 1), axis=-1, check_finite=False)
    return np.ascontiguousarray(spline(np.arange((n - 1) * FINER + 1) / FINER))


def on_samples(latencies: np.ndarray, times: np.ndarray) -> bool:
    """Tell whether every latency, in ms, is the time of a sample."""
    return all(np.abs(times * 1000 - latency).min() < 1e-3 for latency in latencies)


def measured_finely(feature: erpkit.Feature, waveform: erpkit.Waveform) -> erpkit.Measured:
    """Measure the spline through a waveform that already has the feature's transform."""
    import mne

    coarse = waveform.evoked
    info = mne.create_info(
        coarse.ch_names, coarse.info["sfreq"] * FINER, coarse.get_channel_types()
    )
    for new, old in zip(info["chs"], coarse.info["chs"], strict=True):
        new.update(old)
    info["bads"] = list(coarse.info["bads"])
    fine = mne.EvokedArray(finer(coarse.data), info, 0, coarse.comment, coarse.nave, verbose=False)
    fine.shift_time(float(coarse.times[0]))
    if isinstance(neighbours := getattr(feature, "neighbours", None), int):
        feature = feature.model_copy(update={"neighbours": neighbours * FINER})
    kept = {name: getattr(waveform, name) for name in ("baseline", "pairs", "transforms")}
    return feature.evaluate(erpkit.Waveform.from_mne(fine, **kept))
