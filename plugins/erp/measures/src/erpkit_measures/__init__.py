"""ERP amplitudes and latencies for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_measures.area import Area, FractionalAreaLatency
from erpkit_measures.band_power import BandPower
from erpkit_measures.fractional_peak import FractionalPeakLatency
from erpkit_measures.gfp import Gfp
from erpkit_measures.group_peak import GroupPeak
from erpkit_measures.jackknife import Jackknife
from erpkit_measures.mean_amplitude import MeanAmplitude
from erpkit_measures.peak import Peak
from erpkit_measures.peak_maps import PeakMaps
from erpkit_measures.quality import Quality
from erpkit_measures.snr import Snr
from erpkit_measures.trial_amplitude import TrialAmplitude

__all__ = [
    "Area",
    "BandPower",
    "FractionalAreaLatency",
    "FractionalPeakLatency",
    "Gfp",
    "GroupPeak",
    "Jackknife",
    "MeanAmplitude",
    "Peak",
    "PeakMaps",
    "Quality",
    "Snr",
    "TrialAmplitude",
]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the features."""
    return [
        MeanAmplitude,
        TrialAmplitude,
        Peak,
        Area,
        FractionalAreaLatency,
        FractionalPeakLatency,
        Snr,
        Gfp,
        BandPower,
        Quality,
    ]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the statistics."""
    return [GroupPeak, Jackknife, PeakMaps]
