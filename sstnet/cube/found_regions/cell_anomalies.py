"""Monthly anomalies of every cell of a field, read a year at a time."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from sstnet.cube.values.extract import batches
from sstnet.cube.values.suspects import varies
from sstnet.cube.years.timeline import Timeline

_MOST_KEPT_VALUES = 2**27  # 0.5 GB; a larger field is read again each time


class MonthlyMeans:
    """Yields the (month, cell) means of each year in turn, NaN without a value.

    A month is a twelfth of the year's steps, or one step if there are fewer than twelve.
    """

    def __init__(self, series: xr.DataArray, cells: np.ndarray, timeline: Timeline) -> None:
        self.series, self.cells, self.timeline = series, cells, timeline
        self.years, self.months = len(timeline.years), min(len(timeline.folding.days), 12)
        self._kept: list[np.ndarray] = []

    def __iter__(self) -> Iterator[np.ndarray]:
        if self.years * self.months * len(self.cells) > _MOST_KEPT_VALUES:
            return self._read()
        self._kept = self._kept or list(self._read())
        return iter(self._kept)

    def _read(self) -> Iterator[np.ndarray]:
        timeline, year = self.timeline, 0
        slots, steps_a_year = timeline.slots, len(timeline.folding.days)
        total, count = np.zeros((2, self.months, len(self.cells)), np.float32)

        def finish_year() -> np.ndarray:
            with np.errstate(invalid="ignore"):
                means = total / count
            total[:] = count[:] = 0
            return means

        for steps, block in batches(self.series, self.cells, timeline.steps):
            months = (slots[steps] - timeline.margin) * self.months // steps_a_year
            for month, values in zip(months, block.astype(np.float32), strict=True):
                while year < month // self.months:
                    yield finish_year()
                    year += 1
                # A field of one value is a dropout, or says nothing about which cells go together.
                if np.fmin.reduce(values) < np.fmax.reduce(values):
                    present = np.isfinite(values)
                    total[month % self.months] += np.where(present, values, 0)
                    count[month % self.months] += present
        for _ in range(year, self.years):
            yield finish_year()


class CycleAndTrend:
    """The least-squares fit of a mean for each month, and a linear trend, to each cell.

    Attributes
    ----------
    seen : (cell,)
        Whether it ever has a value.
    changes : (cell,)
        How many of its values differ from its last value for the same month. Land, lasting ice
        and a climatology that fills gaps have few or none.
    """

    def __init__(self, years: Iterable[np.ndarray], series: xr.DataArray) -> None:
        for year, values in enumerate(years):
            if year == 0:
                count, sum_x, sum_t = np.zeros((3, *values.shape))
                sum_xt, sum_tt, self.changes = np.zeros((3, values.shape[1]))
                last = values.copy()
            present = np.isfinite(values)
            filled = np.where(present, values, 0)
            count += present
            sum_x += filled
            np.add(sum_t, year, out=sum_t, where=present)
            sum_xt += year * filled.sum(axis=0, dtype=float)
            sum_tt += year**2 * present.sum(axis=0)
            self.changes += varies(np.minimum(last, values), np.maximum(last, values), series).sum(
                0
            )
            np.copyto(last, values, where=present)
        self.seen = count.any(axis=0)
        mean_x, mean_t = sum_x / count.clip(1), sum_t / count.clip(1)
        spread = sum_tt - (sum_t * mean_t).sum(axis=0)
        slope = (sum_xt - (sum_x * mean_t).sum(axis=0)) / np.where(spread > 0.1, spread, np.inf)
        self._cycle = (mean_x - slope * mean_t).astype(np.float32)
        self._slope = slope.astype(np.float32)

    def residuals(self, years: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield each year's (month, cell) anomalies from the fit."""
        for year, values in enumerate(years):
            yield values - self._cycle - year * self._slope
