"""Reading the sites' values from a lazy series, a bounded batch at a time."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from sstnet.console import progress
from sstnet.cube.sites.footprints import Footprints
from sstnet.cube.values.accumulations import RunningTotals, slots_of_amounts
from sstnet.cube.values.plausibility import Plausibility
from sstnet.cube.values.suspects import Suspects
from sstnet.sources.files.mosaic import CHUNK_VALUES
from sstnet.sources.files.overlay import read_window, reading_notes

_BATCH_VALUES = 2**21
_SAMPLED_STEPS = 4
_SLOW_VALUES = 10**8  # a series this large takes long enough to deserve a progress bar


class Extracted(NamedTuple):
    """The sites' values, and what was learnt of their cells while they were read."""

    values: np.ndarray  # (slot, site): the mean of the steps in each slot, NaN without any
    sea_share: np.ndarray  # (site,): the largest share of its weights that ever had values
    home_is_sea: np.ndarray  # (site,): whether the cell that it lies in ever had a value
    steps: np.ndarray  # (slot, site): how many time steps each mean is made of
    held: np.ndarray  # (site,): the value of constant cells that were left out of it, or NaN
    sea: np.ndarray  # the cells that had values, and were not left out as constant
    notes: list[str]
    series: xr.DataArray  # what was read: the given series, or its amounts if it is a running total


class _Window(NamedTuple):
    """The part of one chunk that holds some of the wanted cells."""

    sides: list[slice]
    columns: np.ndarray | slice  # where its cells go among those wanted
    inner: np.ndarray | slice  # where they lie in the flattened window

    @property
    def area(self) -> int:
        return math.prod(side.stop - side.start for side in self.sides)


def _windows(series: xr.DataArray, cells: np.ndarray) -> list[_Window]:
    """Return the smallest window round the cells in each chunk that has some."""
    data = series.data
    index = np.array(np.unravel_index(cells, data.shape[1:]))
    blocks = [
        np.searchsorted(np.cumsum(sizes), along, side="right")
        for sizes, along in zip(data.chunks[1:], index, strict=True)
    ]
    tile, windows = np.ravel_multi_index(blocks, data.numblocks[1:]), []
    for number in np.unique(tile):
        columns = np.flatnonzero(tile == number)
        own = index[:, columns]
        low, stop = own.min(axis=1), own.max(axis=1) + 1
        inner = np.ravel_multi_index(tuple(own - low[:, None]), tuple(stop - low))
        sides = list(map(slice, low.tolist(), stop.tolist()))
        windows.append(_Window(sides, _as_slice(columns), _as_slice(inner)))
    return windows


def _as_slice(index: np.ndarray) -> np.ndarray | slice:
    """Return an unbroken run of indices as a slice, which is faster, and any others as they are."""
    return index if (np.diff(index) != 1).any() else slice(index[0], index[-1] + 1)


def _read_windows(
    series: xr.DataArray, windows: list[_Window], count: int, steps: np.ndarray
) -> np.ndarray:
    """Return the (step, cell) values of the `count` cells that the windows hold."""
    values, chunk = np.empty((len(steps), count)), max(series.data.chunks[0])
    for window in windows:
        length = max(CHUNK_VALUES // (window.area * chunk), 1) * chunk
        cuts = np.flatnonzero(np.diff(steps // length)) + 1
        for first, stop in pairwise([0, *cuts, len(steps)]):
            block = read_window(series, (steps[first:stop], *window.sides))
            values[first:stop, window.columns] = block.reshape(-1, window.area)[:, window.inner]
    return values


def read_cells(series: xr.DataArray, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Values (step, cell) at rising time steps, reading only around the cells in each chunk."""
    return _read_windows(series, _windows(series, cells), len(cells), steps)


def read_sample(series: xr.DataArray, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Values (step, cell) at a few steps, read singly so that nothing between them is fetched."""
    chosen = steps[np.unique((np.linspace(0.07, 0.93, _SAMPLED_STEPS) * len(steps)).astype(int))]
    return np.vstack([read_cells(series, cells, step) for step in chosen[:, None]])


def extract(
    series: xr.DataArray,
    footprints: Footprints,
    slots: np.ndarray,
    size: int,
    method: str,
    times_of_year: np.ndarray | None = None,
) -> Extracted:
    """Regrid to the sites, and average the time steps that share a slot.

    `slots` gives each time step's place among `size`; steps outside that range are not read.
    Running totals, constant cells and dropouts show only at the end, so data that has them is read
    a second time.

    Given each time step's part of the year, from 0, a cell that comes and goes is averaged as an
    anomaly, so that a gap in a warm cell does not pass for cooling. That takes two more readings.
    """
    cells, slots = footprints.cells, slots_of_amounts(series, slots)
    weights, home = footprints.weights_on(cells), np.searchsorted(cells, footprints.home)
    wanted = (slots >= 0) & (slots < size)
    plausibility, suspects = Plausibility(series, cells), Suspects(series, len(cells))
    sums, totals = _Sums(weights, size), RunningTotals(series)
    for steps, block in batches(series, cells, np.flatnonzero(wanted), len(home)):
        plausibility.add(block, steps)
        suspects.add(block, steps)
        totals.add(block, steps)
        sums.add(block, slots[steps])
    plausibility.check_markers()
    notes = reading_notes(series)
    if (amounts := totals.amounts(notes)) is not None:
        return extract(amounts, footprints, slots, size, method, times_of_year)

    constant = suspects.constant_cells()
    mixed = (weights @ constant > 1e-9) & (weights @ (sums.seen & ~constant) > 1e-9)
    held = np.full(len(home), np.nan)
    sea = sums.seen & ~constant
    intermittent = times_of_year is not None and len(np.unique(suspects.count[sea])) > 1
    if mixed.any() or suspects.dropouts() or intermittent:
        weights = weights.tolil()
        for site in np.flatnonzero(mixed):
            own = weights[[site]].toarray()[0]
            held[site] = suspects.low[(own * constant).argmax()]
            # Interpolation does not reach into a site's own cell from the sea around it.
            inland = method == "bilinear" and constant[home[site]]
            weights[[site]] = own * (constant if inland else ~constant)
        wanted[list(suspects.dropouts())] = False
        sums, cycle = _Sums(weights.tocsr(), size), None
        if times_of_year is not None and intermittent:
            cycle = _cell_cycles(series, cells, np.flatnonzero(wanted), times_of_year)
            if suspects.count[sea].min() < 0.8 * suspects.count[sea].max():
                notes.append(
                    "Some cells lack much of the record, so each was averaged as a departure from "
                    "its own mean, which weakens a trend. If the values are anomalies already, say "
                    "so in the variable's long_name."
                )
        for steps, block in batches(series, cells, np.flatnonzero(wanted), len(home)):
            usual = None if cycle is None or times_of_year is None else cycle[times_of_year[steps]]
            sums.add(block, slots[steps], usual)
    values = np.divide(sums.total, sums.count, out=sums.total, where=sums.count > 0)
    values[sums.count == 0] = np.nan
    notes += suspects.notes()
    return Extracted(
        values, sums.sea_share, sums.seen[home], sums.count, held, cells[sea], notes, series
    )


def _cell_cycles(
    series: xr.DataArray, cells: np.ndarray, steps: np.ndarray, times_of_year: np.ndarray
) -> np.ndarray:
    """Return each cell's mean at each time of year, interpolated where it never has a value."""
    parts = np.arange(times_of_year.max() + 1)
    total, count = np.zeros((2, len(parts), len(cells)))
    for batch, block in batches(series, cells, steps):
        members = (times_of_year[batch] == parts[:, None]).astype(float)
        total += members @ np.nan_to_num(block)
        count += members @ np.isfinite(block)
    cycle = total / np.where(count, count, np.nan)
    for cell in np.flatnonzero(count.any(axis=0) & ~count.all(axis=0)):
        known = count[:, cell] > 0
        cycle[:, cell] = np.interp(parts, parts[known], cycle[known, cell], period=len(parts))
    return cycle


def batches(
    series: xr.DataArray, cells: np.ndarray, steps: np.ndarray, sites: int = 1
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rising time steps, a batch at a time, and their values (step, cell)."""
    length = max(_BATCH_VALUES // max(len(cells), sites), 1)
    length, windows = min(length, 50 * max(series.data.chunks[0])), _windows(series, cells)
    with progress("Reading", len(steps), show=series.size > _SLOW_VALUES) as advance:
        for start in range(0, len(steps), length):
            batch = steps[start : start + length]
            yield batch, _read_windows(series, windows, len(cells), batch)
            advance(len(batch))


class _Sums:
    """The sums by slot of each site's weighted mean over the cells that have a value."""

    def __init__(self, weights: sparse.csr_array, size: int) -> None:
        sites, cells = weights.shape
        self.weights = weights.T
        self.total, self.count = np.zeros((size, sites)), np.zeros((size, sites), np.int32)
        self.sea_share, self.seen = np.zeros(sites), np.zeros(cells, bool)

    def _means(self, block: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share = present @ self.weights
        return (np.where(present, block, 0) @ self.weights) / np.where(share > 0, share, 1), share

    def add(self, block: np.ndarray, slots: np.ndarray, usual: np.ndarray | None = None) -> None:
        """Take in (step, cell) values. With their `usual` values, average anomalies from those."""
        present = np.isfinite(block)
        means, share = self._means(block if usual is None else block - usual, present)
        if usual is not None:
            means += np.where(share > 0, self._means(usual, np.isfinite(usual))[0], 0)
        # An index that repeats is added to only once, so steps that share a slot take turns.
        turn = np.arange(len(slots)) - np.searchsorted(slots, slots)
        for rows in (turn == number for number in range(turn.max() + 1)):
            self.total[slots[rows]] += means[rows]
            self.count[slots[rows]] += share[rows] > 0
        self.sea_share = np.maximum(self.sea_share, share.max(axis=0))
        self.seen |= present.any(axis=0)
