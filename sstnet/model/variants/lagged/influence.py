"""Each year's influence on the links' coefficients, on which all tests between years rest.

Years are nearly independent, although their steps are not. The coefficients come from a dense ridge
regression with no selection, in which each link's own shrinkage is undone, so that records of any
length estimate the same thing.
"""

from typing import NamedTuple

import numpy as np

from sstnet.model.dynamics import HARMONICS
from sstnet.model.kernels.links_numpy import FORBIDDEN
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.lagged.equations import Equations

DENSE_SOURCES = 8  # beyond which the prior on each of them narrows
ASYMMETRY_SHARE = 0.3  # of a link's prior standard deviation, for the asymmetry of the other links


class Influences(NamedTuple):
    """Estimates of h coefficients of each (target, source) link, in units of strength.

    Attributes
    ----------
    estimate : (p, C, h)
    yearly : (n, p, C, h)
        How far each year pulls them: the jackknife's influences. They sum to zero over the years,
        and their squares to the estimates' variances.
    share : (n, p, C)
        Each year's share of the information on a link's first coefficient.
    """

    estimate: Array
    yearly: Array
    share: Array


def link_influences(
    equations: Equations, sources: Indices, lags: Array | None = None, warm: bool = False
) -> list[Influences]:
    """Return the influences on the constant and the annual harmonic of links from (p, C) `sources`.

    Parameters
    ----------
    lags : (p, C, W)
        Weights of the windows, whose mean is a link's one predictor. By default the prior's.
    warm
        Whether to return a second set too: how much stronger each link is for positive anomalies
        than for negative ones.
    """
    design, prior, count = equations.design, equations.prior, sources.shape[1]
    lags = np.broadcast_to(
        prior_lags(equations) if lags is None else lags, (*sources.shape, equations.windows)
    )
    sd = np.array([prior.link_sd, prior.season_sd, prior.season_sd])
    sd *= np.sqrt(min(DENSE_SOURCES / count, 1))
    sets = [np.arange(3 * count).reshape(-1, 3), 3 * count + np.arange(count)[:, None]][: 1 + warm]
    waves, found = sd[:, None] * HARMONICS[design.month].T, []
    for target, own in enumerate(sources):
        allowed = (equations.rule[own, target] != FORBIDDEN)[:, None]
        windows = design.predictors[own, : equations.windows]
        series = (lags[target, :, None] @ windows)[:, 0] * allowed
        terms = [*(series[:, None] * waves)]
        if warm:  # a target's own asymmetry must not pass for a link's
            sizes = np.vstack([series, design.predictors[target, 0]])
            terms.append(ASYMMETRY_SHARE * sd[0] * _sizes(sizes, design.weight, design.step))
        base = equations.own_rows(target)
        base[:-1] *= equations.base_sd[target, :, None]
        rows = np.vstack([np.vstack(terms) * design.unit[target] * equations.weight(target), base])
        by_year = np.zeros((design.year.max() + 1, design.step.max() + 1, len(rows)))
        by_year[design.year, design.step] = rows.T
        found.append(_ridge_influences(by_year[..., :-1], by_year[..., -1], sets))
    units = sd, ASYMMETRY_SHARE * sd[:1]
    return [_stacked(x, unit) for x, unit in zip(zip(*found, strict=True), units, strict=False)]


def prior_lags(equations: Equations) -> Array:
    """Return the prior's (W,) weights of the windows that a link may use."""
    decay = equations.prior.lag_decay ** np.arange(equations.windows)
    return decay / decay.sum()


def _stacked(by_target: tuple[Influences, ...], sd: Array) -> Influences:
    estimate, yearly, share = zip(*by_target, strict=True)
    return Influences(np.stack(estimate) * sd, np.stack(yearly, 1) * sd, np.stack(share, 1))


def _sizes(series: Array, weight: Array, step: Indices) -> Array:
    """Return half of each (m, N) predictor's absolute value, less its mean at each step."""
    sizes, members = abs(series) * weight / 2, step == np.arange(step.max() + 1)[:, None]
    weights = members / weight**2
    return (sizes - (sizes @ weights.T / weights.sum(axis=1).clip(1e-12))[:, step]) / weight


def _ridge_influences(terms: Array, response: Array, kinds: list[Indices]) -> list[Influences]:
    """Regress an (n, S) response on (n, S, k) terms, whose coefficients have unit priors.

    Each kind has (C, h) sets of terms, and each set is estimated as if it alone had no prior.
    """
    flat = terms.reshape(response.size, -1)
    solver = terms @ np.linalg.inv(flat.T @ flat + np.eye(flat.shape[1]))
    slopes = np.einsum("nsk,ns->k", solver, response)
    # Each year's residuals, as they would be from a fit without that year.
    left = np.eye(terms.shape[1]) - solver @ terms.mT
    pulls = solver.mT @ np.linalg.solve(left, (response - terms @ slopes)[..., None])
    found = []
    for sets in kinds:
        information = solver[..., sets].transpose(0, 2, 3, 1) @ terms[..., sets].swapaxes(1, 2)
        undo = np.linalg.pinv(information.sum(axis=0), hermitian=True)
        shares, yearly = undo @ information, undo @ pulls[:, sets]
        yearly -= shares @ yearly.sum(axis=0)
        estimate = undo @ slopes[sets, None]
        found.append(Influences(estimate[..., 0], yearly[..., 0], shares[..., 0, 0]))
    return found
