"""One iteration of the seasonal model's sampler: gaps, networks and boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sstnet.model.linalg import Array, inverses
from sstnet.model.variants.seasonal.gaps import Gaps
from sstnet.model.variants.seasonal.prior import Networks, SeasonalPrior
from sstnet.model.variants.seasonal.scatters import Series, Table, scatters_of
from sstnet.model.variants.seasonal.search import season_of_steps


@dataclass
class State:
    """A chain's current parameters.

    Attributes
    ----------
    boundaries
        Each season's first step, in their order round the year; empty for one season.
    imputed
        The current draw of each missing innovation, in the order of `Gaps.places`.
    """

    boundaries: list[int]
    networks: Networks
    imputed: Array


class Problem:
    """The posterior of networks and boundaries, given (S, n, p) innovations with NaN in gaps.

    There are S steps in each of n years, and p sites. A step's innovations are normal with mean 0
    and its season's precision. Boundaries are uniform round the year, except that a season has at
    least `shortest` steps. The likelihood is raised to the power `weight`, at most 1, because a
    step carries less information than an independent observation would.
    """

    def __init__(
        self, innovations: Array, prior: SeasonalPrior, shortest: int, weight: float, engine: str
    ) -> None:
        self.prior, self.shortest, self.weight, self.engine = prior, shortest, weight, engine
        self.gaps = Gaps(innovations)
        self.counts = self.gaps.present.sum(axis=1).astype(float)
        self.innovations = np.ascontiguousarray(np.nan_to_num(innovations))
        self._last: tuple[Array, Table | Series] | None = None

    def _completed(self, state: State) -> Array:
        """Return a copy of the innovations with the state's imputed values in the gaps."""
        completed = self.innovations.copy()
        completed.put(self.gaps.places, state.imputed)
        return completed

    def draw_gaps(self, state: State, rng: np.random.Generator) -> None:
        """Update the imputed values by one Gibbs sweep, given the networks and boundaries."""
        if len(state.imputed):
            completed = self._completed(state)
            season = season_of_steps(state.boundaries, len(completed))
            self.gaps.draw(completed, state.networks.precision, season, rng)
            state.imputed = completed.take(self.gaps.places)

    def scatters(self, state: State) -> Table | Series:
        """Return the scatter matrices of the completed innovations.

        They are cached until `state.imputed` is replaced by another array.
        """
        if self._last is None or self._last[0] is not state.imputed:
            self._last = state.imputed, scatters_of(self._completed(state))
        return self._last[1]


def iterate(
    problem: Problem,
    state: State,
    moving: Sequence[int],
    rng: np.random.Generator,
    share: float = 1,
) -> float:
    """Update the boundaries whose indices are in `moving`, and then the networks, in place.

    In the networks' update, the likelihood's weight is multiplied by `share`, which is below 1
    early in warm-up. Returns the weighted log likelihood, up to a constant and without `share`, at
    the new boundaries and the old networks.
    """
    scatters, precision = problem.scatters(state), state.networks.precision
    # Ω⁻¹ is computed afresh for each sweep, so that rounding cannot build up.
    covariances, log_determinants = inverses(precision)
    if moving:
        # The (M, S) weighted log likelihood of each step under each season's precision.
        squares = scatters.squares(precision)
        by_step = (log_determinants[:, None] * problem.counts - squares) * (problem.weight / 2)
    for change in moving:
        gain = by_step[change - 1] - by_step[change]
        state.boundaries[change] = _draw_boundary(state.boundaries, change, gain, problem, rng)

    weighted = share * problem.weight * _members(tuple(state.boundaries), len(problem.counts))
    totals, counts = scatters.totals(weighted), weighted @ problem.counts
    log_likelihood = float(log_determinants @ counts - np.vdot(precision, totals)) / (2 * share)
    problem.prior.update(state.networks, covariances, totals, counts, problem.engine, rng)
    return log_likelihood


@lru_cache(maxsize=4096)
def _members(boundaries: tuple[int, ...], steps: int) -> Array:
    """Return the (M, S) indicator matrix that is 1 where a step belongs to a season."""
    return np.eye(len(boundaries) or 1)[:, season_of_steps(list(boundaries), steps)].copy()


def _draw_boundary(
    boundaries: list[int], change: int, gain: Array, problem: Problem, rng: np.random.Generator
) -> int:
    """Draw boundary `change` from its full conditional, and return its step.

    `gain` is each step's log likelihood in the season before the boundary, minus that in the season
    after it. Its cumulative sum is thus the log posterior of the boundary, up to a constant.
    """
    before, after = boundaries[change - 1], boundaries[(change + 1) % len(boundaries)]
    span = (after - before - 1) % len(gain) + 1
    between = np.arange(before, before + span - problem.shortest) % len(gain)
    log_weights = gain[between].cumsum()[problem.shortest - 1 :]
    chosen = (log_weights + rng.gumbel(size=len(log_weights))).argmax()
    return int(before + problem.shortest + chosen) % len(gain)
