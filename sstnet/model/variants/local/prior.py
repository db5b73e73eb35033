"""The local variant's prior on a precision matrix: one indicator for each pair of sites."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sstnet.model.engines import kernel
from sstnet.model.linalg import Array, Indices
from sstnet.model.state import Graph

Slab = tuple[float, float]


@dataclass
class PairGraph(Graph):
    """Ω, with an indicator for each pair of sites.

    Attributes
    ----------
    slab : (p, p)
        0 for a block of zeros, or else the number of the pair's slab, from 1.
    slab_probability
        The prior probability of each of those values.
    """

    slab: NDArray[np.uint8]
    slab_probability: Array


@dataclass(frozen=True)
class LocalPrior:
    """A spike-and-slab prior under which a pair's K×K block of Ω is zero, negligible or an edge.

    A nonzero block is bI + E. The scalar b couples the two curves day by day, and the entries of E
    allow any other dependence, such as a lag. All are normal with mean 0. A slab is a pair of
    standard deviations, for b and for an entry of E; coefficients are standardised, so these have
    no units. The slabs have graded widths, so that a block can grow from zero to strong over
    several updates. A chain would hardly ever make that jump in one.

    A pair is of one of four kinds: zero or negligible if it is not an edge, same-day or general if
    it is one. The probability of an edge is fixed. The share of non-edges that are negligible, and
    the share of edges that are general, have uniform priors and are sampled. A kind's slabs are
    equally likely. Diagonal blocks have density ∝ exp(-λ tr/2).

    Attributes
    ----------
    edge_prior
        The prior probability of an edge.
    diagonal_rate
        λ.
    """

    edge_prior: float
    diagonal_rate: float = 1.0
    negligible: tuple[Slab, ...] = ((0.07, 0.04), (0.12, 0.09), (0.12, 0.14))
    same_day: tuple[Slab, ...] = ((0.7, 0.0), (0.7, 0.08))
    general: tuple[Slab, ...] = ((0.3, 0.21), (0.3, 0.3), (0.3, 0.45), (0.3, 0.7))

    @cached_property
    def slabs(self) -> Array:
        """The standard deviations of b and of E, one row a slab. Indicator k > 0 is row k - 1."""
        return np.array(self.negligible + self.same_day + self.general)

    @cached_property
    def kinds(self) -> Indices:
        """The kind of each indicator value: 0 zero, 1 negligible, 2 same-day or 3 general."""
        sizes = [1, len(self.negligible), len(self.same_day), len(self.general)]
        return np.repeat(np.arange(4), sizes)

    def slab_probabilities(self, negligible: float, general: float) -> Array:
        """Return the prior probability of each indicator value.

        `negligible` is the share of non-edges that are negligible, and `general` is the share of
        edges that are general.
        """
        edge, none = self.edge_prior, 1 - self.edge_prior
        by_kind = [none * (1 - negligible), none * negligible, edge * (1 - general), edge * general]
        return (by_kind / np.bincount(self.kinds))[self.kinds]

    def is_edge(self, graph: PairGraph) -> NDArray[np.bool_]:
        return graph.slab > len(self.negligible)

    def start(self, locations: int, size: int) -> PairGraph:
        probability = self.slab_probabilities(negligible=0.1, general=0.5)
        slab = np.zeros((locations, locations), np.uint8)
        return PairGraph(np.eye(locations * size), slab, probability)

    def update(
        self, graph: PairGraph, scatter: Array, years: int, engine: str, rng: np.random.Generator
    ) -> None:
        locations = len(graph.slab)
        degrees_of_freedom = years + len(scatter) // locations + 1
        kernel("blocks", engine).sweep(
            graph.precision,
            graph.slab,
            graph.slab_probability,
            scatter,
            degrees_of_freedom,
            self.slabs,
            self.diagonal_rate,
            rng,
        )
        # Each pair appears twice in `slab`, and its diagonal of zeros holds no pairs.
        counts = np.bincount(self.kinds[graph.slab.ravel()], minlength=4) / 2
        zero, negligible, same_day, general = counts - [locations / 2, 0, 0, 0]
        graph.slab_probability[:] = self.slab_probabilities(
            rng.beta(1 + negligible, 1 + zero),
            rng.beta(1 + general, 1 + same_day),
        )

    def count_edges(self, graph: PairGraph) -> int:
        return int(np.count_nonzero(self.is_edge(graph))) // 2

    def averaged(self, graphs: list[PairGraph]) -> dict[str, list[NDArray]]:
        edges = [self.is_edge(graph) for graph in graphs]
        quantities = {"pair_score": edges}
        if len(edges) > 1:
            quantities["kept"] = [before & after for before, after in pairwise(edges)]
        return quantities

    def score(self, means: dict[str, Array]) -> Array:
        return means["pair_score"]


def default_edge_prior(locations: int) -> float:
    """Return the edge probability that gives a site two neighbours on average, but at most 0.2."""
    return min(0.2, 2 / (locations - 1))
