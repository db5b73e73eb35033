"""Requests for OISST: boxes, strips, or strides that skip the cells between evenly spaced sites."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from sstnet.sources.download.blocks import DAY, Area, Block, Grid
from sstnet.sources.download.plan import Gap, box_blocks, strip_blocks, within_size

# Users report that a server reads a year of daily files in 6 s for a small box, and in 51 s for
# the globe. The speed of transfer is a guess.
_SECONDS_A_YEAR, _MORE_FOR_THE_GLOBE = 6, 45
_BYTES_A_SECOND = 1e6
_SECONDS_A_PIECE = 0.02  # to store one in the cache
_STRIDED_YEARS = 4  # in one request, which then takes well under a gateway's usual minute
_LARGEST_STRIDED = 2**24  # values

Span = tuple[int, int, int]  # the first index, the last, and the stride


@dataclass(frozen=True)
class Query:
    """One request: every so many rows and columns of a block, from its south-west corner."""

    block: Block
    row_stride: int = 1
    column_stride: int = 1

    @property
    def parts(self) -> list[Block]:
        """The unbroken blocks in the reply, each of which becomes a piece of the cache."""
        area = self.block.area
        rows = _unbroken(area.row, area.rows, self.row_stride)
        columns = _unbroken(area.column, area.columns, self.column_stride)
        return [
            replace(self.block, area=Area(area.grid, *row, column % area.grid.shape[1], count))
            for row, (column, count) in itertools.product(rows, columns)
        ]

    @property
    def size(self) -> int:
        """The bytes of values in the reply."""
        return 4 * self.block.days * sum(part.area.size for part in self.parts)

    @property
    def seconds(self) -> float:
        """A rough time. A server opens a file for each day, however few cells it then reads."""
        area = self.block.area
        a_year = _SECONDS_A_YEAR + _MORE_FOR_THE_GLOBE * area.size / area.grid.everywhere.size
        reading = a_year * max(self.block.days / 365, 1)
        return reading + self.size / _BYTES_A_SECOND + len(self.parts) * _SECONDS_A_PIECE


def _unbroken(start: int, count: int, stride: int) -> list[tuple[int, int]]:
    """Return (start, count) for each run of consecutive indices that a stride selects."""
    if stride == 1:
        return [(start, count)]
    return [(index, 1) for index in range(start, start + count, stride)]


def choose_queries(
    grid: Grid,
    gaps: list[Gap],
    route: str,
    seam: int,
    strides: bool,
    apart: bool = False,
    by_month: bool = False,
) -> tuple[str, list[Query]]:
    """The quicker route and its requests, none of which crosses the server's `seam` column.

    With `apart`, distant groups of cells may have a box each. With `by_month`, no box or strip
    spans more than a calendar month.
    """

    def plain(blocks: list[Block]) -> list[Query]:
        cut = [replace(b, area=part) for b in blocks for part in b.area.cut_at(seam)]
        if by_month:
            cut = sorted((part for b in cut for part in b.months()), key=lambda b: b.first)
        return [Query(block) for block in within_size(cut)]

    boxes, strips = plain(box_blocks(grid, gaps, apart)), plain(strip_blocks(grid, gaps))
    # Only a box gives maps a background, so it is kept wherever it is as quick as strips.
    if route == "boxes" or (route == "auto" and _seconds(boxes) <= _seconds(strips) + 1):
        return "boxes", boxes
    strided = _strided(grid, gaps, seam) if strides else []
    return "points", min(strips, strided or strips, key=_seconds)


def _seconds(queries: list[Query]) -> float:
    return sum(query.seconds for query in queries)


def _strided(grid: Grid, gaps: list[Gap], seam: int) -> list[Query]:
    """Strided requests for all the gaps, earliest first, or none if strides do not suit them."""
    queries = []
    for gap in _joined(gaps):
        for side in grid.enclosing(gap.cells).cut_at(seam):
            cells = gap.cells[side.cells]
            rows, columns = (np.flatnonzero(cells.any(axis=axis)) for axis in (1, 0))
            covers = [
                [_query(side, gap, *spans) for spans in itertools.product(*both)]
                for both in itertools.product(_covers(rows), _covers(columns))
            ]
            queries += [part for q in min(covers, key=_seconds) for part in _by_years(q)]
    if all(query.row_stride == query.column_stride == 1 for query in queries):
        return []
    if max(query.size for query in queries) > 4 * _LARGEST_STRIDED:
        return []
    return sorted(queries, key=lambda query: query.block.first)


def _joined(gaps: list[Gap]) -> list[Gap]:
    """Merge consecutive gaps that lack the same cells."""
    joined = gaps[:1]
    for gap in gaps[1:]:
        if joined[-1].last + DAY == gap.first and np.array_equal(joined[-1].cells, gap.cells):
            joined[-1] = replace(joined[-1], last=gap.last)
        else:
            joined.append(gap)
    return joined


def _covers(indices: np.ndarray) -> list[list[Span]]:
    """List the ways to cover sorted indices with spans.

    One unbroken span always does. If the indices recur at a fixed stride, with one or two offsets,
    so does a strided span for each offset.
    """
    covers = [[(int(indices[0]), int(indices[-1]), 1)]]
    starts = indices[np.diff(indices, prepend=-2) > 1]
    if (stride := int(np.gcd.reduce(starts - starts[0]))) > 1:
        groups = [indices[indices % stride == offset] for offset in np.unique(indices % stride)]
        if len(groups) <= 2:  # a site's own cell, or the two that it lies between
            covers.append([(int(group[0]), int(group[-1]), stride) for group in groups])
    return covers


def _query(side: Area, gap: Gap, rows: Span, columns: Span) -> Query:
    area = side.part(*rows[:2], *columns[:2])
    return Query(Block(area, gap.first, gap.last), rows[2], columns[2])


def _by_years(query: Query) -> list[Query]:
    years = list(query.block.years())
    runs = (years[at : at + _STRIDED_YEARS] for at in range(0, len(years), _STRIDED_YEARS))
    return [replace(query, block=query.block.between(run[0].first, run[-1].last)) for run in runs]
