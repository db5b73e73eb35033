"""The paper's block spike-and-slab prior on a precision matrix, and its sweep."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sstnet.model.engines import kernel
from sstnet.model.linalg import Array, Indices
from sstnet.model.state import Graph


@dataclass(frozen=True)
class PublishedPrior:
    """Each entry of Ω is in a spike or a slab, with one probability for each pair's block.

    Attributes
    ----------
    alpha, beta
        The Beta prior on a pair's inclusion probability, π.
    spike_sd, slab_sd
        v₀ and v₁.
    diagonal_rate
        λ: diagonal entries are exponential with rate λ/2.
    within_inclusion
        π₀, for entries within a location. None samples it, from Beta(within_alpha, within_beta).
    fixed_inclusion
        A value at which to hold every pair's π.
    """

    alpha: float = 2.0
    beta: float = 7.0
    spike_sd: float = 0.02
    slab_sd: float = 1.0
    diagonal_rate: float = 1.0
    within_inclusion: float | None = 1.0
    within_alpha: float = 1.0
    within_beta: float = 1.0
    fixed_inclusion: float | None = None

    def start(self, locations: int, size: int) -> Graph:
        between = 0.5 if self.fixed_inclusion is None else self.fixed_inclusion
        probability = np.full((locations, locations), between)
        np.fill_diagonal(
            probability, 0.5 if self.within_inclusion is None else self.within_inclusion
        )
        order = locations * size
        return Graph(np.eye(order), np.zeros((order, order), np.uint8), probability)

    def update(
        self, graph: Graph, scatter: Array, years: int, engine: str, rng: np.random.Generator
    ) -> None:
        counts = kernel("columns", engine).sweep(
            graph.precision,
            graph.included,
            graph.probability,
            scatter,
            gamma_shape(years),
            self.spike_sd,
            self.slab_sd,
            self.diagonal_rate,
            rng,
        )
        locations = len(counts)
        size = len(scatter) // locations
        if self.fixed_inclusion is None:
            upper, lower = _pair_places(locations)
            slab, flat = counts.take(upper), graph.probability.ravel()
            flat[upper] = flat[lower] = rng.beta(self.alpha + slab, self.beta + size**2 - slab)
        if self.within_inclusion is None:
            slab, entries = counts.trace() / 2, locations * size * (size - 1) / 2
            within = rng.beta(self.within_alpha + slab, self.within_beta + entries - slab)
            np.fill_diagonal(graph.probability, within)

    def count_edges(self, graph: Graph) -> int:
        """Slab entries between locations. Nearly every pair has one in any single draw."""
        locations = len(graph.probability)
        blocks = graph.included.reshape(locations, -1, locations, len(graph.included) // locations)
        within = np.count_nonzero(blocks.diagonal(axis1=0, axis2=2))
        return int(np.count_nonzero(graph.included) - within) // 2

    def averaged(self, graphs: list[Graph]) -> dict[str, list[NDArray]]:
        return {
            "inclusion": [graph.included for graph in graphs],
            "pi": [graph.probability for graph in graphs],
        }


def gamma_shape(years: int) -> float:
    """The shape of a column's Gamma draw. The paper misprints it with days in place of years."""
    return years / 2 + 1


@cache
def _pair_places(locations: int) -> tuple[Indices, Indices]:
    """Each pair's two flat indices in a (p, p) matrix."""
    rows, columns = np.triu_indices(locations, 1)
    return rows * locations + columns, columns * locations + rows
