"""Reading the sites' values from a lazy series, a bounded batch at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sstnet.console import progress
from sstnet.cube.placement import Placement
from sstnet.cube.plausibility import Plausibility
from sstnet.sources.files.mosaic import CHUNK_VALUES
from sstnet.sources.files.overlay import read_window

_BATCH_VALUES = 2**21
_SLOW_VALUES = 10**8  # a series this large takes long enough to deserve a progress bar


class Extracted(NamedTuple):
    """What one pass over the data gives."""

    values: np.ndarray  # (slot, site): the mean of the steps in each slot, NaN without any
    sea_share: np.ndarray  # (site,): the largest share of its weights that ever had values
    home_is_sea: np.ndarray  # (site,): whether the cell that it lies in ever had a value
    steps: np.ndarray  # (slot, site): how many time steps each mean is made of
    zero_share: np.ndarray  # (site,): the share of its weights on cells that always held 0


def read_cells(series: xr.DataArray, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Values (step, cell) at rising time steps, reading only around the cells in each chunk."""
    data = series.data
    index = np.unravel_index(cells, data.shape[1:])
    blocks = [
        np.searchsorted(np.cumsum(sizes), along, side="right")
        for sizes, along in zip(data.chunks[1:], index, strict=True)
    ]
    block = np.ravel_multi_index(blocks, data.numblocks[1:])
    values = np.empty((len(steps), len(cells)))
    for number in np.unique(block):
        group = np.flatnonzero(block == number)
        window = [slice(int(along[group].min()), int(along[group].max()) + 1) for along in index]
        inner: Any = (slice(None), *(along[group] - along[group].min() for along in index))
        area = math.prod(side.stop - side.start for side in window)
        chunk = max(data.chunks[0])
        length = max(CHUNK_VALUES // (area * chunk), 1) * chunk
        for rows in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps // length)) + 1):
            values[np.ix_(rows, group)] = read_window(series, (steps[rows], *window))[inner]
    return values


def extract(series: xr.DataArray, placement: Placement, slots: np.ndarray, size: int) -> Extracted:
    """Regrid to the sites, and average the time steps that share a slot.

    `slots` gives each time step's place among `size`; steps outside that range are not read.
    """
    cells = np.union1d(placement.weights.indices, placement.home)
    weights, home = placement.weights[:, cells].T, np.searchsorted(cells, placement.home)
    total, count = np.zeros((2, size, len(home)))
    sea_share = np.zeros(len(home))
    seen, nonzero = np.zeros((2, len(cells)), bool)
    plausibility = Plausibility(series)
    wanted = (slots >= 0) & (slots < size)
    first, last = np.flatnonzero(wanted)[[0, -1]].tolist()
    length = max(_BATCH_VALUES // max(len(cells), len(home)), 1)
    length = min(length, 50 * max(series.data.chunks[0]))
    with progress("Reading", last + 1 - first, show=series.size > _SLOW_VALUES) as advance:
        for start in range(first, last + 1, length):
            span = slice(start, min(start + length, last + 1))
            block = read_cells(series, cells, np.arange(span.start, span.stop))
            plausibility.add(block, start)
            present = np.isfinite(block) & wanted[span, None]
            share = present @ weights
            means = (np.where(present, block, 0) @ weights) / np.where(share > 0, share, 1)
            np.add.at(total, slots[span][wanted[span]], means[wanted[span]])
            np.add.at(count, slots[span][wanted[span]], share[wanted[span]] > 0)
            sea_share = np.maximum(sea_share, share.max(axis=0))
            seen |= present.any(axis=0)
            nonzero |= (present & (block != 0)).any(axis=0)
            advance(span.stop - span.start)
    plausibility.check_markers()
    values = total / np.where(count > 0, count, np.nan)
    return Extracted(values, sea_share, seen[home], count, (seen & ~nonzero) @ weights)
