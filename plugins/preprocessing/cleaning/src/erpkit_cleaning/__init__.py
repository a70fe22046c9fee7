"""Filters and other preprocessors for erpkit."""

import erpkit
from erpkit_cleaning.eog_regression import EOGRegression
from erpkit_cleaning.filter import Filter
from erpkit_cleaning.ica import ICA
from erpkit_cleaning.interpolate import Interpolate
from erpkit_cleaning.notch import Notch
from erpkit_cleaning.reference_sensors import ReferenceSensors
from erpkit_cleaning.resample import Resample

__all__ = ["ICA", "EOGRegression", "Filter", "Interpolate", "Notch", "ReferenceSensors", "Resample"]


@erpkit.hookimpl
def erpkit_preprocessors() -> list[type[erpkit.Preprocessor]]:
    """Register the preprocessors."""
    return [Filter, Notch, Resample, Interpolate, ICA, EOGRegression, ReferenceSensors]
