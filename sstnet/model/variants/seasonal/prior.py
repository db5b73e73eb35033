"""The prior on the seasons' precision matrices, under which seasons share what they can."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sstnet.model.engines import kernel
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.seasonal.contrasts import move_along_contrasts

CONTRAST_LOCATIONS = 32  # with fewer, the moves along contrasts cost more than they gain


@dataclass
class Networks:
    """The seasons' precision matrices, and the prior's variables above them.

    Attributes
    ----------
    precision : (M, p, p)
    component : (p, p)
        Each pair's mixture component.
    weights
        The probability of each component.
    """

    precision: Array
    component: NDArray[np.uint8]
    weights: Array

    def entries(self) -> tuple[Indices | slice, Array, Array]:
        """The m flat places where Ω may not be zero, and its (M, m) entries and strengths there."""
        seasons, locations, _ = self.precision.shape
        if locations < CONTRAST_LOCATIONS:  # where picking them out would cost more than it saves
            scale = self.precision.diagonal(axis1=1, axis2=2) ** -0.5
            strength = (self.precision * scale[:, :, None] * -scale[:, None]).reshape(seasons, -1)
            strength[:, :: locations + 1] = 0
            return slice(None), self.precision.reshape(seasons, -1), strength
        places = np.flatnonzero((self.component != 0) | np.eye(locations, dtype=bool))
        pairs = np.divmod(places, locations)
        return places, self.precision[:, *pairs], self.strengths(*pairs) * np.not_equal(*pairs)

    def strengths(self, sources: Indices, targets: Indices) -> Array:
        """The (M, m) partial correlations of m pairs."""
        scale = self.precision.diagonal(axis1=1, axis2=2) ** -0.5
        return (
            self.precision[:, sources, targets] * scale.take(sources, 1) * -scale.take(targets, 1)
        )


@dataclass(frozen=True)
class SeasonalPrior:
    """A pair's entries of Ω in all seasons come together from a mixture of normals.

    In the first component they are all zero. In the others, they are a part that the seasons share
    plus a part of each season's own. The weights are learnt, so the data say how sparse the network
    is and how much of it lasts all year. Innovations are scaled to make Ω's diagonal near 1, so an
    entry is near minus a partial correlation. Diagonal entries are exponential with rate λ/2, and
    the whole prior is cut to positive definite Ω.

    Attributes
    ----------
    seasons
        M.
    slabs
        The standard deviations of the shared part and of a season's own, for each component.
    part_year_sd
        That of an entry which some seasons share while it is zero in the rest. Each set of
        seasons has such a component.
    concentration
        Of the weights' Dirichlet prior: for the zeros, for each slab, and for the sets together.
    diagonal_rate
        λ.
    """

    seasons: int
    slabs: tuple[tuple[float, float], ...] = ((0.05, 0.02), (0.3, 0.03), (0.2, 0.12))
    part_year_sd: float = 0.3
    concentration: float = 1.0
    diagonal_rate: float = 1.0

    @cached_property
    def components(self) -> tuple[Array, Array, Array]:
        """Each one's (M,) loadings on the shared part, its own part's sd, and concentration."""
        sets = list(product((0, self.part_year_sd), repeat=self.seasons))[1:-1]
        shared, own = np.array([(0, 0), *self.slabs]).T
        loadings = np.array([*np.outer(shared, np.ones(self.seasons)), *sets])
        shares = np.array([1.0] * len(own) + [1 / len(sets) for _ in sets])
        return loadings, np.append(own, np.zeros(len(sets))), self.concentration * shares

    def start(self, locations: int) -> Networks:
        """No edges, and weights that expect a few for each location."""
        concentrations = self.components[2]
        weights = concentrations + np.eye(len(concentrations))[0] * locations
        precision = np.tile(np.eye(locations), (self.seasons, 1, 1))
        component = np.zeros((locations, locations), np.uint8)
        return Networks(precision, component, weights / weights.sum())

    def update(
        self,
        networks: Networks,
        covariances: Array,
        scatters: Array,
        counts: Array,
        engine: str,
        rng: np.random.Generator,
    ) -> None:
        """One sweep in place, given each season's Ω⁻¹, its sum of zzᵀ and its number of steps."""
        loadings, own_sd, concentrations = self.components
        component = networks.component
        if len(component) >= CONTRAST_LOCATIONS:
            ends = np.array(np.divmod(np.flatnonzero(component != 0), len(component)))
            ends = ends[:, ends[0] < ends[1]]
            data = scatters, counts, self.diagonal_rate
            parts = loadings[component[*ends]].T, own_sd[component[*ends]]
            move_along_contrasts(networks.precision, covariances, *data, ends, *parts, engine, rng)
        state = (networks.precision, covariances, networks.component, networks.weights)
        kernel("seasons", engine).sweep(
            *state, loadings, own_sd, scatters, counts / 2 + 1, self.diagonal_rate, rng
        )
        pairs = np.bincount(component[component != 0], minlength=len(own_sd)) / 2
        pairs[0] = math.comb(len(component), 2) - pairs.sum()
        # A weight that rounds to zero could never be left, and has no logarithm.
        gammas = np.array(
            [rng.standard_gamma(a) + 1e-300 for a in (concentrations + pairs).tolist()]
        )
        networks.weights = gammas / gammas.sum()
