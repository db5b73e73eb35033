"""Regressions across years at each step of the year: on a trend, and on a yearly index.

They take many series that have the same gaps, as (n, S, c) values with 0 in those gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import lagged

YEARS_A_DEGREE = 40  # of record, for each degree of the trend's polynomial beyond the first
FEWEST_YEARS = 8  # that a regression across years needs
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Timing:
    """The years and steps of a fit.

    Attributes
    ----------
    time, follows : (n,)
        As for `Curves`.
    months, first_days : (S,)
        Each step's month, from 0 for January, and its first day of the year, from 1.
    """

    time: Array
    follows: Mask
    months: Indices
    first_days: Indices

    @property
    def leads(self) -> Indices:
        """The steps from a year before to a year after."""
        return np.arange(-len(self.months), len(self.months) + 1)

    def later(self, years: Indices) -> Indices:
        """Return the (m, n) positions of so many years after each; -1 past a break or an end."""
        positions, run = np.arange(len(self.time)) + years[:, None], np.cumsum(~self.follows)
        inside = positions.clip(0, len(run) - 1)
        return np.where((positions == inside) & (run[inside] == run), positions, -1)

    def at(self, values: Array, steps: Indices) -> Array:
        """Take (n, S) values at m steps that may run into other years, as (m, n) with NaN."""
        years, step = np.divmod(steps, len(self.months))
        positions = self.later(years)
        return np.where(positions >= 0, values[positions, step[:, None]], np.nan)

    def trailing_means(self, values: Array, width: int) -> Array:
        """Average (n, S, c) values over the `width` steps up to each; NaN if one is missing."""
        earlier = (lagged(values, lag, self.follows) for lag in range(1, width))
        return sum(earlier, values) / width if width > 1 else values


class Trend(NamedTuple):
    """An orthonormal (S, n, d) basis of each step's polynomial trend, over its known years."""

    basis: Array

    @classmethod
    def of(cls, known: Mask, time: Array) -> "Trend":
        """Choose the degree by the number of years, so that a long record's trend may curve."""
        years = np.unique(time[known.any(axis=1)] if known.any() else time)
        scaled = 2 * (time - years.min()) / max(np.ptp(years), 1) - 1
        powers = np.polynomial.legendre.legvander(scaled, 1 + len(years) // YEARS_A_DEGREE)
        basis, sizes, _ = np.linalg.svd(known.T[..., None] * powers, full_matrices=False)
        return cls(basis * (sizes > 1e-9)[:, None] * known.T[..., None])

    @property
    def leverage(self) -> Array:
        """The (n, S) share of each value that goes into its own fitted value."""
        return (self.basis**2).sum(axis=2).T

    def removed(self, values: Array) -> Array:
        """Return the values less each step's mean and trend."""
        basis = self.basis.astype(values.dtype)
        return values - (basis @ (basis.mT @ values.swapaxes(0, 1))).swapaxes(0, 1)


class Estimate(NamedTuple):
    """Values, and the half-widths of their 95% intervals."""

    mean: Array
    margin: Array


class LaggedRegression:
    """Least squares of each lead's values on an (n,) `index`, whose lead 0 is at `step`."""

    def __init__(self, index: Array, step: int, known: Mask, timing: Timing) -> None:
        years, self.steps = np.divmod(step + timing.leads, len(timing.months))
        earlier = timing.later(-years)
        paired = np.where((earlier >= 0) & known.T[self.steps], index[earlier], np.nan)
        self.known = np.isfinite(paired)
        trend = Trend.of(self.known.T, timing.time)
        self.index = trend.removed(np.nan_to_num(paired).T[..., None])[..., 0].T
        count, squares = self.known.sum(axis=1), (self.index**2).sum(axis=1)
        self.freedom = np.maximum(count - trend.leverage.sum(axis=0) - 1, 1)[:, None]
        self.squares = np.where((count >= FEWEST_YEARS) & (squares > 1e-9), squares, np.nan)

    def __call__(self, anomalies: Array) -> Estimate:
        """Return the (lead, c) slopes of detrended values; NaN where the years are too few."""
        values, squares = anomalies.swapaxes(0, 1)[self.steps], self.squares[:, None]
        slope = (self.index[:, None].astype(values.dtype) @ values)[:, 0] / squares
        total = (self.known[:, None].astype(values.dtype) @ values**2)[:, 0]
        variance = (total / squares - slope**2).clip(0) / self.freedom
        return Estimate(slope, stdtrit(self.freedom, 0.975) * np.sqrt(variance))


def by_gaps(values: Array) -> Iterator[tuple[Indices, Mask, Array]]:
    """Group (n, S, c) series by their gaps, and leave out those that are empty.

    Yields each group's positions, its (n, S) known values, and its values with 0 in the gaps.
    """
    known = np.isfinite(values)
    whole, groups = np.asarray(known.all(axis=(0, 1))), dict[bytes, list[int]]()
    for series in np.flatnonzero(known.any(axis=(0, 1))).tolist():
        groups.setdefault(b"" if whole[series] else known[..., series].tobytes(), []).append(series)
    for group in groups.values():
        mask, part = known[..., group[0]], values.take(group, axis=2)
        part[~mask] = 0
        yield np.array(group), mask, part
