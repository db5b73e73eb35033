"""Sparse precision matrices, one for each season, and a prior by which seasons borrow strength."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sstnet.model.engines import kernel
from sstnet.model.kernels.seasons_numpy import BLOCK_REACH, OVERRELAXATION
from sstnet.model.linalg import Array, Indices

TIER_CORRELATIONS = (0.3, 0.5, 0.7)
TIER_STANDARD_ERRORS = 5  # a smaller correlation could be chance, which the prior must not reward
SWEEP_CONSTANTS = (TIER_CORRELATIONS, TIER_STANDARD_ERRORS, OVERRELAXATION, BLOCK_REACH)


def tiers(rows: Array) -> NDArray[np.uint8]:
    """Grade the pairs from 0 to 3, by their correlation in (N, p) rows with NaN in the gaps."""
    filled = np.nan_to_num(rows)
    filled /= np.sqrt((filled**2).sum(axis=0) + 1e-12)
    size = np.abs(filled.T @ filled)
    size[size * np.sqrt(len(rows)) < TIER_STANDARD_ERRORS] = 0
    return np.digitize(size, TIER_CORRELATIONS).astype(np.uint8)


@dataclass
class Networks:
    """The precision matrices of the M seasons, with the prior's mixture indicators and weights.

    Attributes
    ----------
    precision : (M, p, p)
    component : (p, p)
        Each pair's mixture component.
    tier : (p, p)
        Each pair's tier, which is fixed.
    weights : (tiers, components)
        The probability of each component in each tier.
    """

    precision: Array
    component: NDArray[np.uint8]
    tier: NDArray[np.uint8]
    weights: Array

    @classmethod
    def unpacked(cls, arrays: Mapping[str, NDArray]) -> "Networks":
        """Copy the networks out of a checkpoint's arrays."""
        return cls(*(arrays[each.name].copy() for each in fields(cls)))

    def entries(self, gain: Array | float = 1) -> tuple[Indices, Array, Array]:
        """Return the places where Ω may be nonzero, and its entries and `strengths` there.

        The m places index a flattened (p, p) matrix, and both arrays are (M, m). A strength on the
        diagonal is given as 0.
        """
        places = np.flatnonzero((self.component != 0) | np.eye(len(self.component), dtype=bool))
        pairs = np.divmod(places, len(self.component))
        return places, self.precision[:, *pairs], self.strengths(pairs, gain) * np.not_equal(*pairs)

    def strengths(self, pairs: Iterable[Indices], gain: Array | float = 1) -> Array:
        """Return the (M, m) partial correlations of m pairs, times both ends' (M, p) gains."""
        sources, targets = pairs
        scale = gain / np.sqrt(self.precision.diagonal(axis1=1, axis2=2))
        scale = scale.take(sources, 1) * scale.take(targets, 1)
        return np.maximum(np.minimum(-scale * self.precision[:, sources, targets], 1), -1)


@dataclass(frozen=True)
class NetworkPrior:
    """A mixture of normals for the vector of a pair's M entries of Ω, one from each season.

    In the first component the entries are all zero. In the others, each is the sum of a part that
    seasons share and a part of the season's own. The mixture weights are sampled too, so the data
    decide how sparse the network is and how much of it lasts all year. Each tier of pairs has its
    own weights, since on a grid most neighbours have an edge and hardly any distant cells do.
    Innovations are scaled to make Ω's diagonal near 1, so an entry is near minus a partial
    correlation. Diagonal entries are exponential with rate λ/2, and the whole prior is truncated to
    positive definite Ω.

    Attributes
    ----------
    seasons
        M.
    slabs
        The standard deviations of the shared part and of a season's own, for each component.
    part_year_sd
        The standard deviation of an entry that some seasons share and that is zero in the rest.
        There is one such component for each subset of the seasons, other than none and all.
    concentration
        The parameter of the weights' Dirichlet prior for the zero component and for each slab.
        The part-year components divide the same amount equally among them.
    diagonal_rate
        λ.
    """

    seasons: int
    slabs: tuple[tuple[float, float], ...] = ((0.03, 0.015), (0.3, 0.02), (0.2, 0.12))
    part_year_sd: float = 0.3
    concentration: float = 1.0
    diagonal_rate: float = 1.0

    @cached_property
    def components(self) -> tuple[Array, Array, Array]:
        """The components' (C, M) loadings, own standard deviations and Dirichlet parameters.

        Under component c, a pair's entry in season s is loadings[c, s] times a standard normal
        variable that the seasons share, plus independent normal noise with c's own standard
        deviation.
        """
        sets = list(product((0, self.part_year_sd), repeat=self.seasons))[1:-1]
        shared, own = np.array([(0, 0), *self.slabs]).T
        loadings = np.array([*np.outer(shared, np.ones(self.seasons)), *sets])
        shares = np.array([1.0] * len(own) + [1 / len(sets) for _ in sets])
        return loadings, np.append(own, np.zeros(len(sets))), self.concentration * shares

    @cached_property
    def roots(self) -> Array:
        """Triangular square roots of the components' covariances, and their pseudoinverses."""
        roots = np.zeros((len(self.components[0]), self.seasons, self.seasons))
        for root, loading, own_sd in zip(roots, *self.components[:2], strict=True):
            root[:, 0] = loading
            if own_sd:
                root[:] = np.linalg.cholesky(root @ root.T + own_sd**2 * np.eye(self.seasons))
        return np.array([roots, np.linalg.pinv(roots)])

    def start(self, tier: NDArray[np.uint8]) -> Networks:
        """Return empty networks, with weights that expect a few edges at each site."""
        concentrations = self.components[2]
        weights = concentrations + np.eye(len(concentrations))[0] * len(tier)
        weights = np.tile(weights / weights.sum(), (len(TIER_CORRELATIONS) + 1, 1))
        precision = np.tile(np.eye(len(tier)), (self.seasons, 1, 1))
        return Networks(precision, np.zeros_like(tier), tier, weights)

    def update(
        self,
        networks: Networks,
        covariances: Array,
        scatters: Array,
        counts: Array,
        engine: str,
        rng: np.random.Generator,
    ) -> None:
        """Update the precisions, the components and the weights in place, by one sweep.

        For each season, `covariances` is Ω⁻¹, which may be overwritten; `scatters` is the sum of
        zzᵀ over its innovations z; and `counts` is their number. The last two include the
        likelihood's weight.
        """
        loadings, own_sd, concentrations = self.components
        component, tier, weights = networks.component, networks.tier, networks.weights
        kernel("seasons", engine).sweep(
            *(networks.precision, covariances, component, tier, weights),
            *(loadings, own_sd, self.roots, scatters, counts / 2 + 1, self.diagonal_rate, rng),
        )
        # Count the pairs by tier and component. Nearly all have 0 for both, so those are found by
        # subtraction. The diagonal holds no pairs, and the rest holds each twice.
        kinds = tier * np.uint8(len(own_sd)) + component
        pairs = np.bincount(kinds[kinds != 0], minlength=weights.size)
        pairs[0] = kinds.size - pairs.sum()
        np.subtract.at(pairs, kinds.diagonal(), 1)
        # Dirichlet draws. The floor keeps a weight from underflowing to zero, which has no
        # logarithm and would bar every pair from that component.
        gammas = rng.standard_gamma(concentrations + pairs.reshape(weights.shape) / 2) + 1e-300
        networks.weights = gammas / gammas.sum(axis=1, keepdims=True)
