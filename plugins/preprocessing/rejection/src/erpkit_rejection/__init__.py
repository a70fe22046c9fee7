"""Artefact rejection for erpkit."""

import erpkit
from erpkit_rejection.amplitude import Amplitude
from erpkit_rejection.drift import Drift
from erpkit_rejection.first import First
from erpkit_rejection.flat import Flat
from erpkit_rejection.joint_probability import JointProbability
from erpkit_rejection.step import Step

__all__ = ["Amplitude", "Drift", "First", "Flat", "JointProbability", "Step"]


@erpkit.hookimpl
def erpkit_selectors() -> list[type[erpkit.Selector]]:
    """Register the selectors."""
    return [Amplitude, Drift, Step, Flat, JointProbability, First]
