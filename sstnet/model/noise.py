"""The noise variances σ²: their prior and their Gibbs update."""

import math
from dataclasses import dataclass

import numpy as np

from sstnet.model.linalg import Array
from sstnet.model.statistics import Statistics


@dataclass(frozen=True, eq=False)
class NoisePrior:
    """Inverse-Gamma priors on a segment's variances.

    `rate` has length 1 for one variance that all sites share, or p for one each. Arrays of
    variances have the same length.
    """

    shape: float
    rate: Array

    def pool(self, by_location: Array) -> Array:
        """Sum (p,) values over the sites that share a variance."""
        return by_location.sum(keepdims=True) if len(self.rate) == 1 else by_location

    def estimate(self, statistics: Statistics, residual: Array | None = None) -> Array:
        """Estimate σ² from (p,) residual sums of squares, by default those of least squares.

        The estimate is 1 / E[1/σ²] under the Inverse-Gamma posterior, so it is never zero.
        """
        residual = self.pool(statistics.least_squares_residual if residual is None else residual)
        return (residual + 2 * self.rate) / (self.pool(statistics.total_counts) + 2 * self.shape)

    def log_density_of_log(self, variance: Array) -> float:
        """Return the log prior density of log σ², up to a constant.

        On the log scale, the density includes the Jacobian that a move which rescales σ² needs.
        """
        pairs = zip(variance.tolist(), self.rate.tolist(), strict=True)
        return -sum(self.shape * math.log(each) + rate / each for each, rate in pairs)

    def draw(self, residual: Array, counts: Array, rng: np.random.Generator) -> Array:
        """Draw σ² from its full conditional, given (p,) residual sums of squares and counts."""
        if len(self.rate) == 1:  # in plain floats, which is several times as fast
            gamma = rng.standard_gamma(self.shape + sum(counts.tolist()) / 2)
            return np.array([(self.rate.item() + sum(residual.tolist()) / 2) / gamma])
        return (self.rate + residual / 2) / rng.standard_gamma(self.shape + counts / 2)
