"""Another name for ``erpkit_recipes.folder``."""

from erpkit_benchmark.aliases import alias

alias(__name__)
