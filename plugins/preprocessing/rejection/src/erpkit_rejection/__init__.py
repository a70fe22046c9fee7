"""Artefact rejection for erpkit."""

import erpkit
from erpkit_rejection.amplitude import Amplitude
from erpkit_rejection.drift import Drift
from erpkit_rejection.first import First
from erpkit_rejection.flat import Flat
from erpkit_rejection.joint_probability import JointProbability

__all__ = ["Amplitude", "Drift", "First", "Flat", "JointProbability"]


@erpkit.hookimpl
def erpkit_selectors() -> list[type[erpkit.Selector]]:
    """Register the selectors."""
    return [Amplitude, Drift, Flat, JointProbability, First]
