"""One iteration of the functional variants' Gibbs sampler, for any basis, prior and engine."""

from dataclasses import dataclass

import numpy as np

from sstnet.model.changepoints import draw_given_coefficients, move_collapsed
from sstnet.model.coefficients import Conditional
from sstnet.model.engines import kernel
from sstnet.model.linalg import Array
from sstnet.model.state import Problem, State


@dataclass(frozen=True)
class Draw:
    """Each segment's (n, p, K) coefficients, and log p(y | coefficients, σ², changepoints)."""

    coefficients: list[Array]
    log_likelihood: float


def initial_state(problem: Problem, changepoints: list[int]) -> State:
    """Return a state at the given changepoints, with empty graphs and least-squares variances."""
    design, segments = problem.design, problem.windows.segments(changepoints)
    return State(
        changepoints=list(changepoints),
        variances=[problem.noise.estimate(design.statistics(*segment)) for segment in segments],
        graphs=[problem.prior.start(design.curves.shape[2], design.size) for _ in segments],
    )


def iterate(problem: Problem, state: State, rng: np.random.Generator) -> Draw:
    """Update the changepoints, coefficients, noise and graphs, in place."""
    design, windows, engine = problem.design, problem.windows, problem.engine
    conditionals = [
        Conditional(design.statistics(*segment), graph.precision, variance, engine)
        for segment, graph, variance in zip(
            windows.segments(state.changepoints), state.graphs, state.variances, strict=True
        )
    ]
    changes = range(len(windows) if problem.moving else 0)
    if problem.collapsed:
        for change in changes:
            move_collapsed(problem, state, change, conditionals, rng)
    coefficients = [conditional.draw(rng) for conditional in conditionals]
    if not problem.collapsed:
        for change in changes:
            draw_given_coefficients(problem, state, change, coefficients, rng)

    total = 0.0
    for segment, start, stop in windows.segments(state.changepoints):
        statistics = design.statistics(segment, start, stop)
        drawn = coefficients[segment]
        residual, scatter = kernel("coefficients", engine).moments(statistics, drawn)
        state.variances[segment] = problem.noise.draw(residual, statistics.total_counts, rng)
        total += statistics.log_likelihood(residual, state.variances[segment])
        problem.prior.update(state.graphs[segment], scatter, len(drawn), engine, rng)
    return Draw(coefficients, total)
