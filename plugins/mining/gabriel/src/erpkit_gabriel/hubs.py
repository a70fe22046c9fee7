"""The ``gabriel-hubs`` selector."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import mne
import numpy as np
from pydantic import BeforeValidator, Field

import erpkit
from erpkit_gabriel.citations import DIMITRIADIS
from erpkit_gabriel.distance import correlation_distances, embed, separate_copies
from erpkit_gabriel.graphs import NAMES, Kind, proximity_edges
from erpkit_gabriel.scores import snr
from erpkit_gabriel.series import trial_series, usable_channels

if TYPE_CHECKING:
    import networkx as nx

AUTO_DEGREES = (1, 2, 3, 4)


def _degree(value: Any) -> Any:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if value != "auto" and not (whole and value >= 1):
        raise ValueError('degree is a whole number from 1, or "auto".')
    return value


@dataclass(frozen=True)
class _Mined:
    points: np.ndarray
    edges: np.ndarray
    hubs: np.ndarray
    degree: int


class GabrielHubs(erpkit.Selector):
    """Keep the trials that are hubs of a proximity graph of their waveforms."""

    name = "gabriel-hubs"
    citations = (DIMITRIADIS,)
    example = {"channels": ["Pz"]}

    channels: erpkit.Names | None = Field(default=None, min_length=1)
    """Trials are compared on the mean of these. By default every good channel of the subset."""
    window: erpkit.Window | None = None
    """When trials are compared, in seconds. By default the whole epoch."""
    degree: Annotated[int | Literal["auto"], BeforeValidator(_degree)] = 4
    """The fewest neighbours that make a hub. "auto" takes whichever of 1 to 4 has the best SNR."""
    graph: Kind = "gabriel"
    """The graph: Gabriel, relative neighbourhood, minimum spanning tree or Delaunay."""

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for each hub."""
        return self._mine(epochs).hubs

    def network(self, epochs: mne.BaseEpochs) -> nx.Graph:
        """Return the graph. Node i is trial i, with the attributes ``pos`` and ``hub``."""
        import networkx as nx

        mined = self._mine(epochs)
        graph = nx.Graph(hub_degree=mined.degree)
        for trial, (point, hub) in enumerate(zip(mined.points, mined.hubs, strict=True)):
            graph.add_node(trial, pos=tuple(point.tolist()), hub=bool(hub))
        graph.add_edges_from(mined.edges.tolist())
        return graph

    def _mine(self, epochs: mne.BaseEpochs) -> _Mined:
        names = usable_channels(epochs.info, self.channels)
        window = erpkit.window_slice(epochs.times, self.window)
        series = trial_series(epochs, names, window)
        points = embed(correlation_distances(series))
        if erpkit.current().resample is not None:
            points = separate_copies(points, self.rng())
        edges = proximity_edges(points, self.graph)
        degrees = np.bincount(edges.ravel(), minlength=len(series))
        if self.degree == "auto":
            scores = [snr(series[degrees >= least]) for least in AUTO_DEGREES]
            degree = AUTO_DEGREES[np.nan_to_num(scores, nan=-np.inf).argmax()]
            erpkit.note(f"The hubs with the best SNR had degree {degree} or more.")
        else:
            degree = self.degree
        mined = _Mined(points, edges, degrees >= degree, degree)
        if erpkit.current().kept is not None and erpkit.current().resample is None:
            self._save(mined, epochs, names)
        return mined

    def _save(self, mined: _Mined, epochs: mne.BaseEpochs, names: list[str]) -> None:
        unit, scale = erpkit.unit_of(epochs.info, names[0])
        whole = epochs.get_data(picks=names).mean(axis=1) * scale
        averages = {"all_average": whole.mean(axis=0)}
        if mined.hubs.any():
            averages["hub_average"] = whole[mined.hubs].mean(axis=0)
            averages["random_average"] = whole[self.rng().permutation(mined.hubs)].mean(axis=0)
        self.keep(
            **vars(mined),
            **averages,
            graph=self.graph,
            channels=names,
            times=epochs.times,
            unit=unit,
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw the graph and the averages, for the first subject's first few waveforms."""
        from erpkit_gabriel.figure import draw, examples

        return (draw(saved) for saved in examples(results, self.name))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        where = "the mean of all good channels"
        if self.channels:
            where = ("the mean of " if len(self.channels) > 1 else "") + ", ".join(self.channels)
        when = "over the whole epoch"
        if self.window:
            when = f"from {self.window[0] * 1000:g} to {self.window[1] * 1000:g} ms"
        least = str(self.degree)
        if self.degree == "auto":
            least = "k, the value from 1 to 4 that gave the highest signal-to-noise ratio,"
        return (
            f"Trials were compared by distance correlation at {where} {when} and embedded in two "
            f"dimensions by classical scaling, and those whose degree in the {NAMES[self.graph]} "
            f"was at least {least} were kept."
        )
