"""How each pair's partial correlation differs between two groups of years.

The sum of a year's influences says how far it moves a pair's partial correlation, to first order.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import Arrays
from sstnet.model.differences import group_differences
from sstnet.model.linalg import Array
from sstnet.model.series.anomalies import mean_present

_ENTRIES = 200_000  # permutations × pairs at a time, which then stay in the cache


def season_differences(residuals: Array, in_first: NDArray[np.bool_]) -> Arrays:
    """Return the `group_differences` of the pairs in the upper triangle, in one season.

    Parameters
    ----------
    residuals : (S, n, p)
        `Influences.residuals`, at the season's steps in both groups' years, with NaN in the gaps.
    in_first : (1 + permutations, n)
        Which years are in the first group: as given, and then as permuted.
    """
    by_site = np.ascontiguousarray(residuals.transpose(2, 0, 1))
    by_site /= np.sqrt(mean_present(by_site**2, (1, 2)))
    return group_differences(_yearly_influences(by_site, _ENTRIES // len(in_first) or 1), in_first)


def _yearly_influences(by_site: Array, width: int) -> Iterator[tuple[Array, Array]]:
    """Yield the (n, m) sums of influences and their counts, for up to `width` pairs at a time."""
    for source, a in enumerate(by_site):
        for first in range(source + 1, len(by_site), width):
            b = by_site[first : first + width]
            influences = a * b - mean_present(a * b, (1, 2)) * (a**2 + b**2) / 2
            # Each step is centred on the same step's mean over the years. Otherwise a network that
            # drifts through the season would set apart groups whose gaps fall at other times.
            influences -= mean_present(influences, 2)
            yield (
                np.nansum(influences, axis=1).T,
                np.isfinite(influences).sum(axis=1, dtype=float).T,
            )
