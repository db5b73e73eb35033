"""How each pair's partial correlation differs between two groups of years.

The sum of a year's influences says how far it moves a pair's partial correlation, to first order.
Years are nearly independent, even though the days within them are not. So Welch's test on those
sums judges each pair, and permuting whole years judges all pairs together.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from sstnet.model.chain import Arrays
from sstnet.model.linalg import Array
from sstnet.model.variants.seasonal.anomalies import mean_present
from sstnet.model.variants.seasonal.rotation import PAIR_THRESHOLD

_ENTRIES = 200_000  # permutations × pairs at a time, which then stay in the cache


def season_differences(residuals: Array, in_first: NDArray[np.bool_]) -> Arrays:
    """Test every pair for a difference between the groups, in one season.

    Parameters
    ----------
    residuals : (S, n, p)
        `Influences.residuals`, at the season's steps in both groups' years, with NaN in the gaps.
    in_first : (1 + permutations, n)
        Which years are in the first group: as given, and then as permuted.

    Returns
    -------
    dict
        The `difference`, first group less second, and the `p_value` of each pair in the upper
        triangle; and the `statistic` of each row of `in_first`, under both of `_welch`'s rules.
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


def group_differences(pairs: Iterable[tuple[Array, Array]], in_first: NDArray[np.bool_]) -> Arrays:
    """Test batches of pairs by their yearly sums and counts, as `season_differences` describes."""
    members = in_first.astype(float)
    differences, p_values, statistic = [], [], np.zeros((2, len(members)))
    for sums, counts in pairs:
        difference, t_squared, degrees_of_freedom = _welch(sums, counts, members)
        differences.append(difference[0].copy())
        p_values.append(2 * stdtr(degrees_of_freedom[0, 0], -np.sqrt(t_squared[0])))
        # Nearly the squared z-score, whose tails do not depend on the groups' variances.
        z_squared = degrees_of_freedom * np.log1p(t_squared / degrees_of_freedom)
        statistic += np.maximum(z_squared - PAIR_THRESHOLD, 0).sum(axis=2)
    return {
        "difference": np.concatenate(differences),
        "p_value": np.concatenate(p_values),
        "statistic": statistic,
    }


def _welch(sums: Array, counts: Array, members: Array) -> tuple[Array, Array, Array]:
    """Welch's test on (n, m) yearly sums of `counts` steps, for each row of group `members`.

    Returns the difference of means, t², and the degrees of freedom by two rules: the smaller
    group's own, and Satterthwaite's. Satterthwaite's are too large when a sample variance is small
    by chance, so a pair's p-value uses the first.
    """
    means, variances, own = [], [], []
    for group in (members, 1 - members):
        # A permuted group may have next to no data.
        steps, years = np.maximum(group @ counts, 1), np.maximum(group @ np.sign(counts), 2)
        mean = group @ sums / steps
        cross = 2 * group @ (counts * sums) - mean * (group @ counts**2)
        scatter = np.maximum(group @ sums**2 - mean * cross, 1e-12)
        means.append(mean)
        variances.append(scatter * (years / (years - 1) / steps**2))
        own.append(years - 1)
    difference, variance = means[0] - means[1], variances[0] + variances[1]
    satterthwaite = variance**2 / (variances[0] ** 2 / own[0] + variances[1] ** 2 / own[1])
    return difference, difference**2 / variance, np.array([np.minimum(*own), satterthwaite])
