"""The posterior of the seasons' boundaries, with the networks integrated out.

A boundary that is drawn given the networks cannot leave its mode, because they have adapted to it.
Under a normal approximation for the influences, the networks can be integrated out instead. Each
season then adds a term that depends only on its own arc of the year, so dynamic programming gives
the best boundaries, and independent draws from all the modes.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.seasonal.search import Influences, sums_before

# The prior of a pair's mean influence in a season: normals, each with its weight and its standard
# deviation. Most pairs hardly change, and a few change much.
CHANGES = ((0.8, 0.02), (0.15, 0.06), (0.05, 0.2))


def arc_evidence(influences: Influences, shortest: int) -> Array:
    """Return the (S, S) log Bayes factors for a season from one step up to another.

    They compare a network of its own with the whole year's. An arc that is too short gets -inf.
    """
    totals, counts = influences.values.sum(axis=1), influences.present.sum(axis=1)
    dispersion, steps = influences.dispersion(), np.arange(len(totals))
    sums, before = sums_before(totals) / dispersion, sums_before(counts)
    weights, sd = np.transpose(CHANGES)[..., None, None]
    evidence = np.empty((len(steps), len(steps)))
    for first in steps:
        # Influences sum to zero over the year, so an arc that wraps needs no special sum.
        information = (before - before[first] + counts.sum() * (steps < first)) / dispersion
        inflation = 1 + sd**2 * information[:, None]
        terms = (sums - sums[first]) ** 2 * (sd**2 / inflation / 2)
        widest = terms[-1].copy()  # the largest term, taken out so that none overflows
        factors = weights / np.sqrt(inflation) * np.exp(terms - widest)
        evidence[first] = (widest + np.log(factors.sum(axis=0))).sum(axis=1)
    return np.where((steps - steps[:, None]) % len(steps) >= shortest, evidence, -np.inf)


def best_seasons(arcs: Array, count: int, circular: bool) -> list[int]:
    """Return the first steps of the `count` seasons with the most evidence, for two or more.

    Unless the year is `circular`, the first season begins with it.
    """
    closed, paths = _paths(arcs, count, circular, np.max)
    return _trace_back(np.array([closed.argmax()]), paths, len(arcs), np.zeros_like)[0].tolist()


def draw_seasons(
    arcs: Array, count: int, circular: bool, draws: int, rng: np.random.Generator
) -> Indices:
    """Return (draws, count) independent posterior draws of the first steps, in rising order."""
    closed, paths = _paths(arcs, count, circular, logsumexp)
    ends = rng.choice(closed.size, draws, p=np.exp(closed - logsumexp(closed)).ravel())
    return _trace_back(ends, paths, len(arcs), lambda like: rng.gumbel(size=like.shape))


def _paths(
    arcs: Array, count: int, circular: bool, reduce: Callable[..., Array]
) -> tuple[Array, list[Array]]:
    """Maximise or sum out the inner boundaries, and return the evidence by first and last boundary.

    In the list that is also returned, [k][a, b] is the evidence of k + 1 arcs from step a to b.
    """
    forward = np.where(np.tri(len(arcs), dtype=bool), -np.inf, arcs)
    paths = [forward]
    for _ in range(count - 2):
        paths.append(np.array([reduce(row[:, None] + forward, axis=0) for row in paths[-1]]))
    return (paths.pop() + arcs.T)[: None if circular else 1], paths


def _trace_back(
    ends: Indices, paths: list[Array], steps: int, noise: Callable[[Array], Array]
) -> Indices:
    """Choose the inner boundaries, from last to first, given flat indices of the two outer ones."""
    first, *later = np.divmod(ends, steps)
    for path in reversed(paths):
        evidence = path[first] + paths[0].T[later[0]]
        later.insert(0, (evidence + noise(evidence)).argmax(axis=1))
    return np.column_stack([first, *later])


def matching_order(boundaries: Indices, reference: list[int], steps: int) -> Indices:
    """Undo label switching: give each row of boundaries the cyclic order closest to `reference`.

    On a circular year no season is the first, so the posterior is unchanged by such relabelling.
    """
    seasons = np.arange(len(reference))
    orders = (seasons[:, None] + seasons) % len(seasons)
    apart = (boundaries[:, orders] - reference + steps // 2) % steps - steps // 2
    return orders[np.abs(apart).sum(axis=2).argmin(axis=1)]


def profile(arcs: Array, boundaries: list[int]) -> Array:
    """Return the (change, S) evidence with one boundary moved at a time; NaN where it cannot go."""
    steps = np.arange(len(arcs))
    evidence = np.full((len(boundaries), len(arcs)), np.nan)
    for change in range(len(boundaries)):
        before, after = boundaries[change - 1], boundaries[(change + 1) % len(boundaries)]
        between = (steps - before - 1) % len(arcs) < (after - before - 1) % len(arcs)
        evidence[change, between] = (arcs[before] + arcs[:, after])[between]
    return np.where(np.isfinite(evidence), evidence, np.nan)


def season_of_steps(boundaries: list[int], steps: int) -> Indices:
    """The (S,) season of each step. Boundaries open the seasons, in their order round the year."""
    if not boundaries:
        return np.zeros(steps, np.intp)
    return ((np.arange(steps)[:, None] - boundaries) % steps).argmin(axis=1)
