"""Scripts written for 0.1.0 import the recipes and simulators from the benchmark."""

import importlib
import subprocess
import sys

import pytest

import erpkit

# Each module of 0.1.0, with the public names that it defined.
RELEASED = {
    "commands": ("simulate demo"),
    "folder": ("simulate_into staged"),
    "recipes": ("Meg Mining MmrTf References Trajectory"),
    "recipes.fitting": (
        "Span fill literal setting comment departure lines table within window epochs "
        "deviants differences min_trials preprocess reject electrodes mastoids why_no_ica "
        "channel references"
    ),
    "recipes.meg": ("Meg"),
    "recipes.meg_study": ("EPOCH SOURCES tables"),
    "recipes.mining": ("Mining"),
    "recipes.mining_study": ("EPOCH ANALYSED SEARCH SITES comparison search shares"),
    "recipes.mmr_tf": ("MmrTf"),
    "recipes.references": ("References"),
    "recipes.trajectory": ("Trajectory"),
    "recipes.trajectory_study": ("EPOCH WINDOW STAGES tables"),
    "simulation": (
        "Dataset Head add_blinks background pink oddball onsets add_responses as_raw bump"
    ),
    "simulation.dataset": ("Dataset"),
    "simulation.dipole_grid": ("STEP REACH grid relative_error"),
    "simulation.head": ("BRAIN_CONDUCTIVITY Head"),
    "simulation.helmet": ("N_SENSORS MegHead"),
    "simulation.noise": ("pink background add_blinks"),
    "simulation.sequences": ("oddball onsets"),
    "simulation.signals": ("bump add_responses as_raw"),
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_module_has_its_names(name):
    module = importlib.import_module(f"erpkit_benchmark.{name}")
    assert module is importlib.import_module(f"erpkit_recipes.{name}")
    assert not [public for public in RELEASED[name].split() if not hasattr(module, public)]


def test_each_form_of_import_works_in_a_fresh_python():
    script = """
import erpkit_benchmark
assert erpkit_benchmark.recipes.Meg.name == "meg"
from erpkit_benchmark.simulation.head import Head
import erpkit_benchmark.recipes.fitting
from erpkit_benchmark import demo, simulate, simulation
assert simulation.Head is Head and erpkit_benchmark.recipes.fitting
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_each_recipe_is_registered_once():
    from erpkit_benchmark import erpkit_recipes

    assert erpkit_recipes() == erpkit.installed_methods("recipe")
