"""Whether two records, or two groups of years, have the same links, and how far apart they are."""

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import Arrays
from sstnet.model.differences import group_differences
from sstnet.model.linalg import Array
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.influence import link_influences

# Models differ a little in many links, so a link's squared z-score counts from lower than a pair's.
THRESHOLD = 2.0
_BATCH = 600  # coefficients


def pseudo_values(equations: Equations, own_scale: bool) -> Array:
    """Return the jackknife's (n, pair, 3) pseudo-values of every link, in the years that have data.

    Their mean is the constant and the harmonic of a link's coefficient between standardised
    anomalies, for a month. Pairs are (source, target), row by row. With `own_scale`, they also vary
    as the sites' standard deviations do, which each record estimates for itself.
    """
    design, sites = equations.design, len(equations.rule)
    others = ~np.eye(sites, dtype=bool)
    sources = np.nonzero(others)[1].reshape(sites, -1)
    [found], years = link_influences(equations, sources), np.unique(design.year)
    yearly = found.yearly[years]
    if own_scale:
        squares = design.yearly_means((design.predictors[:, 0] * design.weight).T ** 2)[years]
        log_sd = (squares / squares.mean(axis=0) - 1) / (2 * len(years))
        yearly = yearly + found.estimate * (log_sd[:, sources] - log_sd[..., None])[..., None]
    square = np.zeros((len(years), sites, sites, 3))
    square[:, others] = (found.estimate + len(years) * yearly).reshape(len(years), -1, 3)
    by_month = design.unit[:, None] * (design.step.max() + 1) / 12
    return (square.swapaxes(1, 2) * by_month)[:, others]


def link_differences(values: Array, in_first: NDArray[np.bool_]) -> Arrays:
    """Test (n, pair, 3) pseudo-values as `group_differences` does, with one result for each pair.

    Its `difference` is in the annual mean, and its `p_value` is Simes's for all three coefficients.
    """
    flat = values.reshape(len(values), -1)
    parts = np.array_split(flat, 1 + flat.shape[1] // _BATCH, axis=1)
    found = group_differences(((part, np.ones_like(part)) for part in parts), in_first, THRESHOLD)
    p_values = (np.sort(found["p_value"].reshape(-1, 3)) * [3, 1.5, 1]).min(axis=1)
    return found | {"difference": found["difference"][::3], "p_value": p_values}
