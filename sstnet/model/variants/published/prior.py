"""The paper's block spike-and-slab prior on a precision matrix, and its sweep."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sstnet.model.engines import kernel
from sstnet.model.linalg import Array, Indices
from sstnet.model.state import Graph


@dataclass
class EntryGraph(Graph):
    """Ω, with an indicator for each of its entries.

    Attributes
    ----------
    in_slab : (q, q)
        1 for an entry in the slab and 0 for one in the spike: the paper's g.
    block_probability : (p, p)
        Each block's inclusion probability π, with π₀ on the diagonal.
    """

    in_slab: NDArray[np.uint8]
    block_probability: Array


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
        π₀, for entries within a site. None samples it, from Beta(within_alpha, within_beta).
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

    def start(self, locations: int, size: int) -> EntryGraph:
        between = 0.5 if self.fixed_inclusion is None else self.fixed_inclusion
        within = 0.5 if self.within_inclusion is None else self.within_inclusion
        probability = np.full((locations, locations), between)
        np.fill_diagonal(probability, within)
        order = locations * size
        return EntryGraph(np.eye(order), np.zeros((order, order), np.uint8), probability)

    def update(
        self, graph: EntryGraph, scatter: Array, years: int, engine: str, rng: np.random.Generator
    ) -> None:
        counts = kernel("columns", engine).sweep(
            graph.precision,
            graph.in_slab,
            graph.block_probability,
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
            slab, flat = counts.take(upper), graph.block_probability.ravel()
            flat[upper] = flat[lower] = rng.beta(self.alpha + slab, self.beta + size**2 - slab)
        if self.within_inclusion is None:
            slab, entries = counts.trace() / 2, locations * size * (size - 1) / 2
            within = rng.beta(self.within_alpha + slab, self.within_beta + entries - slab)
            np.fill_diagonal(graph.block_probability, within)

    def count_edges(self, graph: EntryGraph) -> int:
        """Count the slab entries in the blocks between different sites.

        A count of pairs would say little: in any one draw, nearly every pair has a slab entry.
        """
        locations = len(graph.block_probability)
        blocks = graph.in_slab.reshape(locations, -1, locations, len(graph.in_slab) // locations)
        within = np.count_nonzero(blocks.diagonal(axis1=0, axis2=2))
        return int(np.count_nonzero(graph.in_slab) - within) // 2

    def averaged(self, graphs: list[EntryGraph]) -> dict[str, list[NDArray]]:
        return {
            "inclusion": [graph.in_slab for graph in graphs],
            "pi": [graph.block_probability for graph in graphs],
        }

    def score(self, means: dict[str, Array]) -> Array:
        inclusion = means["inclusion"]
        return block_maxima(inclusion, inclusion.shape[-1] // means["pi"].shape[-1])


def gamma_shape(years: int) -> float:
    """Return the Gamma shape in a column update. The paper misprints it with days for years."""
    return years / 2 + 1


@cache
def _pair_places(locations: int) -> tuple[Indices, Indices]:
    """Return each pair's flat indices in a (p, p) matrix, above and below the diagonal."""
    rows, columns = np.triu_indices(locations, 1)
    return rows * locations + columns, columns * locations + rows


def block_maxima(inclusion: Array, size: int) -> Array:
    """Return the largest inclusion probability in each pair's K×K block, as (segments, p, p).

    The pairs above ½ form the paper's posterior median graph.
    """
    segments, locations = len(inclusion), inclusion.shape[1] // size
    maxima = inclusion.reshape(segments, locations, size, locations, size).max(axis=(2, 4))
    return maxima * (1 - np.eye(locations))
