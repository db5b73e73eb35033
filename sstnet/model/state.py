"""What a chain is given, and what it carries from one iteration to the next."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.windows import Windows


@dataclass
class Graph:
    """One segment's (q, q) precision matrix Ω, location by location with K rows each.

    Each prior's subclass adds the variables that stand above Ω in that prior.
    """

    precision: Array


class GraphPrior(Protocol):
    """A prior on its own kind of `Graph`, with its sampler."""

    def start(self, locations: int, size: int) -> Graph:
        """Where a chain begins."""

    def update(
        self, graph: Any, scatter: Array, years: int, engine: str, rng: np.random.Generator
    ) -> None:
        """One sweep in place, given S, the (q, q) sum over years of ccᵀ."""

    def count_edges(self, graph: Any) -> int:
        """The size of this draw's graph."""

    def averaged(self, graphs: list[Any]) -> dict[str, Any]:
        """The arrays of one draw whose running means are kept, by name."""

    def score(self, means: dict[str, Array]) -> Array:
        """Each pair's (segments, p, p) score, given those means."""


@dataclass(frozen=True)
class Problem:
    """A posterior, and how to sample it.

    Changepoints stay where they are unless `moving`. They then take the collapsed move, or
    without `collapsed` the paper's update. The collapsed move is tried in a share `move_chance`
    of the iterations.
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
    """A chain's position. Coefficients are not kept: each iteration begins by redrawing them."""

    changepoints: list[int]
    variances: list[Array]
    graphs: list[Graph]
