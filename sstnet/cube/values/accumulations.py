"""Recognise running totals, and turn those that restart by the clock into amounts per step.

Metadata cannot tell them: ERA5's hourly precipitation and ERA5-Land's running total of it have the
same attributes.
"""

import json
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.files.overlay import direct, read_window
from sstnet.sources.lazy import LazyArray
from sstnet.sources.units import CELSIUS
from sstnet.sources.variables import squash

_RUN_HOURS = (24, 12, 6, 3)
# Units of what can accumulate, squashed: water, energy, momentum and time.
_AMOUNT = re.compile(r"(m|mm|cm|in|inch(es)?)(ofwater\w*)?|kgm2|[km]?jm2|[wn]m2s|s")
_FEWEST_RESTARTS = 10  # with a total before them, to be sure of an hour other than 00 UTC
# The attribute that marks a series of differences. It is 1 if midnight's belongs to the day before.
_CLOSES_DAY = "midnight_closes_day"


class RunningTotals:
    """Accumulates how the sizes of the values change from step to step, summed over the cells.

    For each time step: `rise` and `fall` are the gain and the loss in size since the step before,
    `size` is the size itself, `carried` counts the cells that kept or added to a value other than
    zero, and `dropped` those that lost some of it. `level` counts such values that stayed the same.
    """

    def __init__(self, series: xr.DataArray) -> None:
        self.series, self.units = series, squash(series.attrs.get("units", ""))
        self.watching = series.attrs.get("units") != CELSIUS and _CLOSES_DAY not in series.attrs
        self.rise, self.fall, self.size, self.carried, self.dropped = np.zeros((5, len(series)))
        self.level, self.negative = 0, False
        self.last: np.ndarray | None = None

    def add(self, block: np.ndarray, steps: np.ndarray) -> None:
        """Take in the next (step, cell) block."""
        if not self.watching:
            return
        now = np.abs(block)
        before = np.vstack([now[:1] * np.nan if self.last is None else self.last, now[:-1]])
        self.last = now[-1:]
        change = now - before
        noise = 1e-4 * np.fmax.reduce(now, axis=0)  # of packing, which moves zero too
        self.rise[steps] = change.sum(axis=1, where=change > noise)
        self.fall[steps] = -change.sum(axis=1, where=change < -noise)
        self.size[steps] = now.sum(axis=1, where=np.isfinite(change))
        self.carried[steps] = ((before > noise) & (change >= -noise)).sum(axis=1)
        self.dropped[steps] = (change < -noise).sum(axis=1)
        self.level += int(((before > noise) & (np.abs(change) <= noise)).sum())
        self.negative |= bool((block < -noise).any())

    def amounts(self, notes: list[str]) -> xr.DataArray | None:
        """Return the series as amounts per step if it holds running totals, and otherwise None.

        The amounts carry `notes` among their own. Totals that cannot be differenced safely are
        refused or, if they may be something else, named in `notes`.
        """
        if not self.watching or not self.rise.any():
            return None
        minutes = _minutes(self.series)
        daily, amount = self._restarts(minutes), _AMOUNT.fullmatch(self.units) is not None
        # Seen at a few times of day, a daily cycle can rise and collapse just as a total does. But
        # only a total stands still at a value other than zero, as in a dry spell or at night.
        sure = len(np.unique(minutes)) >= 8 or self.level > 0.05 * self.carried.sum()
        if daily is not None and amount and sure:
            hours = sorted({f"{each // 60:02}:{each % 60:02}" for each in minutes[daily]})
            notes.append(
                f"{self.series.name} holds running totals, which start again with the step at "
                f"{' and '.join(hours)}. Each step's own amount was taken from them, so a day's "
                "value is its total divided by its number of steps."
            )
            return _differenced(self.series, daily, notes)
        unending = self._accumulates() and (amount or self.fall.any())
        if daily is not None or unending:
            found = (
                f"The values of {self.series.name} only rise until they start again, and look "
                "accumulated. If they are running totals, replace them with their differences."
            )
            if daily is None and amount and not self.series.attrs.get("units_given"):
                units = self.series.attrs["units"]
                raise SstnetError(f'{found} If they are not, set source.units = "{units}".')
            notes.append(f"{found} They were used as they are.")
        return None

    def _restarts(self, minutes: np.ndarray) -> np.ndarray | None:
        """Mark the steps at which totals restart, if that is at fixed times of day."""
        for hours in _RUN_HOURS:
            phases, phase = np.unique(minutes % (60 * hours), return_inverse=True)
            if len(phases) < 2:
                continue
            falls, moves = (np.bincount(phase, x) for x in (self.fall, self.fall + self.rise))
            at = falls.argmax()
            restart, others = phase == at, np.arange(len(phases)) != at
            from_midnight = at == int(phases[0] == 0)
            # A total of one sign falls only when it restarts. One of either sign, such as a heat
            # flux's, moves much further then than at any other step.
            only_then = falls[others].sum() < 0.01 * falls[at]
            most_then = self.negative and len(phases) >= 6 and moves[others].max() < 0.4 * falls[at]
            if (
                (only_then or most_then)
                and self._collapses(restart)
                and self.carried[~restart].any()
                and self.rise[~restart].any()
                and (from_midnight or np.count_nonzero(self.fall[restart]) >= _FEWEST_RESTARTS)
            ):
                return restart
        return None

    def _collapses(self, steps: np.ndarray) -> bool:
        """Whether the values lose a large part of their size at these steps."""
        return bool(self.fall[steps].sum() > 0.5 * self.size[steps].sum())

    def _accumulates(self) -> bool:
        """Whether the values rise as a rule, and otherwise fall a long way at once."""
        drops = self.fall > 0
        return bool(
            self.carried.sum() > 4 * self.dropped.sum()
            and np.count_nonzero(self.rise[~drops]) > 2 * drops.sum() + _FEWEST_RESTARTS
            and (not drops.any() or self.fall[drops].sum() > 2 * self.size[drops].sum())
            # A mixed layer also deepens for months and collapses, but then goes on shoaling.
            and np.count_nonzero(self.fall[drops] < self.size[drops]) <= drops.sum() / 4
        )


def slots_of_amounts(series: xr.DataArray, slots: np.ndarray) -> np.ndarray:
    """Return the slots, with an amount that ends at midnight moved to the day that it closes."""
    if not series.attrs.get(_CLOSES_DAY):
        return slots
    return np.where(_minutes(series) == 0, np.r_[-1, slots[:-1]], slots)


def _minutes(series: xr.DataArray) -> np.ndarray:
    return (series["time"].dt.hour * 60 + series["time"].dt.minute).values


def _differenced(series: xr.DataArray, restarts: np.ndarray, notes: list[str]) -> xr.DataArray:
    gaps = np.r_[np.inf, pd.to_timedelta(np.diff(series["time"].values)).total_seconds()]
    amounts = _Amounts(series, restarts, gaps <= 1.5 * np.median(gaps), series.shape)
    attrs = {
        _CLOSES_DAY: int((_minutes(series)[~restarts] == 0).any()),
        "notes": json.dumps(json.loads(series.attrs.get("notes", "[]")) + notes),
    }
    return series.copy(data=direct(amounts, series.data.chunksize)).assign_attrs(attrs)


@dataclass(eq=False, repr=False)
class _Amounts(LazyArray):
    """The differences of running totals.

    `follows` marks the steps that have the one before them. The others' amounts are unknown, unless
    the total restarts there.
    """

    totals: xr.DataArray
    restarts: np.ndarray
    follows: np.ndarray
    shape: tuple[int, ...]

    def _read(self, indices: list[np.ndarray]) -> np.ndarray:
        ends = indices[0]
        steps, at = np.unique([ends, np.maximum(ends - 1, 0)], return_inverse=True)
        window = [slice(index.min(), index.max() + 1) for index in indices[1:]]
        block = read_window(self.totals, (steps, *window))
        for axis, index in enumerate(indices[1:], 1):
            block = block.take(index - index.min(), axis)
        values, before = block[at.reshape(2, -1)]
        before[~self.follows[ends]] = np.nan
        before[self.restarts[ends]] = 0
        return values - before
