"""The lagged model's prior, and one iteration of its sampler: links, gaps and the precision."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sstnet.model.dynamics import HARMONICS, Terms
from sstnet.model.engines import kernel
from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.linalg import Array, Indices, inverses
from sstnet.model.networks import NetworkPrior, Networks, tiers
from sstnet.model.series.gaps import Gaps
from sstnet.model.variants.lagged.design import Design, own_residuals

MOVES = 3  # of each target's links in an iteration; those after the first cost little


@dataclass(frozen=True)
class LaggedPrior:
    """Normal priors on the coefficients, and a hierarchical prior on the links.

    Attributes
    ----------
    link_sd, season_sd
        Of a link's mean strength over the year, and of its cosine and sine parts if it has them.
    own_sd, own_season_sd
        The same for a site's own coefficients, by window. The last of `own_sd` serves all later
        windows, which have no seasonal part.
    links_a_site
        The share of pairs that have a link is Beta(links_a_site, p).
    lag_decay
        The links' shares among the forms are Dirichlet. Its parameters sum to `links_a_site`, and
        fall by this factor from each window to the next.
    """

    link_sd: float = 0.22
    season_sd: float = 0.17
    own_sd: tuple[float, ...] = (1, 0.2, 0.1)
    own_season_sd: tuple[float, ...] = (0.1, 0.05, 0.025)
    links_a_site: float = 2
    lag_decay: float = 0.6
    network: NetworkPrior = field(default=NetworkPrior(1))

    def own(self, windows: int) -> Array:
        """Return the (K, 3) standard deviations of a site's own coefficients."""
        sd = np.zeros((windows, 3))
        sd[:, 0] = np.take(self.own_sd, range(windows), mode="clip")
        sd[: len(self.own_season_sd), 1:] = np.array(self.own_season_sd)[:, None]
        return sd

    def concentrations(self, link_windows: int) -> Array:
        """Return the Dirichlet parameters of the forms, as `links_numpy` numbers them from 1."""
        shares = self.lag_decay ** np.arange(link_windows).repeat(2)
        return self.links_a_site * shares / shares.sum()


@dataclass
class State:
    """A chain's parameters. `form`, `links` and `own` are as in `links_numpy.sweep`.

    `log_odds` are the prior's for each form, and `imputed` holds the missing responses.
    """

    form: Indices
    links: Array
    own: Array
    log_odds: Array
    imputed: Array
    networks: Networks

    def terms(self) -> Terms:
        """List the model's terms: every site's own windows, and then the links."""
        site, window = np.indices(self.own.shape[:2]).reshape(2, -1)
        source, target = np.nonzero(self.form)
        return Terms(
            np.r_[site, source],
            np.r_[site, target],
            np.r_[window, (self.form[source, target] - 1) // 2],
            np.vstack([self.own.reshape(-1, 3), self.links[source, target]]),
        )


@dataclass(frozen=True)
class Problem:
    """The posterior of a design. `rule` says which (source, target) links are free or required."""

    design: Design
    link_windows: int
    rule: NDArray[np.int8]
    engine: str
    prior: LaggedPrior = field(default=LaggedPrior())

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self.design.response[None])

    @cached_property
    def residuals(self) -> Array:
        """The (p, N) responses less what each site's own past predicts, with 0 in the gaps."""
        design = self.design
        by_site = zip(design.response.T, design.predictors, strict=True)
        residuals = np.nan_to_num([own_residuals(*each, design.month) for each in by_site])
        return residuals / design.unit[:, None]

    def start(self) -> State:
        """Return a state with only the required links, and with odds that admit no other yet."""
        sites, windows, _ = self.design.predictors.shape
        form = (self.rule == REQUIRED).astype(np.intp)
        coefficients = np.zeros((sites, sites, 3)), np.zeros((sites, windows, 3))
        log_odds, imputed = np.full(2 * self.link_windows, -1e6), np.zeros(len(self.gaps.places))
        networks = self.prior.network.start(tiers(self.residuals.T))
        return State(form, *coefficients, log_odds, imputed, networks)

    def strengths(self, state: State, source: Indices, target: Indices) -> Array:
        """Return the (12, m) strengths of m links in each month."""
        return HARMONICS @ state.links[source, target].T / self.design.unit[target]


def iterate(problem: Problem, state: State, rng: np.random.Generator) -> float:
    """Update the state in place. Returns the log likelihood, up to a constant, before Ω's turn."""
    design, prior, gaps, precision = (
        problem.design,
        problem.prior,
        problem.gaps,
        state.networks.precision,
    )
    sites, windows, rows = design.predictors.shape
    response = design.response.copy()
    response.put(gaps.places, state.imputed)
    link_sd = np.outer(design.unit, [prior.link_sd, prior.season_sd, prior.season_sd])
    innovations = kernel("links", problem.engine).sweep(
        *(state.form, state.links, state.own),
        *(response, design.predictors, design.gram, design.month, design.scale, precision[0]),
        *(problem.rule, state.log_odds, link_sd, prior.own(windows)),
        *(rng.random((sites, MOVES, 2)), rng.standard_normal((sites, 3 * (windows + sites)))),
    )
    if len(gaps.places):
        innovations = np.ascontiguousarray(innovations)
        before = innovations.take(gaps.places)
        gaps.draw(innovations[None], precision, np.zeros(1, np.intp), rng)
        row, site = np.divmod(gaps.places, sites)
        change = (innovations.take(gaps.places) - before) * design.scale[design.month[row], site]
        state.imputed = state.imputed + change

    scatter, (covariance, log_determinant) = innovations.T @ innovations, inverses(precision)
    log_likelihood = float(rows * log_determinant[0] - np.vdot(precision, scatter)) / 2
    counts = np.array([float(rows)])
    prior.network.update(state.networks, covariance, scatter[None], counts, problem.engine, rng)
    return log_likelihood


def draw_odds(problem: Problem, state: State, rng: np.random.Generator) -> None:
    """Update the share of pairs that have a link, and the shares of the forms among the links."""
    prior, free = problem.prior, state.form[problem.rule == FREE]
    present = int(np.count_nonzero(free))
    forms = np.bincount(state.form.ravel(), minlength=len(state.log_odds) + 1)[1:]
    # Beta and Dirichlet draws, as ratios of gammas. The floor keeps a logarithm finite.
    some, none = rng.standard_gamma(
        [prior.links_a_site + present, len(state.form) + len(free) - present]
    )
    shares = rng.standard_gamma(prior.concentrations(problem.link_windows) + forms) + 1e-300
    state.log_odds = np.log(some / none) + np.log(shares) - np.log(shares.sum())
