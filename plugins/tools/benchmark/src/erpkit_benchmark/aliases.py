"""Keep the modules of ``erpkit_recipes`` importable under the names that they have in 0.1.0."""

import importlib
import pkgutil
import sys


def alias(name: str) -> None:
    """Make ``erpkit_benchmark.X`` and its submodules the very modules of ``erpkit_recipes.X``."""
    module = importlib.import_module(name.replace("erpkit_benchmark", "erpkit_recipes"))
    for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
        alias(f"{name}.{child.name}")
    sys.modules[name] = module
