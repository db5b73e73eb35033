"""The posterior of the seasons' networks, and one iteration of its sampler."""

from dataclasses import dataclass

import numpy as np

from sstnet.model.linalg import Array, Indices, inverses
from sstnet.model.networks import NetworkPrior, Networks
from sstnet.model.series.gaps import Gaps


@dataclass
class State:
    """A chain's networks, and its draw of each missing innovation in the order of `Gaps.places`."""

    networks: Networks
    imputed: Array


class Problem:
    """The posterior of the networks, given (S, n, p) innovations and each step's season.

    There are S steps in each of n years, and p sites, with NaN in the gaps. A step's innovations
    are normal with mean 0 and its season's precision. The likelihood is raised to the power
    `weight`, at most 1, because a step carries less information than an independent observation
    would.
    """

    def __init__(
        self, innovations: Array, season: Indices, prior: NetworkPrior, weight: float, engine: str
    ) -> None:
        self.season, self.prior, self.weight, self.engine = season, prior, weight, engine
        self.gaps = Gaps(innovations)
        self.counts = np.bincount(season, weight * self.gaps.present.sum(axis=1)).astype(float)
        self.innovations = np.ascontiguousarray(np.nan_to_num(innovations))
        self._last: tuple[Array, Array] | None = None

    def _completed(self, state: State) -> Array:
        """Return a copy of the innovations with the state's imputed values in the gaps."""
        completed = self.innovations.copy()
        completed.put(self.gaps.places, state.imputed)
        return completed

    def draw_gaps(self, state: State, rng: np.random.Generator) -> None:
        """Update the imputed values by one Gibbs sweep, given the networks.

        The weight does not apply here, since imputed values with too much variance would weaken
        every edge. Under a weight below 1 the chain is thus close to the posterior, but not exact.
        """
        if len(state.imputed):
            completed = self._completed(state)
            self.gaps.draw(completed, state.networks.precision, self.season, rng)
            state.imputed = completed.take(self.gaps.places)

    def scatters(self, state: State) -> Array:
        """Return each season's weighted sum of zzᵀ over its completed innovations z.

        They are cached until `state.imputed` is replaced by another array.
        """
        if self._last is None or self._last[0] is not state.imputed:
            completed = self._completed(state)
            parts = (np.vstack(completed[self.season == s]) for s in range(len(self.counts)))
            self._last = state.imputed, self.weight * np.array([rows.T @ rows for rows in parts])
        return self._last[1]

    def draw_networks(self, state: State, rng: np.random.Generator, share: float = 1) -> float:
        """Update the networks in place, with the likelihood raised to a further power `share`.

        Returns the old networks' weighted log likelihood, up to a constant and without `share`.
        """
        scatters, counts, precision = self.scatters(state), self.counts, state.networks.precision
        # Ω⁻¹ is computed afresh for each sweep, so that rounding cannot build up.
        covariances, log_determinants = inverses(precision)
        log_likelihood = float(log_determinants @ counts - np.vdot(precision, scatters)) / 2
        if share < 1:
            scatters, counts = share * scatters, share * counts
        self.prior.update(state.networks, covariances, scatters, counts, self.engine, rng)
        return log_likelihood
