"""One module and one TOML template for each recipe."""

from erpkit_recipes.recipes.choices import Choices as Choices
from erpkit_recipes.recipes.erp_core import ErpCore as ErpCore
from erpkit_recipes.recipes.meg import Meg as Meg
from erpkit_recipes.recipes.mining import Mining as Mining
from erpkit_recipes.recipes.mmr_tf import MmrTf as MmrTf
from erpkit_recipes.recipes.references import References as References
from erpkit_recipes.recipes.trajectory import Trajectory as Trajectory
