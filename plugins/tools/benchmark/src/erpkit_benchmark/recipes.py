"""Another name for ``erpkit_recipes.recipes``."""

from erpkit_benchmark.aliases import alias

alias(__name__)
