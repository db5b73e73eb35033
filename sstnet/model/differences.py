"""Testing whether relations differ between two groups of years, from each year's influence on them.

Years are nearly independent, even though the days within them are not. So Welch's test on yearly
sums judges each pair, and permuting whole years judges all pairs together.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from sstnet.model.chain import Arrays
from sstnet.model.linalg import Array

# A pair counts only by how far its squared z-score passes this. A few edges that change then
# stand out from the many pairs that do not.
PAIR_THRESHOLD = 6.0
_PERMUTATION_STREAM = 2


def group_differences(
    pairs: Iterable[tuple[Array, Array]],
    in_first: NDArray[np.bool_],
    threshold: float = PAIR_THRESHOLD,
) -> Arrays:
    """Test pairs for a difference between two groups of years.

    Parameters
    ----------
    pairs
        For each batch of m pairs, the (n, m) yearly sums of their influences, and their counts.
    in_first : (1 + permutations, n)
        Which years are in the first group: as given, and then as permuted.
    threshold
        The squared z-score from which a pair counts in the statistic.

    Returns
    -------
    dict
        The `difference`, first group less second, and the `p_value` of each pair; and the
        `statistic` of each row of `in_first`, under both of `_welch`'s rules.
    """
    members = in_first.astype(float)
    differences, p_values, statistic = [], [], np.zeros((2, len(members)))
    for sums, counts in pairs:
        difference, t_squared, degrees_of_freedom = _welch(sums, counts, members)
        differences.append(difference[0].copy())
        p_values.append(2 * stdtr(degrees_of_freedom[0, 0], -np.sqrt(t_squared[0])))
        # Nearly the squared z-score, whose tails do not depend on the groups' variances.
        z_squared = degrees_of_freedom * np.log1p(t_squared / degrees_of_freedom)
        statistic += np.maximum(z_squared - threshold, 0).sum(axis=2)
    return {
        "difference": np.concatenate(differences),
        "p_value": np.concatenate(p_values),
        "statistic": statistic,
    }


def permuted_groups(in_first: NDArray[np.bool_], count: int, seed: int) -> NDArray[np.bool_]:
    """Return the (n,) mask of the first group's years, and then `count` permutations of it."""
    rows = np.tile(in_first, (1 + count, 1))
    rows[1:] = np.random.default_rng([seed, _PERMUTATION_STREAM]).permuted(rows[1:], axis=1)
    return rows


def permutation_p_value(statistic: Array) -> float:
    """Return the p-value of a `statistic` from `group_differences`."""
    # A permutation that only repeats or swaps the groups ties with them, but for rounding.
    # Unequal variances mislead one statistic, and unequal gaps the other, so both must reject.
    return float(np.mean(statistic >= statistic[:, :1] * (1 - 1e-9), axis=1).max())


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
