"""Summaries of one chain's posterior means: fitted curves, DIC, strengths and predictions."""

from dataclasses import dataclass

import numpy as np

from sstnet.model.chain import Chain
from sstnet.model.coefficients import collapsed_log_likelihood
from sstnet.model.linalg import Array, diagonal_blocks
from sstnet.model.state import Problem

_DRIFT_RATIO = 2


@dataclass(frozen=True)
class PosteriorMean:
    """A chain's posterior means, on the segments of its median changepoints."""

    problem: Problem
    changepoints: list[int]
    means: dict[str, Array]
    log_likelihoods: Array

    @classmethod
    def of(cls, problem: Problem, chain: Chain, warmup: int) -> "PosteriorMean":
        steps = chain.traces["changepoint"][warmup:]
        return cls(
            problem,
            np.sort(steps, axis=0)[(len(steps) - 1) // 2].tolist(),
            {name: total / len(steps) for name, total in chain.sums.items()},
            chain.traces["log_likelihood"][warmup:],
        )

    @property
    def segments(self) -> list[tuple[int, int, int]]:
        return self.problem.windows.segments(self.changepoints)

    def pair_score(self) -> Array:
        """The (segments, p, p) score of each pair."""
        return self.problem.prior.score(self.means)

    def fitted(self) -> Array:
        """The (n, T, p) fitted curves."""
        design, coefficients = self.problem.design, self.means["coefficients"]
        parts = [design.fitted(*segment, coefficients[segment[0]]) for segment in self.segments]
        return np.concatenate(parts, axis=1)

    def dic(self) -> float:
        """-2 log p(y | posterior means) + 2 var(log p(y | draw)), given the coefficients."""
        at_mean = 0.0
        for segment, start, stop in self.segments:
            statistics = self.problem.design.statistics(segment, start, stop)
            residual = statistics.residual_squares(self.means["coefficients"][segment])
            variance = self.means["variance"][segment]
            at_mean += statistics.log_likelihood(residual, variance)
        return float(-2 * at_mean + 2 * self.log_likelihoods.var())

    def settled(self) -> bool:
        """Whether the log likelihood has stopped drifting, without which DIC means nothing.

        DIC includes twice the variance of the log likelihood. For nearly independent draws that
        equals the variance of its first differences, and a drift makes it many times as large.
        """
        steps = np.diff(self.log_likelihoods)
        return bool(2 * self.log_likelihoods.var() <= _DRIFT_RATIO * steps.var())

    def strength(self) -> Array:
        """(segments, p, p) same-day partial correlations, given all other locations' curves."""
        bases = [self.problem.design.basis(*segment) for segment in self.segments]
        return np.array(list(map(partial_correlations, self.means["precision"], bases)))

    def log_density(self, curves: Array) -> float:
        """The log density of new (n, T, p) curves, with their coefficients integrated out."""
        design = self.problem.design.for_curves(curves)
        return sum(
            collapsed_log_likelihood(
                design.statistics(segment, start, stop),
                self.means["precision"][segment],
                self.means["variance"][segment],
                self.problem.engine,
            )
            for segment, start, stop in self.segments
        )


def partial_correlations(precision: Array, basis: Array) -> Array:
    """Return the (p, p) same-day partial correlations that a precision matrix implies.

    A pair's covariance and variances, given the other sites, are each summed over the days.
    `basis` is (p, days, K). The diagonal of the result is zero.
    """
    locations, _, size = basis.shape
    blocks = precision.reshape(locations, size, locations, size)
    own, own_gram = diagonal_blocks(precision, size), basis.mT @ basis
    result = np.zeros((locations, locations))
    for j in range(locations - 1):
        cross = blocks[j + 1 :, :, j, :]
        joint = np.block([[np.broadcast_to(own[j], cross.shape), cross.mT], [cross, own[j + 1 :]]])
        covariance = np.linalg.inv(joint)
        shared = (covariance[:, size:, :size] * (basis[j + 1 :].mT @ basis[j])).sum(axis=(1, 2))
        first = (covariance[:, :size, :size] * own_gram[j]).sum(axis=(1, 2))
        second = (covariance[:, size:, size:] * own_gram[j + 1 :]).sum(axis=(1, 2))
        result[j, j + 1 :] = shared / np.sqrt(first) / np.sqrt(second)
    return result + result.T
