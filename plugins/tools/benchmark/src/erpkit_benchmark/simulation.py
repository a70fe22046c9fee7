"""Another name for ``erpkit_recipes.simulation``."""

from erpkit_benchmark.aliases import alias

alias(__name__)
