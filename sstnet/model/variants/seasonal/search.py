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
from sstnet.model.variants.seasonal.anomalies import mean_present
from sstnet.model.variants.seasonal.gaps import completed_by_one_network

PAIRS_A_LOCATION, FEWEST_PAIRS = 4, 120


@dataclass(frozen=True)
class Influences:
    """The influence of each step of each year on the whole year's partial correlations.

    Attributes
    ----------
    values : (S, n, m)
        For the m pairs that are strongest over the whole year. For normal, independent
        innovations with one network, they have mean 0 and variance 1.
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
    """

    values: Array
    pairs: Indices
    strengths: Array
    present: NDArray[np.bool_]
    residuals: Array
    scales: Array

    @classmethod
    def of(cls, innovations: Array) -> "Influences":
        """Compute the influences from (S, n, p) innovations with NaN in the gaps."""
        # A step with more variance than the rest would stand out at its place in the calendar.
        innovations = innovations / np.sqrt(mean_present(innovations**2, 1) + 1e-12)
        completed, precision, present = completed_by_one_network(innovations)
        count, locations = present.sum(), len(precision)

        # A partial correlation is minus the correlation of two residuals, each given all the rest.
        residuals = completed @ precision
        residuals /= np.sqrt((residuals**2).sum(axis=(0, 1)) / count)
        rows, pairs = residuals.reshape(-1, locations), np.array(np.triu_indices(locations, 1))
        strengths = -(rows.T @ rows)[*pairs] / count
        kept = np.argsort(-np.abs(strengths))[: max(PAIRS_A_LOCATION * locations, FEWEST_PAIRS)]
        a, b, r = *(residuals[..., end] for end in pairs[:, kept]), strengths[kept]
        values = (a * b + r * (a**2 + b**2) / 2) / (1 - r**2 + 1e-12)
        # Each location's regression on the rest uses up p - 1 degrees of freedom.
        scales = (precision.diagonal() * max(1 - (locations - 1) / count, 1 / count)) ** -0.5
        return cls(values, pairs[:, kept], r, present, residuals, scales)

    def dispersion(self) -> float:
        """Estimate the overdispersion of yearly sums, relative to independent normal steps; ≥ 1.

        Heavy tails, leftover autocorrelation and a network that varies from year to year all
        raise it.
        """
        counts = self.present.sum(axis=1)
        expected = self.present.T @ (self.values.sum(axis=1) / np.maximum(counts, 1)[:, None])
        squares = ((self.values.sum(axis=0) - expected) ** 2).sum(axis=0).mean()
        return max(1.0, float(squares / np.maximum(counts - 1, 0).sum()))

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


def sums_before(values: NDArray) -> NDArray:
    """Running sums over the steps before each one."""
    return np.cumsum(values, axis=0) - values
