"""The parts of a simulated study. Arrays are in SI units, with channels first.

A recipe makes a `Head` for each subject, turns dipoles and `bump` time courses into responses,
lays them over `background` noise at the `onsets` of an `oddball` sequence, and hands each
recording and its truth to a `Dataset`.
"""

from erpkit_recipes.simulation.dataset import Dataset
from erpkit_recipes.simulation.head import Head
from erpkit_recipes.simulation.noise import add_blinks, background, pink
from erpkit_recipes.simulation.sequences import oddball, onsets
from erpkit_recipes.simulation.signals import add_responses, as_raw, bump

__all__ = [
    "Dataset", "Head", "add_blinks", "add_responses", "as_raw", "background", "bump", "oddball",
    "onsets", "pink",
]  # fmt: skip
