"""The posterior and the chain's state in the functional variants, `published` and `local`."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.windows import Windows


@dataclass
class Graph:
    """One segment's (q, q) precision matrix Ω, with K consecutive rows for each site.

    Each prior has a subclass, which adds that prior's indicators and inclusion probabilities.
    """

    precision: Array


class GraphPrior(Protocol):
    """A prior on its own kind of `Graph`, with its sampler."""

    def start(self, locations: int, size: int) -> Graph:
        """Return the graph at which a chain starts, for `size` coefficients at each site."""

    def update(
        self, graph: Any, scatter: Array, years: int, engine: str, rng: np.random.Generator
    ) -> None:
        """Update the graph in place by one Gibbs sweep.

        `scatter` is the (q, q) matrix S = Σᵢ cᵢcᵢᵀ, where cᵢ holds the coefficients of year i.
        """

    def count_edges(self, graph: Any) -> int:
        """Return the number of edges in this draw, which is traced for the diagnostics."""

    def averaged(self, graphs: list[Any]) -> dict[str, Any]:
        """Return, by name, this draw's arrays whose posterior means are to be stored."""

    def score(self, means: dict[str, Array]) -> Array:
        """Return each pair's (segments, p, p) score, from the posterior means of `averaged`."""


@dataclass(frozen=True)
class Problem:
    """The data and priors that define a posterior, and the options of its sampler.

    Attributes
    ----------
    collapsed
        Whether changepoints are updated with the coefficients integrated out. If not, they take
        the paper's update, given the coefficients.
    moving
        Whether changepoints are updated at all.
    move_chance
        The probability that an iteration tries the collapsed move of a changepoint.
    """

    design: Design
    windows: Windows
    prior: GraphPrior
    noise: NoisePrior
    engine: str = "numba"
    collapsed: bool = True
    moving: bool = True
    move_chance: float = 1.0


@dataclass
class State:
    """A chain's current parameters. The coefficients are left out: each iteration redraws them."""

    changepoints: list[int]
    variances: list[Array]
    graphs: list[Graph]
