"""Checks of the seasonal model's assumptions. Each returns warnings for the user."""

import numpy as np
from scipy.special import ndtri

from sstnet.console import listing
from sstnet.dates import MONTHS, day_label, day_of_year, month_day
from sstnet.errors import SstnetError
from sstnet.model.curves import Curves
from sstnet.model.cycle import seasonal_mean
from sstnet.model.series.anomalies import (
    anomalies,
    lagged,
    mean_present,
)
from sstnet.model.series.innovations import Innovations
from sstnet.model.series.memory import STANDARD_ERRORS, leftover_memory
from sstnet.model.variants.seasonal.boundaries import season_of_steps
from sstnet.model.variants.seasonal.search import Influences

_FALSE_ALARM, _SLOW_CORRELATION = 0.002, 0.12  # over all pairs; and with a month's forcing
_USE_LAGGED = 'To find such links, use model.variant = "lagged".'
_FEWEST_SEASON_STEPS = 50
_BREAK_RATIO = 1.5  # of standard deviations
_YEARS_EITHER_SIDE = 2


def coverage_warnings(curves: Curves, innovations: Innovations, boundaries: list[int]) -> list[str]:
    """Warn of seasons in which sites have little data, and refuse a season that has none."""
    warnings, seen = [], np.isfinite(innovations.values).sum(axis=0)
    season = season_of_steps(boundaries, len(seen))
    for number, boundary in enumerate(boundaries):
        name = f"season from {day_label(curves.days[innovations.firsts[boundary]], curves.start)}"
        counts = seen[season == number].sum(axis=0)
        if not counts.any():
            raise SstnetError(
                f"The {name} has no data that can be used. A step needs the step before it, and "
                "the same step in two other years. Add years, or choose other model.seasons."
            )
        if thin := np.array(curves.names)[counts < _FEWEST_SEASON_STEPS].tolist():
            where = "every site" if len(thin) == len(counts) else listing(thin)
            warnings.append(
                f"The {name} has under {_FEWEST_SEASON_STEPS} steps with data at {where}, so "
                "edges there come mostly from the other seasons."
            )
    return warnings


def assumption_warnings(
    curves: Curves, innovations: Innovations, influences: Influences, min_strength: float
) -> list[str]:
    """Warn of residual autocorrelation, lagged dependence between sites, and a break in time."""
    return [
        *leftover_memory(curves, innovations),
        *(
            _lagged_dependence(curves, innovations, influences, min_strength)
            or _slow_dependence(curves, innovations)
        ),
        *_break_in_record(curves, innovations),
    ]


def _lagged_dependence(
    curves: Curves, innovations: Innovations, influences: Influences, min_strength: float
) -> list[str]:
    """Correlate each site's innovation with the other sites' residuals of the step before."""
    locations = len(curves.names)
    residuals = np.where(influences.present[..., None], influences.residuals, np.nan).swapaxes(0, 1)
    earlier = lagged(residuals, 1, innovations.follows).reshape(-1, locations)
    later = innovations.values.reshape(-1, locations)
    counts = np.maximum(np.isfinite(earlier[:, 0]) @ np.isfinite(later).astype(float), 1)
    correlations = np.nan_to_num(earlier).T @ np.nan_to_num(later) / counts
    size = np.abs(correlations) * (1 - np.eye(locations))
    size[(size < max(min_strength, 0.1)) | (size * np.sqrt(counts) < STANDARD_ERRORS)] = 0
    if not size.any():
        return []
    leader, follower = np.unravel_index(size.argmax(), size.shape)
    return [
        f"Some sites depend on others at a lag, which the network cannot show. The strongest of "
        f"{np.count_nonzero(size)}: {curves.names[leader]} leads {curves.names[follower]} by one "
        f"step, with a correlation of {correlations[leader, follower]:.2f}. {_USE_LAGGED}"
    ]


def _slow_dependence(curves: Curves, innovations: Innovations) -> list[str]:
    """Test whether a site's last anomaly predicts another's innovation, given that one's own.

    A slow driver such as ENSO has small innovations, so it shows in its anomaly and not in those.
    """
    found, sites = anomalies(curves, innovations.firsts), len(curves.names)
    earlier = lagged(found.values, 1, found.follows).reshape(-1, sites)
    later = innovations.values.reshape(-1, sites)
    known, usable = np.isfinite(earlier), np.isfinite(earlier + later)
    source, own, later = np.nan_to_num(earlier), *np.where(usable, [earlier, later], 0)
    # Every sum is over the steps that a pair shares, which may be a small part of either record.
    counts, own_squares, own_products, later_squares = (
        known.T @ each for each in (usable.astype(float), own**2, own * later, later**2)
    )
    shared, squares = source.T @ own, (source**2).T @ usable
    slope = shared / np.where(own_squares > 0, own_squares, np.inf)
    scale = np.sqrt(np.maximum(squares - slope * shared, 0.1 * squares) * later_squares)
    correlations = (source.T @ later - slope * own_products) / np.where(scale > 0, scale, np.inf)
    size, critical = np.abs(correlations), -ndtri(_FALSE_ALARM / 2 / sites**2)
    by_month = size * np.sqrt(len(innovations.firsts) / 12)
    size[(by_month < _SLOW_CORRELATION) | (size * np.sqrt(counts) < critical)] = 0
    if not size.any():
        return []
    leader, follower = np.unravel_index(size.argmax(), size.shape)
    return [
        "Some sites depend on others slowly or at a lag, which this network cannot show. The "
        f"strongest of {np.count_nonzero(size)}: {curves.names[leader]} leads "
        f"{curves.names[follower]}. {_USE_LAGGED}"
    ]


def _break_in_record(curves: Curves, innovations: Innovations) -> list[str]:
    """Look for one changepoint in the variance of the data's first differences, over all sites.

    A new observing system or analysis shows most clearly in that variance.
    """
    firsts = innovations.firsts[innovations.firsts < len(curves.days) - 1]
    order = np.argsort(curves.time, kind="stable")
    squares = np.diff(curves.values - seasonal_mean(curves.values), axis=1)[order] ** 2
    usual = mean_present(squares, 0)
    squares = mean_present(squares / np.where(usual > 0, usual, np.nan), 2)[..., 0]
    by_step = np.hstack([mean_present(part, 1) for part in np.split(squares, firsts, axis=1)[1:]])
    known = np.flatnonzero(by_step > 0)
    logs, margin = np.log(by_step.take(known)), _YEARS_EITHER_SIDE * len(firsts)
    before = np.arange(margin, len(logs) - margin + 1)
    if not len(before):
        return []
    sums = np.cumsum(logs - logs.mean())[before - 1]
    information = before * (1 - before / len(logs))
    best = np.argmax(sums**2 / information)
    ratio = float(np.exp(-sums[best] / information[best] / 2))
    if 1 / _BREAK_RATIO < ratio < _BREAK_RATIO:
        return []
    year, step = divmod(int(known[before[best]]), len(firsts))
    when = _month_name(curves.years[order][year], int(curves.days[firsts[step]]), curves.start)
    return [
        f"The record changes character in about {when}: from then on, the changes between the "
        f"data's own time steps are {ratio:.2g} times as large. A new observing system does this, "
        "as in ERA5 in September 2007. The model allows for each year's variance, but not for a "
        "new network, so test the years on either side with `sstnet compare`."
    ]


def _month_name(year: object, day: int, start: str | None) -> str:
    if start is None or not isinstance(year, np.integer):
        return f"year {year}"
    later = 1 < day_of_year("01-01", start) <= day
    month = MONTHS[int(month_day(day, start)[:2]) - 1]
    return f"{month} {year + later}" if year > 1000 else f"{month} of year {year}"
