"""The coefficients' posterior, given the links' probabilities, with weak links allowed for.

Real links are a continuum, and the sampler sets the weak ones to exactly zero. Here every
candidate's coefficients get a normal prior instead. Its variance is their mean prior variance under
the sampler's draws, plus that of a weak link.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sstnet.model.dynamics import HARMONICS, Terms
from sstnet.model.kernels.links_numpy import FORBIDDEN
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import Anomalies
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.gibbs import form_probabilities

WEAK_SHARE = 0.15  # of a link's prior standard deviations
# A response gathers the noise of all weak links, so its mean takes them smaller than its spread.
RESPONSE_SHARE = 0.05
# Links are chosen for their size, and real ones are not quite of the model's form. In control runs
# of climate models, that made errors this many times the posterior's standard deviation.
WIDENING = 1.25
_SIGN_DRAWS = 400


class Normal(NamedTuple):
    """Normal distributions, with (..., m) means and (..., m, m) covariances."""

    mean: Array
    covariance: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, ..., m) draws, in mirrored pairs so that their mean is exact."""
        jitter = 1e-14 * np.eye(self.mean.shape[-1])  # some terms have no variance
        normals = rng.standard_normal((*self.mean.shape, count // 2))
        half = np.moveaxis(np.linalg.cholesky(self.covariance + jitter) @ normals, -1, 0)
        return self.mean + np.concatenate([half, -half])


class Strengths(NamedTuple):
    """What each of the (p, C) candidate links does, given that it exists.

    Attributes
    ----------
    mean, sd : (12, p, C)
        Of its strength in each of the target's months.
    total : (p, C)
        The annual mean of the sum of its lags' strengths.
    reverses : (p, C)
        The probability that its sign changes within the year.
    """

    mean: Array
    sd: Array
    total: Array
    reverses: Array


@dataclass(frozen=True)
class Estimates:
    """`probabilities` are the (p, C, 1 + F) probabilities of each candidate's forms."""

    equations: Equations
    probabilities: Array

    def _link_sd(self, probabilities: Array, share: float = WEAK_SHARE) -> Array:
        """Return the (p, T C) prior standard deviations of the candidates' terms."""
        links = self.equations.links
        sd = np.sqrt(probabilities @ links.form_sd**2 + (share * links.form_sd[-1]) ** 2)
        return (sd * (links.rule != FORBIDDEN)[..., None]).mT.reshape(len(sd), -1)

    def _precision(self, link_sd: Array) -> tuple[Array, Array]:
        """Return all terms' prior standard deviations, and their precision in those units."""
        sd, gram = (
            np.hstack([self.equations.base_sd, link_sd]),
            self.equations.products[:, :-1, :-1],
        )
        return sd, sd[..., None] * sd[:, None] * gram + np.eye(sd.shape[1])

    def _mean(self, link_sd: Array) -> Array:
        sd, precision = self._precision(link_sd)
        moments = sd * self.equations.products[:, -1, :-1]
        return sd * np.linalg.solve(precision, moments[..., None])[..., 0]

    def _raised_sd(self, share: float) -> Array:
        """Return `_link_sd`, raised to a first estimate so that strong links are hardly shrunk."""
        sd = self._link_sd(self.probabilities, share)
        return np.maximum(sd, abs(self._mean(sd)[:, self.equations.slow_terms.stop :]))

    @cached_property
    def _prior_sd(self) -> Array:
        return self._raised_sd(WEAK_SHARE)

    @cached_property
    def mean(self) -> Array:
        """The (p, m) posterior means of all terms."""
        return self._mean(self._prior_sd)

    @cached_property
    def _variance(self) -> Array:
        """The (p, 1, 1) variance of each target's scaled forcing, widened for intervals."""
        products = self.equations.products
        left = products[:, -1, -1] - (self.mean * products[:, -1, :-1]).sum(axis=1)
        return WIDENING**2 * (left / self.equations.freedom).clip(1e-12)[:, None, None]

    @cached_property
    def covariance(self) -> Array:
        """The (p, m, m) posterior covariances of all terms, widened."""
        sd, precision = self._precision(self._prior_sd)
        return self._variance * sd[..., None] * sd[:, None] * np.linalg.inv(precision)

    @cached_property
    def residuals(self) -> Array:
        """The (N, p) responses less their means, over the forcing; NaN where there are none."""
        weights = np.column_stack([-self.mean, np.ones(len(self.mean))])
        found = np.column_stack([x @ self.equations.rows(j) for j, x in enumerate(weights)])
        return np.where(np.isfinite(self.equations.design.response), found, np.nan)

    def by_step(self, found: Anomalies) -> tuple[Array, Array]:
        """Return the (n, S, p) standardised anomalies, and what the mean model leaves of them."""
        design = self.equations.design
        values = found.values / np.where(design.deviation > 0, design.deviation, 1)
        residuals = np.full_like(values, np.nan)
        residuals[design.year, design.step] = self.residuals * design.scale[design.month]
        return values, residuals

    @property
    def weak_sd(self) -> float:
        """The standard deviation of the strength of a pair that is no candidate."""
        prior = self.equations.prior
        return WIDENING * WEAK_SHARE * float(np.hypot(prior.link_sd, prior.season_sd))

    def terms(self) -> Terms:
        """Return the posterior mean of the model."""
        return self.equations.terms(self.mean)

    def draws(self, count: int, rng: np.random.Generator) -> Terms:
        """Return draws of the model for responses. Their coefficients are (count, m, 3)."""
        mean = self._mean(self._raised_sd(RESPONSE_SHARE))
        return self.equations.terms(Normal(mean, self.covariance).draw(count, rng))

    def strengths(self, window: Indices, rng: np.random.Generator) -> Strengths:
        """Describe each candidate, given that it exists. `window` has their (p, C) main lags."""
        equations, given = self.equations, self._given_it_exists()
        design, (sites, count) = equations.design, window.shape
        overlaps = equations.overlaps[np.arange(sites)[:, None], np.arange(count), window]
        to_harmonics = np.kron(overlaps[:, :, None], np.eye(3))
        harmonics = Normal(
            np.einsum("pcht,pct->pch", to_harmonics, given.mean),
            to_harmonics @ given.covariance @ to_harmonics.mT,
        )
        waves = design.varies.T[..., None] * HARMONICS
        mean = np.einsum("pmh,pch->mpc", waves, harmonics.mean)
        variance = np.einsum("pmh,pchk,pmk->mpc", waves, harmonics.covariance, waves)
        # A strength is in standard deviations of the source and of the forcing, both estimated.
        anomalies = design.predictors[:, 0].T * design.weight[:, None]
        of_source, of_forcing = (design.log_sd_variance(x) for x in (anomalies, self.residuals))
        variance += mean**2 * (of_source[equations.sources] + of_forcing[:, None])
        drawn = harmonics.draw(_SIGN_DRAWS, rng).swapaxes(0, 1) @ waves.mT[:, None]
        reverses = ((drawn > 0).any(axis=-1) & (drawn < 0).any(axis=-1)).mean(axis=1)
        summed = given.mean.reshape(sites, count, -1, 3).sum(axis=2)
        total = np.einsum("ph,pch->pc", waves.mean(axis=1), summed)
        return Strengths(mean, np.sqrt(variance), total, reverses)

    def _given_it_exists(self) -> Normal:
        """Return each candidate's (p, C, T) posterior, with its own prior replaced by a link's."""
        equations, (sites, count, _) = self.equations, self.probabilities.shape
        first, concentrations = equations.slow_terms.stop, equations.links.concentrations
        forms = self.probabilities + 1e-3 * np.r_[0, concentrations]  # for a link in no draw
        forms[..., 0] = 0
        as_link = np.maximum(
            self._link_sd(forms / forms.sum(axis=-1, keepdims=True)), self._prior_sd
        )
        old, new = (sd.reshape(sites, -1, count).mT for sd in (self._prior_sd, as_link))
        size, allowed = old.shape[-1], old > 0
        mean = self.mean[:, first:].reshape(sites, size, count).mT
        blocks = self.covariance[:, first:, first:].reshape(sites, size, count, size, count)
        covariance = np.einsum("ptcuc->pctu", blocks) + ~allowed[..., None] * np.eye(size)
        precision = np.linalg.inv(covariance)
        change = np.where(allowed, new, 1) ** -2.0 - np.where(allowed, old, 1) ** -2.0
        covariance = np.linalg.inv(precision + (change / self._variance)[..., None] * np.eye(size))
        mean = (covariance @ precision @ mean[..., None])[..., 0]
        return Normal(mean, covariance * allowed[..., None])


def short_estimates(equations: Equations, engine: str, draws: int) -> Estimates:
    """Estimate the coefficients from one short chain of the links."""
    return Estimates(equations, form_probabilities(equations.links, engine, draws))
