"""Another name for ``erpkit_recipes.commands``."""

from erpkit_benchmark.aliases import alias

alias(__name__)
