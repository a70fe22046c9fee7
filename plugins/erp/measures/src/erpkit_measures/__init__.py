"""ERP amplitudes and latencies for erpkit."""

import erpkit
from erpkit_measures.mean_amplitude import MeanAmplitude
from erpkit_measures.peak import Peak

__all__ = ["MeanAmplitude", "Peak"]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the features."""
    return [MeanAmplitude, Peak]
