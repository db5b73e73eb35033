"""Which cells and days the cache lacks, and the blocks that would supply them."""

import datetime
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sstnet.sources.download.blocks import DAY, Area, Block, Grid

BOX_MARGIN = 2  # cells around the sites
_LARGEST_REPLY = 2**26  # values, so that a reply can be checked in memory
_CELLS_A_REQUEST = 5000  # to save so many cells, 7 MB a year of daily values, is worth a request


@dataclass(frozen=True, eq=False)
class Gap:
    """The cells, as a (row, column) mask, that are lacking from one day to another."""

    cells: np.ndarray
    first: datetime.date
    last: datetime.date


def mask_of(grid: Grid, areas: Iterable[Area]) -> np.ndarray:
    """The (row, column) mask of the cells in any of the areas."""
    cells = np.zeros(grid.shape, bool)
    for area in set(areas):
        cells[area.cells] = True
    return cells


def find_gaps(grid: Grid, needed: Gap, held: Iterable[Block]) -> list[Gap]:
    """Return the needed cells and days that the `held` blocks do not cover, in order of time."""
    held = [block for block in held if overlaps(block, needed)]
    edges = {day for block in held for day in (block.first, block.last + DAY)}
    inner = {day for day in edges if needed.first < day <= needed.last}
    lacking: dict[frozenset[Area], np.ndarray | None] = {}
    gaps = []
    for first, after in pairwise(sorted({needed.first, needed.last + DAY} | inner)):
        areas = frozenset(block.area for block in held if block.first <= first <= block.last)
        if areas not in lacking:
            left = needed.cells & ~mask_of(grid, areas)
            lacking[areas] = left if left.any() else None
        if (cells := lacking[areas]) is not None:
            gaps.append(Gap(cells, first, after - DAY))
    return gaps


def overlaps(block: Block, gap: Gap) -> bool:
    in_time = block.first <= gap.last and gap.first <= block.last
    return in_time and bool(gap.cells[block.area.cells].any())


def point_blocks(grid: Grid, gaps: list[Gap]) -> list[Block]:
    """One block for each cell and each unbroken run of days."""
    return _runs(
        gaps, lambda cells: [Area(grid, r, 1, c, 1) for r, c in np.argwhere(cells).tolist()]
    )


def strips(grid: Grid, cells: np.ndarray) -> list[Area]:
    """One area around the cells of each band of neighbouring rows."""
    rows = np.flatnonzero(cells.any(axis=1))
    areas = []
    for band in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        inside = np.zeros_like(cells)
        inside[band] = cells[band]
        areas.append(grid.enclosing(inside))
    return areas


def strip_blocks(grid: Grid, gaps: list[Gap]) -> list[Block]:
    """One block for each band of latitude and calendar year, earliest first."""
    blocks = [year for run in _runs(gaps, lambda c: strips(grid, c)) for year in run.years()]
    return sorted(blocks, key=lambda block: block.first)


def boxes(grid: Grid, cells: np.ndarray, apart: bool) -> list[Area]:
    """Return one area around a mask or, with `apart`, one around each distant group of cells.

    The mask is cut at its widest empty band, again and again, where that saves enough cells.
    """
    area = grid.enclosing(cells)
    whole = [area.padded(BOX_MARGIN)]
    if not apart or area.size <= _CELLS_A_REQUEST:
        return whole
    rows, columns = (np.flatnonzero(cells[area.cells].any(axis=axis)) for axis in (1, 0))
    north, east = (np.diff(used, append=used[-1] + 1) - 1 for used in (rows, columns))
    if not (north.any() or east.any()):
        return whole
    if north.max() * area.columns > east.max() * area.rows:
        side = area.part(0, int(rows[north.argmax()]), 0, area.columns - 1)
    else:
        side = area.part(0, area.rows - 1, 0, int(columns[east.argmax()]))
    near = mask_of(grid, [side])
    parts = boxes(grid, cells & near, apart) + boxes(grid, cells & ~near, apart)
    return min(whole, parts, key=lambda areas: sum(x.size + _CELLS_A_REQUEST for x in areas))


def month_blocks(grid: Grid, gaps: list[Gap], apart: bool) -> list[Block]:
    """One block for each of the `boxes` and each unbroken run of months."""
    return _runs(gaps, lambda cells: boxes(grid, cells, apart))


def box_blocks(grid: Grid, gaps: list[Gap], apart: bool = False) -> list[Block]:
    """The `boxes` around all that is lacking in each unbroken part of a calendar year."""
    joined: list[Gap] = []
    for gap in gaps:
        for year in Block(grid.everywhere, gap.first, gap.last).years():
            part = Gap(gap.cells, year.first, year.last)
            if joined and joined[-1].last + DAY == part.first != part.first.replace(month=1, day=1):
                before = joined.pop()
                part = Gap(before.cells | part.cells, before.first, part.last)
            joined.append(part)
    return [Block(area, g.first, g.last) for g in joined for area in boxes(grid, g.cells, apart)]


def within_size(blocks: Iterable[Block], steps_a_day: int = 1) -> list[Block]:
    """The blocks, halved until each reply is small enough to hold in memory."""
    parts = []
    for block in blocks:
        large = block.steps > 1 and block.steps * block.area.size * steps_a_day > _LARGEST_REPLY
        parts += within_size(block.halves(), steps_a_day) if large else [block]
    return parts


def _runs(gaps: list[Gap], areas_of: Callable[[np.ndarray], list[Area]]) -> list[Block]:
    """Return a block for each area that `areas_of` finds in a gap, merging consecutive gaps."""
    runs: dict[Area, list[Block]] = defaultdict(list)
    for gap in gaps:
        for area in areas_of(gap.cells):
            follows = runs[area] and runs[area][-1].last + DAY == gap.first
            runs[area].append(
                Block(area, runs[area].pop().first if follows else gap.first, gap.last)
            )
    return [block for blocks in runs.values() for block in blocks]
