"""Intervals for the seasons' boundaries that stay valid when the network changes gradually.

The posterior takes the network to jump at a boundary. Where it drifts instead, many dates fit
almost equally well, and the posterior settles too firmly on one of them.
"""

import numpy as np

from sstnet.dates import circular_quantile
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.steps import shortest_season
from sstnet.model.variants.seasonal.search import Influences


def boundary_shifts(
    influences: Influences, boundaries: list[int], draws: Indices, circular: bool = True
) -> Indices:
    """Return how many steps earlier and later each boundary could lie, as (boundary, 2) shifts.

    They cover the central 95% of the posterior `draws`, and every date whose leave-one-year-out
    fit is within 1.96 standard errors of the chosen date's. That fit is the gain in log likelihood
    over one network, in the score test's approximation. Only a `circular` year lets them wrap.
    """
    (steps, years), best = influences.present.shape, np.array(boundaries)
    period = steps if circular else 2 * steps
    shifts = np.transpose(
        [circular_quantile(draws, q, period, best) - best for q in (0.025, 0.975)]
    )
    shortest = shortest_season(steps)
    for change, boundary in enumerate(boundaries):
        before, after = boundaries[change - 1], boundaries[(change + 1) % len(boundaries)]
        span = (before + np.arange((after - before - 1) % steps + 1)) % steps
        sums = influences.values[span].cumsum(axis=0)
        counts = influences.present[span].sum(axis=1).cumsum()
        # Row r is for a first season of r + 1 steps.
        gains = _by_year(sums, counts) + _by_year(sums[-1] - sums, counts[-1] - counts)
        here = (boundary - before) % steps - 1
        loss = gains[here] - gains
        # The gain is a U-statistic of order 2, whose standard error is twice that of a mean.
        error = 2 * loss.std(axis=1, ddof=1) / np.sqrt(years)
        unclear = np.flatnonzero(loss.mean(axis=1) <= 1.96 * error)
        allowed = unclear[(unclear >= shortest - 1) & (unclear < len(span) - shortest)] - here
        covered = np.r_[0, allowed, shifts[change]]
        shifts[change] = covered.min(), covered.max()
    return shifts


def vague_boundaries(shifts: Indices, steps: int) -> list[str]:
    """A warning if a boundary could move over half of the year."""
    if all(2 * (later - earlier) < steps for earlier, later in shifts):
        return []
    return [
        "The data do not fix when the network changes: a boundary's interval covers more than half "
        "of the year, so do not quote its date. The test of change still holds, and so do the "
        "maps, as the networks between the dates shown. For seasons of your own, give "
        "model.seasons."
    ]


def _by_year(sums: Array, counts: Array) -> Array:
    """The gain from predicting each year's (arc, n, m) sums of influences by the other years'."""
    others = sums.sum(axis=1, keepdims=True) - sums
    return (sums * others).sum(axis=2) / np.maximum(counts, 1)[:, None]
