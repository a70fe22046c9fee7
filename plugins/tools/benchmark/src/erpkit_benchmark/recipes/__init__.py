"""One module and one TOML template for each paper. Importing a class here registers it."""

from erpkit_benchmark.recipes.meg import Meg as Meg
from erpkit_benchmark.recipes.mining import Mining as Mining
from erpkit_benchmark.recipes.mmr_tf import MmrTf as MmrTf
from erpkit_benchmark.recipes.references import References as References
from erpkit_benchmark.recipes.trajectory import Trajectory as Trajectory
