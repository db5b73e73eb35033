"""Influences, on which the test of change and the seasons' boundaries rest.

Each step of each year has an influence on each pair's partial correlation over the whole year: its
first-order effect on that estimate. Their mean over an arc of the year says how the arc's network
departs from the year's, and needs no matrix to be inverted for each arc that is tried.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import mean_present
from sstnet.model.series.gaps import completed_by_one_network

PAIRS_A_LOCATION, FEWEST_PAIRS = 4, 120
# The chance that any pair of a constant network is kept for its annual cycle. Such a pair would
# bias the test of change, whose level thus rises by at most this much.
CYCLE_LEVEL = 0.001
MOST_NOISE_SHARE = 0.5  # of a residual's variance


@dataclass(frozen=True)
class Influences:
    """The influence of each step of each year on the whole year's partial correlations.

    Attributes
    ----------
    values : (S, n, m)
        For the m pairs that are strongest over the whole year, or have a clear annual cycle. For
        normal, independent innovations with one network, they have mean 0 and variance 1.
    pairs : (2, m)
        Those pairs, strongest first.
    strengths : (m,)
        Their partial correlations over the whole year.
    present : (S, n)
        Whether a step has data.
    residuals : (S, n, p)
        The residual of each site's innovation given all other sites', scaled to variance 1.
    scales : (p,)
        The standard deviations that those residuals had.
    noise : (S, p)
        The share of their variance that is the site's own observation noise.
    """

    values: Array
    pairs: Indices
    strengths: Array
    present: NDArray[np.bool_]
    residuals: Array
    scales: Array
    noise: Array

    @classmethod
    def of(cls, innovations: Array, noise: Array | float = 0) -> "Influences":
        """Compute the influences of (S, n, p) innovations, given their `Innovations.noise`."""
        # A step with more variance than the rest would stand out at its place in the calendar.
        innovations = innovations / np.sqrt(mean_present(innovations**2, 1) + 1e-12)
        completed, precision, present = completed_by_one_network(innovations)
        count, locations = present.sum(), len(precision)

        # A partial correlation is minus the correlation of two residuals, each given all the rest.
        residuals = completed @ precision
        deviations = np.sqrt((residuals**2).sum(axis=(0, 1)) / count)
        residuals /= deviations
        rows, pairs = np.concatenate(residuals), np.array(np.triu_indices(locations, 1))
        strengths = -(rows.T @ rows) / count
        order = np.argsort(-np.abs(strengths[*pairs]))
        most = max(PAIRS_A_LOCATION * locations, FEWEST_PAIRS)
        strongest, others = np.split(pairs[:, order], [most], axis=1)
        values = _influence(residuals, strongest, strengths)
        cyclic = others[:, _cyclic(residuals, present, others, _dispersion(values, present))]
        pairs = np.hstack([strongest, cyclic])
        values = np.dstack([values, _influence(residuals, cyclic, strengths)])

        # Noise weakens edges most in the season when the forcing is weak, which is no change in the
        # network. That pattern is regressed out. Its slope is near 1 if the noise is independent.
        counts, most_noise = present.sum(axis=1), MOST_NOISE_SHARE / precision.diagonal()
        noise = np.minimum(noise, np.tile(most_noise, (len(counts), 1)))
        by_site = _influence(precision / deviations, pairs, strengths)
        pattern = (noise - counts @ noise / count) @ by_site
        slope = np.vdot(pattern, values.sum(axis=1)) / (counts @ (pattern**2).sum(axis=1) + 1e-12)
        values -= np.clip(slope, 0, 2) * pattern[:, None] * present[..., None]

        # Each location's regression on the rest uses up p - 1 degrees of freedom.
        scales = (precision.diagonal() * max(1 - (locations - 1) / count, 1 / count)) ** -0.5
        noise *= precision.diagonal()
        return cls(values, pairs, strengths[*pairs], present, residuals, scales, noise)

    def dispersion(self) -> float:
        """Estimate the overdispersion of yearly sums, relative to independent normal steps; ≥ 1.

        Heavy tails, leftover autocorrelation and a network that varies from year to year all
        raise it.
        """
        return _dispersion(self.values, self.present)

    def moving_strengths(self, pairs: Indices, width: int, circular: bool) -> Array:
        """The (m, S) partial correlations of (2, m) pairs in a moving window of `width` steps.

        A window can have fewer steps than there are locations, so the whole year's value is
        corrected to first order instead, by the change in the residuals' correlation.
        """
        a, b = (self.residuals[..., end] for end in pairs)
        sums = np.array([a * b, a * a, b * b]).sum(axis=2)
        between, own, other = uniform_filter1d(
            sums, width, axis=1, mode="wrap" if circular else "constant"
        )
        window = between / np.sqrt(np.where(own * other > 1e-12, own * other, np.nan))
        return np.clip(window - 2 * sums[0].sum(axis=0) / self.present.sum(), -1, 1).T


def _influence(residuals: Array, pairs: Indices, strengths: Array) -> Array:
    """Return the (..., m) influences of (..., p) residuals on some pairs' (p, p) `strengths`."""
    a, b, r = residuals[..., pairs[0]], residuals[..., pairs[1]], strengths[*pairs]
    return (a * b + r * (a**2 + b**2) / 2) / (1 - r**2 + 1e-12)


def _dispersion(values: Array, present: NDArray[np.bool_]) -> float:
    counts = present.sum(axis=1)
    expected = present.T @ (values.sum(axis=1) / np.maximum(counts, 1)[:, None])
    squares = ((values.sum(axis=0) - expected) ** 2).sum(axis=0).mean()
    return max(1.0, float(squares / np.maximum(counts - 1, 0).sum()))


def _cyclic(
    residuals: Array, present: NDArray[np.bool_], pairs: Indices, dispersion: float
) -> NDArray[np.bool_]:
    """Mark the weak pairs whose products of residuals have a significant first or second harmonic.

    An edge that flips its sign, or lasts one season, is weak over the whole year. A harmonic's
    variance is the larger of what `dispersion` implies and what the pair's own years show.
    """
    (steps, years), counts = present.shape, present.sum(axis=1)
    significant, rows = np.zeros(pairs.shape[1], bool), np.concatenate(residuals)
    for harmonic in (1, 2) if len(significant) else ():
        wave = np.exp(2j * np.pi * harmonic * np.arange(steps) / steps)
        wave -= counts @ wave / counts.sum()
        weights = wave.repeat(years)[:, None]
        power = sum(((rows * part).T @ rows)[*pairs] ** 2 for part in (weights.real, weights.imag))
        # With no cycle, the power over its mean is exponential. `limit` is the largest such mean at
        # which the power is significant, with the level shared by Bonferroni's rule.
        limit = power / np.log(2 * len(significant) / CYCLE_LEVEL)
        found = np.flatnonzero(limit > dispersion * counts @ np.abs(wave) ** 2)
        by_year = np.einsum("s,snm,snm->nm", wave, *(residuals[..., x] for x in pairs[:, found]))
        significant[found] |= limit[found] > years * by_year.var(axis=0, ddof=1)
    return significant


def sums_before(values: NDArray) -> NDArray:
    """Running sums over the steps before each one."""
    return np.cumsum(values, axis=0) - values
