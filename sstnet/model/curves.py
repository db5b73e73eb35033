"""The data that a model is fitted to, as plain arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import YEAR_LENGTH
from sstnet.model.linalg import Array, Indices

# Steps that are numbered 1, 2, 3 … up to one of these are a whole year of such units, not days.
_COUNTED_STEPS = {12: "months", 52: "weeks", 73: "pentads", 360: "a 360-day year"}
_BY_YEAR = ("values", "years", "record", "time")


def counted_unit(days: NDArray) -> str | None:
    """Return a unit such as "months" if the labels count steps of the year; None for days."""
    return _COUNTED_STEPS.get(len(days)) if len(days) == days.max() else None


def is_whole_year(days: NDArray) -> bool:
    """Return whether the days cover the whole year, to within five days."""
    return bool(counted_unit(days) or days[-1] - days[0] + np.diff(days).max() >= YEAR_LENGTH - 5)


@dataclass(frozen=True)
class Curves:
    """Yearly curves with their labels.

    Attributes
    ----------
    values : (n, T, p)
        By year, time step and location, with NaN in the gaps.
    years : (n,)
        The label of each year, for people to read. No lag, trend or fold depends on it.
    record : (n,)
        The number of the run or product that each year belongs to. No lag joins two records.
    time : (n,)
        Each year's place in time, in years, which is the covariate of a trend.
    days : (T,)
        The day of the year, from 1, at each time step.
    names : (p,)
        The locations.
    start
        The "MM-DD" of day 1, if it is known.
    origins : (p,)
        The number of each location's source of data, if there are several.
    later
        The end of the record, where it runs past these years. Only a forecast starts from it.
    """

    values: Array
    years: NDArray
    record: Indices
    time: Array
    days: NDArray[np.int64]
    names: list[str]
    start: str | None
    origins: Indices | None = None
    later: "Curves | None" = None

    @property
    def site_origins(self) -> Indices:
        return np.zeros(len(self.names), np.intp) if self.origins is None else self.origins

    @property
    def years_with_data(self) -> int:
        return int(np.isfinite(self.values).any(axis=(1, 2)).sum())

    @property
    def follows(self) -> NDArray[np.bool_]:
        """Whether each year begins where the one before it ends. Parts of years never do."""
        same_record = np.diff(self.record, prepend=-1) == 0
        return same_record & (np.diff(self.time, prepend=np.nan) == 1) & is_whole_year(self.days)

    def folds(self, count: int, years: Indices) -> list[Indices]:
        """Split some years' positions into runs of consecutive ones.

        Members share their forcing, so all their years at one time go into the same fold.
        """
        times, first = np.unique(self.time[years], return_index=True)
        if len(times) < count:
            return np.array_split(years, count)
        runs = np.array_split(times[np.argsort(first)], count)
        return [years[np.isin(self.time[years], run)] for run in runs]

    def of_years(self, positions: Indices) -> "Curves":
        """Some of the years, by position. One may be repeated."""
        return replace(self, later=None, **{x: getattr(self, x)[positions] for x in _BY_YEAR})

    def without_years(self, positions: Indices) -> "Curves":
        """The same curves, with NaN throughout some years."""
        values = self.values.copy()
        values[positions] = np.nan
        return replace(self, values=values)

    def with_later(self) -> "Curves":
        """These years, and then the `later` ones."""
        parts = [self] if self.later is None else [self, self.later]
        by_year: dict[str, Any] = {
            x: np.concatenate([getattr(part, x) for part in parts]) for x in _BY_YEAR
        }
        return replace(self, later=None, **by_year)
