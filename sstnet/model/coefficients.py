"""The basis coefficients given everything else, and the likelihood with them integrated out."""

import numpy as np

from sstnet.model.engines import kernel
from sstnet.model.linalg import Array
from sstnet.model.statistics import Statistics


class Conditional:
    """The normal full conditional of one segment's coefficients.

    It is factorised once, and gives both the marginal likelihood and a draw.

    Each year's precision is Q = Ω + blockdiag(FᵀF/σ²), and its mean is Q⁻¹l with l = Fᵀy/σ².
    Years with the same gaps share Q.

    Attributes
    ----------
    evidence
        The log marginal likelihood log p(y | Ω, σ²), without its term (n/2) log|Ω|, which cancels
        in the acceptance ratio of a changepoint move.
    """

    def __init__(
        self, statistics: Statistics, precision: Array, variance: Array, engine: str
    ) -> None:
        self.statistics = statistics
        self.evidence = statistics.log_likelihood(statistics.squares, variance)
        self._kernel = kernel("coefficients", engine)
        self._factorised = []
        for _, gram, linear in statistics.groups:
            factorised, evidence = self._kernel.condition(precision, gram, linear, variance)
            self._factorised.append(factorised)
            self.evidence += evidence

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw the (n, p, K) coefficients. Call it only once: it consumes the factorisation."""
        drawn = np.empty(self.statistics.linear.shape)
        rows = drawn.reshape(len(drawn), -1)
        for years, _, linear in self.statistics.groups:
            shape = (len(linear), rows.shape[1])
            rows[years] = self._kernel.draw(self._factorised.pop(0), shape, rng)
        return drawn


def collapsed_log_likelihood(
    statistics: Statistics, precision: Array, variance: Array, engine: str
) -> float:
    """log p(y | Ω, σ²) on one segment, with the coefficients integrated out."""
    evidence = Conditional(statistics, precision, variance, engine).evidence
    return float(evidence + len(statistics.linear) / 2 * np.linalg.slogdet(precision)[1])
