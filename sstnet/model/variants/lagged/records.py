"""Whether two records, or two groups of years, have the same links, and how far apart they are."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from sstnet.model.chain import Arrays
from sstnet.model.differences import group_differences
from sstnet.model.linalg import Array
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.influence import link_influences

# Models differ a little in many links, so a link's squared z-score counts from lower than a pair's.
THRESHOLD = 2.0
_TERMS = 6  # coefficients of a link
_BATCH = 600


def pseudo_values(equations: Equations, own_scale: bool) -> Array:
    """Return the jackknife's (n, pair, 6) pseudo-values of every link, in the years that have data.

    Their mean is the constant and the harmonic of a link's coefficient between standardised
    anomalies, for a month: over all lags, and then at the first alone, so that another lag shows.
    Pairs are (source, target), row by row. With `own_scale`, they also vary as the sites' standard
    deviations do, which each record estimates for itself.
    """
    design, sites = equations.design, len(equations.rule)
    others = ~np.eye(sites, dtype=bool)
    sources = np.nonzero(others)[1].reshape(sites, -1)
    years, first_lag = np.unique(design.year), np.eye(equations.windows)[0]
    found = [link_influences(equations, sources, lags)[0] for lags in (None, first_lag)]
    estimate = np.concatenate([each.estimate for each in found], axis=-1)
    yearly = np.concatenate([each.yearly[years] for each in found], axis=-1)
    if own_scale:
        squares = design.yearly_means((design.predictors[:, 0] * design.weight).T ** 2)[years]
        log_sd = (squares / squares.mean(axis=0) - 1) / (2 * len(years))
        yearly = yearly + estimate * (log_sd[:, sources] - log_sd[..., None])[..., None]
    square = np.zeros((len(years), sites, sites, _TERMS))
    square[:, others] = (estimate + len(years) * yearly).reshape(len(years), -1, _TERMS)
    by_month = design.unit[:, None] * (design.step.max() + 1) / 12
    return (square.swapaxes(1, 2) * by_month)[:, others]


def link_differences(values: Array, in_first: NDArray[np.bool_]) -> Arrays:
    """Test (n, pair, 6) pseudo-values as `group_differences` does, with one result for each pair.

    Its `difference` is in the annual mean, and its `p_value` is Simes's for all six coefficients.
    """
    flat = values.reshape(len(values), -1)
    parts = np.array_split(flat, 1 + flat.shape[1] // _BATCH, axis=1)
    found = group_differences(((part, np.ones_like(part)) for part in parts), in_first, THRESHOLD)
    p_values = false_discovery_control(found["p_value"].reshape(-1, _TERMS), axis=1).min(axis=1)
    return found | {"difference": found["difference"][::_TERMS], "p_value": p_values}
