"""The hook that the benchmark adds."""

from __future__ import annotations

import erpkit
from erpkit_benchmark.bench.scenario import Scenario


@erpkit.hookspec
def erpkit_scenarios() -> list[Scenario]:
    """Return instances of ``erpkit_benchmark.Scenario``, each of which names its suite.

    Implement it with ``@erpkit.hookimpl(optionalhook=True)`` if your plugin is also of use
    without the benchmark.
    """
