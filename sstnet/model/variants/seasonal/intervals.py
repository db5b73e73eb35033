"""Intervals for the seasons' boundaries that stay valid when the network changes gradually.

The posterior takes the network to jump at a boundary. Where it drifts instead, many dates fit
almost equally well, and the posterior settles too firmly on one of them.
"""

import numpy as np

from sstnet.model.linalg import Array
from sstnet.model.variants.seasonal.search import Influences


def plausible_shifts(
    influences: Influences, boundaries: list[int], shortest: int
) -> list[tuple[int, int]]:
    """Return how many steps earlier and later each boundary could plausibly lie.

    A date is plausible if its leave-one-year-out gain is within 1.96 standard errors of that of
    the chosen date.
    """
    steps, years = influences.present.shape
    shifts = []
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
        shifts.append((int(allowed.min(initial=0)), int(allowed.max(initial=0))))
    return shifts


def vague_boundaries(shifts: list[tuple[int, int]], steps: int) -> list[str]:
    """A warning if a boundary could move over half of the year."""
    if all(2 * (later - earlier) < steps for earlier, later in shifts):
        return []
    return [
        "The data hardly say when the network changes: a boundary's interval covers more than half "
        "of the year. Do not quote its date. To compare seasons of your own, give model.seasons."
    ]


def _by_year(sums: Array, counts: Array) -> Array:
    """The gain from predicting each year's (arc, n, m) sums of influences by the other years'."""
    others = sums.sum(axis=1, keepdims=True) - sums
    return (sums * others).sum(axis=2) / np.maximum(counts, 1)[:, None]
