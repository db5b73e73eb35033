"""Each target's regression on its own past and on its candidate sources, as normal equations.

The equations are fitted apart from each other. Joined through their correlated forcing they would
be a little more precise, but whatever one of them left out would pass into the others as links.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstnet.model.dynamics import HARMONICS, Terms
from sstnet.model.kernels.links_numpy import FORBIDDEN, FREE, REQUIRED
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.lagged.design import Design
from sstnet.model.variants.lagged.prior import LaggedPrior

CANDIDATES = 12  # sources that are considered for each target
LOOSE_FACTOR, LEAST_LOOSE_SD = 4, 0.2
_SLOTS = 61  # bases whose evidence is remembered for each target


@dataclass(frozen=True)
class LinkProblem:
    """The links' normal equations, given each target's own past. `links_numpy` has the shapes.

    Attributes
    ----------
    sources : (p, C)
        Each target's candidates.
    overlaps, varies
        From `Equations` and `Design`.
    free_pairs
        The number of pairs that may have a link or not, candidates or no.
    """

    gram: Array
    moments: Array
    squares: Array
    freedom: Array
    rule: NDArray[np.int8]
    sources: Indices
    overlaps: Array
    varies: NDArray[np.bool_]
    free_pairs: int
    prior: LaggedPrior

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "memory"}

    @property
    def windows(self) -> int:
        return self.moments.shape[1] // self.sources.shape[1] // 3

    @cached_property
    def form_sd(self) -> Array:
        return self.prior.forms(self.windows)

    @cached_property
    def concentrations(self) -> Array:
        return self.prior.concentrations(self.windows)

    @cached_property
    def memory(self) -> tuple[Indices, Array]:
        """The kernel's `bases` and `evidences`, which start empty."""
        targets, count = self.sources.shape
        evidences = np.zeros((targets, _SLOTS, len(self.form_sd) - 1, count))
        return np.full((targets, _SLOTS, count), -1), evidences


@dataclass(frozen=True)
class Equations:
    """The regressions of all targets.

    A target's terms are its own windows, the slow cosines, and then its candidates' windows. The
    first two kinds are divided by their priors' standard deviations, and a link's coefficient is
    its strength.

    Attributes
    ----------
    rule : (p, p)
        Whether each (source, target) link is forbidden, free or required.
    windows
        How many of the design's windows a link may use.
    loose
        Whether slow changes get a wider prior than the evidence favours.
    """

    design: Design
    rule: NDArray[np.int8]
    windows: int
    prior: LaggedPrior = field(default=LaggedPrior())
    loose: bool = False

    @cached_property
    def sources(self) -> Indices:
        """Each target's (p, C) candidates: those required, and then the most promising."""
        most = max(min(CANDIDATES, (self.rule != FORBIDDEN).sum(axis=0).max()), 1)
        most += ((self.rule == REQUIRED).sum(axis=0).max() - CANDIDATES // 2).clip(0)
        return np.lexsort((-self.design.promise.T, -self.rule.T))[:, :most]

    @cached_property
    def own_sd(self) -> Array:
        return self.prior.own(self.design.predictors.shape[1])

    @property
    def slow_terms(self) -> slice:
        first = np.count_nonzero(self.own_sd)
        return slice(first, first + len(self.design.slow))

    def weight(self, target: int) -> Array:
        """Return one over the target's forcing in each row; 0 in its gaps."""
        design = self.design
        return np.isfinite(design.response[:, target]) / design.scale[design.month, target]

    def own_rows(self, target: int) -> Array:
        """Return the part of `rows` that is not of links: own and slow terms, and the response."""
        design, waves = self.design, HARMONICS[self.design.month].T
        window, harmonic = np.nonzero(self.own_sd)
        own = design.predictors[target, window] * (self.own_sd[..., None] * waves)[window, harmonic]
        response = np.nan_to_num(design.response[:, target])
        return np.vstack([own, design.unit[target] * design.slow, response]) * self.weight(target)

    def rows(self, target: int) -> Array:
        """Return a target's (m + 1, N) terms and response, over its forcing; 0 in its gaps."""
        design, waves, others = self.design, HARMONICS[self.design.month].T, self.own_rows(target)
        links = design.predictors[self.sources[target], : self.windows].swapaxes(0, 1)
        links = links[:, None] * (design.unit[target] * self.weight(target) * waves)[:, None]
        return np.vstack([others[:-1], links.reshape(-1, len(design.month)), others[-1]])

    @cached_property
    def products(self) -> Array:
        """The (p, m + 1, m + 1) inner products of each target's `rows`."""
        return np.array([rows @ rows.T for rows in map(self.rows, range(len(self.rule)))])

    @cached_property
    def freedom(self) -> Array:
        """Each target's number of responses, less those spent on its mean cycle and its trend."""
        known = np.isfinite(self.design.response)
        steps = [len(np.unique(self.design.step[rows])) for rows in known.T]
        return np.maximum(known.sum(axis=0) - np.array(steps) - 3.0, 1)

    @cached_property
    def slow_sd(self) -> Array:
        """The (p,) size of each target's slow changes that has the most evidence."""
        own, stop = self.slow_terms.start, self.slow_terms.stop
        kept = np.r_[:stop, -1]
        given = _integrated(self.products[:, kept[:, None], kept], np.ones((len(self.rule), own)))
        choices = np.array(self.prior.slow_sd)
        evidence = [_log_evidence(given, np.full(stop - own, x), self.freedom) for x in choices]
        best = choices[np.argmax(evidence, axis=0)]
        return np.maximum(LOOSE_FACTOR * best, LEAST_LOOSE_SD) if self.loose else best

    @property
    def base_sd(self) -> Array:
        """The prior standard deviations of each target's own and slow terms."""
        sd = np.ones((len(self.rule), self.slow_terms.stop))
        sd[:, self.slow_terms] = self.slow_sd[:, None]
        return sd

    @cached_property
    def given_own(self) -> Array:
        """The `products` that are left when the own and slow terms are integrated out."""
        return _integrated(self.products, self.base_sd)

    @cached_property
    def links(self) -> LinkProblem:
        """What the sampler of links needs."""
        given = self.given_own
        gram, moments = given[:, :-1, :-1].copy(), given[:, -1, :-1].copy()
        squares, free = np.maximum(given[:, -1, -1], 1e-12), int((self.rule == FREE).sum())
        rule = np.ascontiguousarray(self.by_candidate(self.rule))
        arrays = gram, moments, squares, self.freedom, rule, self.sources
        return LinkProblem(*arrays, self.overlaps, self.design.varies, free, self.prior)

    @cached_property
    def overlaps(self) -> Array:
        """The (p, C, W, W) slopes of each candidate's windows (columns) on each window (rows).

        A link's strength is its coefficient at its main lag, plus those at its other lags times
        these slopes: the push that goes with one standard deviation of the source at that lag.
        """
        windows = self.design.predictors[:, : self.windows]
        products = windows @ windows.mT
        return (products / products.diagonal(0, 1, 2)[..., None].clip(1e-12))[self.sources]

    def by_pair(self, values: NDArray, others: float = 0) -> Array:
        """Spread the candidates' (..., p, C) values over (..., source, target); 0 if forbidden."""
        sites = len(self.rule)
        pairs = np.full((*values.shape[:-2], sites, sites), float(others))
        pairs[..., self.sources, np.arange(sites)[:, None]] = values
        return pairs * (self.rule != FORBIDDEN)

    def by_candidate(self, pairs: NDArray) -> NDArray:
        """Take the candidates' (..., p, C) values from (..., source, target) ones."""
        return pairs[..., self.sources, np.arange(len(self.rule))[:, None]]

    def terms(self, values: Array) -> Terms:
        """Convert (..., p, m) values of the terms to a model, which leaves out the slow ones."""
        leading, (sites, count) = values.shape[:-2], self.sources.shape
        own = np.zeros((*leading, sites, *self.own_sd.shape))
        own[..., self.own_sd > 0] = values[..., : self.slow_terms.start]
        links = values[..., self.slow_terms.stop :] * self.design.unit[:, None]
        links = links.reshape(*leading, sites, self.windows, 3, count).swapaxes(-1, -2)
        site, own_window = np.indices(own.shape[-3:-1]).reshape(2, -1)
        allowed = (self.links.rule != FORBIDDEN)[:, None].repeat(self.windows, axis=1)
        target, window, candidate = np.nonzero(allowed)
        parts = (own * self.own_sd).reshape(*leading, -1, 3), links[..., allowed, :]
        source = np.r_[site, self.sources[target, candidate]]
        return Terms(
            source, np.r_[site, target], np.r_[own_window, window], np.concatenate(parts, axis=-2)
        )


def _integrated(products: Array, sd: Array) -> Array:
    """Integrate the first terms out of (p, m, m) inner products, under priors with (p, k) `sd`."""
    count = sd.shape[1]
    cross = products[:, :count] * sd[..., None]
    precision = cross[..., :count] * sd[:, None] + np.eye(count)
    cross = np.linalg.inv(np.linalg.cholesky(precision)) @ cross[..., count:]
    return products[:, count:, count:] - cross.mT @ cross


def _log_evidence(products: Array, sd: Array, freedom: Array) -> Array:
    """Return each regression's log marginal likelihood, up to a constant.

    `products` are the (p, m + 1, m + 1) inner products of its terms and its response, and `sd` has
    the terms' prior standard deviations, over that of the residuals.
    """
    scale = np.concatenate([sd, np.ones_like(sd, shape=(*sd.shape[:-1], 1))], axis=-1)
    ridge = np.diag(np.r_[np.ones(sd.shape[-1]), 1e-9])
    factors = np.linalg.cholesky(products * scale[..., None] * scale[..., None, :] + ridge)
    logs = np.log(factors.diagonal(axis1=1, axis2=2))
    return -logs[:, :-1].sum(axis=1) - freedom * logs[:, -1]
