"""The hooks that a plugin implements. Each only registers: it returns a list and does no work."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    import erpkit

hookspec = pluggy.HookspecMarker("erpkit")
hookimpl = pluggy.HookimplMarker("erpkit")


@hookspec
def erpkit_readers() -> list[type[erpkit.Reader]]:
    """Return readers, which claim a path, list its recordings and read one as an MNE object."""


@hookspec
def erpkit_log_formats() -> list[type[erpkit.LogFormat]]:
    """Return formats of stimulus programs' logs, for those that are not plain tables."""


@hookspec
def erpkit_preprocessors() -> list[type[erpkit.Preprocessor]]:
    """Return preprocessors, for the ``preprocess`` and ``transform`` stages."""


@hookspec
def erpkit_references() -> list[type[erpkit.Reference]]:
    """Return EEG references, for the ``reference`` and ``transform`` stages."""


@hookspec
def erpkit_selectors() -> list[type[erpkit.Selector]]:
    """Return selectors, which choose trials in the ``reject`` and ``select`` stages."""


@hookspec
def erpkit_estimators() -> list[type[erpkit.Estimator]]:
    """Return estimators, which turn one waveform's trials into an ERP."""


@hookspec
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Return features, which measure one waveform of one subject."""


@hookspec
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Return statistics, which turn all subjects' results into tables."""


@hookspec
def erpkit_writers() -> list[type[erpkit.Writer]]:
    """Return writers. Every installed writer adds its files to the results of every run."""


@hookspec
def erpkit_recipes() -> list[type[erpkit.Recipe]]:
    """Return recipes, each a paper's settings and a simulator of its design."""


@hookspec
def erpkit_commands() -> list[Callable[..., None]]:
    """Return functions to add as subcommands. Typer makes the options from their signatures."""


@hookspec
def erpkit_hookspecs() -> list[object]:
    """Return modules that declare more hooks with ``erpkit.hookspec``.

    ``erpkit.collect(name)`` gathers what all plugins return from such a hook.
    """
