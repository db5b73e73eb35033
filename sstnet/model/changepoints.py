"""The two updates of a changepoint. Both change the state in place."""

import math
from functools import lru_cache

import numpy as np

from sstnet.model.coefficients import Conditional
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.state import Problem, State
from sstnet.model.statistics import Statistics

_LONG_JUMP_CHANCE = 0.1


def move_collapsed(
    problem: Problem,
    state: State,
    change: int,
    conditionals: list[Conditional],
    rng: np.random.Generator,
) -> None:
    """Update changepoint `change` by a Metropolis move, with the coefficients integrated out.

    The caller must draw the coefficients afresh afterwards. The proposal is a symmetric jump of
    geometric length, usually short. Moving a day between segments shifts their residual variances
    by many posterior standard deviations, so the same proposal multiplies each σ² by the ratio of
    the new least-squares variance to the old one.

    `conditionals` holds each segment's current factorisation, and is updated on acceptance.
    """
    if problem.move_chance < 1 and rng.random() > problem.move_chance:
        return
    length, side, uniform = rng.random(3)
    jump = int(rng.geometric(0.1 if length < _LONG_JUMP_CHANCE else 0.7))
    step = state.changepoints[change] + (jump if side < 0.5 else -jump)
    if step not in problem.windows.allowed(state.changepoints, change):
        return

    noise, log_ratio, proposals = problem.noise, 0.0, []
    for segment, start, stop in problem.windows.around(state.changepoints, change, step):
        old, variance = conditionals[segment], state.variances[segment]
        statistics = problem.design.statistics(segment, start, stop)
        scaled = variance * _variance_ratio(noise, statistics, old.statistics)
        new = Conditional(statistics, state.graphs[segment].precision, scaled, problem.engine)
        log_ratio += new.evidence + noise.log_density_of_log(scaled)
        log_ratio -= old.evidence + noise.log_density_of_log(variance)
        proposals.append((segment, new, scaled))
    if uniform < math.exp(min(log_ratio, 0.0)):
        state.changepoints[change] = step
        for segment, new, scaled in proposals:
            conditionals[segment], state.variances[segment] = new, scaled


@lru_cache(maxsize=16)
def _variance_ratio(noise: NoisePrior, new: Statistics, old: Statistics) -> Array:
    """Return the ratio of least-squares variances; cached, as the same days are often proposed."""
    return noise.estimate(new) / noise.estimate(old)


def draw_given_coefficients(
    problem: Problem,
    state: State,
    change: int,
    coefficients: list[Array],
    rng: np.random.Generator,
) -> None:
    """Draw changepoint `change` from its full conditional, given the coefficients.

    This is the paper's Gibbs update. It is valid, but on smooth curves it hardly ever moves.
    """
    steps = problem.windows.allowed(state.changepoints, change)
    weights = np.zeros(len(steps))
    candidates = [problem.windows.around(state.changepoints, change, step) for step in steps]
    for side in (0, 1):
        drawn, variance = coefficients[change + side], state.variances[change + side]
        # The log likelihood is linear in Fᵀy and FᵀF, with these weights.
        scaled = drawn / variance[:, None]
        by_year = scaled[..., :, None] * drawn[..., None, :]
        products = {len(by_year): by_year, 1: by_year.sum(axis=0)}
        for index, segments in enumerate(candidates):
            found = problem.design.statistics(*segments[side])
            fit = np.vdot(found.linear, scaled) - np.vdot(found.gram, products[len(found.gram)]) / 2
            weights[index] += fit + found.log_likelihood(found.squares, variance)
    # The Gumbel-max trick draws from the log weights without normalising them.
    state.changepoints[change] = steps[int(np.argmax(weights + rng.gumbel(size=len(steps))))]
