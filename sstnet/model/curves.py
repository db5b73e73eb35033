"""The data that a model is fitted to, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sstnet.model.linalg import Array, Indices

# Steps that are numbered 1, 2, 3 … up to one of these are a whole year of such units, not days.
_COUNTED_STEPS = {12: "months", 52: "weeks", 73: "pentads", 360: "a 360-day year"}


def counted_unit(days: NDArray) -> str | None:
    """Return a unit such as "months" if the labels count steps of the year; None for days."""
    return _COUNTED_STEPS.get(len(days)) if len(days) == days.max() else None


@dataclass(frozen=True)
class Curves:
    """Yearly curves with their labels.

    Attributes
    ----------
    values : (n, T, p)
        By year, time step and location, with NaN in the gaps.
    years : (n,)
        The label of each year.
    days : (T,)
        The day of the year, from 1, at each time step.
    names : (p,)
        The locations.
    start
        The "MM-DD" of day 1, if it is known.
    """

    values: Array
    years: NDArray
    days: NDArray[np.int64]
    names: list[str]
    start: str | None

    @property
    def years_with_data(self) -> int:
        return int(np.isfinite(self.values).any(axis=(1, 2)).sum())

    def of_years(self, positions: Indices) -> "Curves":
        """Some of the years, by position. One may be repeated."""
        return replace(self, values=self.values[positions], years=self.years[positions])
