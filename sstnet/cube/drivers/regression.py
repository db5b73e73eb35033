"""Regressing drivers out of sites, on plain arrays in which NaN marks a missing value."""

import numpy as np
import scipy

from sstnet.cube.values.preprocess import mean_cycle, site_blocks

HARMONICS = 2
# The ocean integrates its forcing, so a driver's response decays over weeks or months. A few
# lags would leave the tail of that response in every site. Means of the past with these e-folding
# times combine into a decay at any rate between them.
MEMORY_DAYS = (1, 3, 9, 27, 81, 243)


def with_exponential_means(
    anomalies: np.ndarray, step_days: float, cube_step_days: float
) -> np.ndarray:
    """Return (step, lag) columns: a driver's anomalies, then exponential means of their past.

    The anomalies are taken to be 0 before the first step. Time scales too short to show at the
    cube's step are left out.
    """
    decays = [np.exp(-step_days / days) for days in MEMORY_DAYS if days > cube_step_days / 4]
    means = [scipy.signal.lfilter([0, 1 - decay], [1, -decay], anomalies) for decay in decays]
    return np.column_stack([anomalies, *means])


def with_harmonics(lagged: np.ndarray, steps_a_year: int) -> np.ndarray:
    """Return (step, term) regressors whose effects can vary with the season.

    They are the (step, lag) columns and their products with the sine and cosine of each annual
    harmonic, all scaled to unit variance.
    """
    phase = 2 * np.pi * np.arange(len(lagged)) / steps_a_year
    harmonics = [wave(k * phase) for k in range(1, HARMONICS + 1) for wave in (np.cos, np.sin)]
    terms = np.hstack([lagged, *(lagged * each[:, None] for each in harmonics)])
    return terms / terms.std(axis=0)


def regress_out(
    values: np.ndarray, terms: np.ndarray, inner: slice, steps_a_year: int, *, trend: bool
) -> np.ndarray:
    """Subtract from (step, site) values, in place, their regression on the (step, term) `terms`.

    The fit uses the whole years in `inner`, and each site keeps its mean seasonal cycle. With
    `trend`, a linear trend is fitted too, and left in. Returns the share of each site's anomaly
    variance that is left.
    """
    count, residual_share = terms.shape[1], np.empty(values.shape[1])
    if trend:
        terms = np.column_stack([terms, np.linspace(-1, 1, len(terms))])

    for present, group in _by_gaps(np.isfinite(values)):
        # Estimate the regressors' seasonal cycle from the same steps as the sites' cycle.
        design = terms - mean_cycle(np.where(present[:, None], terms, np.nan), inner, steps_a_year)
        for block in site_blocks(len(group)):
            sites = group[block]
            own = values[:, sites]
            anomalies = (own - mean_cycle(own, inner, steps_a_year))[inner]
            coefficients = _prewhitened_fit(design[inner], anomalies, present[inner])
            response = design[:, :count] @ coefficients[:count]
            values[:, sites] = own - response
            total = np.nansum(anomalies**2, axis=0).clip(1e-300)
            residual_share[sites] = np.nansum((anomalies - response[inner]) ** 2, axis=0) / total
    return residual_share


def adjusted_r_squared(drivers: np.ndarray, values: np.ndarray, steps_a_year: int) -> np.ndarray:
    """Return each driver's adjusted R² when regressed on all the sites, in first differences.

    `drivers` is (step, driver) and `values` is (step, site). The seasonal cycle is removed from
    both. The result is near 1 for a weighted mean of the sites, and 0 with too few steps to tell.
    """
    changes = np.diff(np.hstack([drivers, values]), axis=0, prepend=np.nan)
    changes -= mean_cycle(changes, slice(0, None), steps_a_year)
    rows = np.argsort(np.isnan(changes).sum(axis=1), kind="stable")[: 2 * values.shape[1] + 200]
    own, sites = np.hsplit(np.nan_to_num(changes[rows]), [drivers.shape[1]])
    degrees_of_freedom = len(rows) * (1 - steps_a_year / len(values)) - sites.shape[1]
    if degrees_of_freedom < 30:
        return np.zeros(drivers.shape[1])
    gram = sites.T @ sites
    ridge = 1e-9 * gram.diagonal().max() * np.eye(len(gram))
    residuals = own - sites @ np.linalg.solve(gram + ridge, sites.T @ own)
    return 1 - (residuals**2).sum(axis=0) / degrees_of_freedom / (own**2).mean(axis=0).clip(1e-300)


def _by_gaps(present: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group the sites by their mask of present steps, so that a group can share one design."""
    groups: dict[bytes, list[int]] = {}
    for site, column in enumerate(present.T):
        groups.setdefault(np.packbits(column).tobytes(), []).append(site)
    return [(present[:, sites[0]], np.array(sites)) for sites in groups.values()]


def _prewhitened_fit(design: np.ndarray, anomalies: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the (term, site) coefficients of (step, site) anomalies, with AR(1) errors.

    This is one iteration of the Cochrane-Orcutt method. Ordinary least squares would fit the sites'
    slow variation at the cost of their step-to-step changes. In a short record, that adds a
    spurious common signal to those changes.
    """
    later = np.flatnonzero(present[1:] & present[:-1]) + 1
    x_now, x_before = design[later], design[later - 1]
    y_now, y_before = anomalies[later], anomalies[later - 1]
    square, cross, lagged = x_now.T @ x_now, x_now.T @ x_before, x_before.T @ x_before
    ordinary = _solve(square, x_now.T @ y_now)
    residuals, earlier = y_now - x_now @ ordinary, y_before - x_before @ ordinary
    autocorrelation = (residuals * earlier).sum(axis=0) / (earlier**2).sum(axis=0).clip(1e-300)
    changes = y_now - autocorrelation * y_before
    moments = x_now.T @ changes - autocorrelation * (x_before.T @ changes)
    grams = (square - rho * (cross + cross.T) + rho**2 * lagged for rho in autocorrelation)
    return np.column_stack(list(map(_solve, grams, moments.T)))


def _solve(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Solve normal equations, which are singular if drivers are collinear, by minimum norm."""
    return np.linalg.lstsq(gram, moments, rcond=1e-11)[0]
