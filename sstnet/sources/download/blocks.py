"""Rectangles of cells on a product's global grid, and blocks of them over time."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sstnet.settings.degrees import position_name

DAY = datetime.timedelta(days=1)
# A site within this fraction of a cell of the border between two cells gets both.
_TIE = 2e-3


@dataclass(frozen=True)
class Grid:
    """A global grid. Row 0 lies `offset` degrees from the South Pole, and column 0 that far east
    of Greenwich. Its time steps are days or, if `monthly`, calendar months."""

    step: float
    offset: float = 0.0
    monthly: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return round((180 - 2 * self.offset) / self.step) + 1, round(360 / self.step)

    @property
    def everywhere(self) -> "Area":
        rows, columns = self.shape
        return Area(self, 0, rows, columns // 2, columns)

    def area(self, south: int, north: int, west: int, east: int) -> "Area":
        """The cells between two rows and two columns, cut at the poles and wrapped."""
        rows, columns = self.shape
        south, north = (min(max(row, 0), rows - 1) for row in (south, north))
        if east - west + 1 >= columns:
            return replace(self.everywhere, row=south, rows=north - south + 1)
        return Area(self, south, north - south + 1, west % columns, east - west + 1)

    def under(self, lat: float, lon: float, method: str, size: float) -> "Area":
        """Return the cells from which `method` computes a site's value.

        `size` is the width in degrees of the square that "mean" averages over.
        """
        reach = {
            "nearest": 0.5 + _TIE,
            "bilinear": 1 - 1e-9,
            "mean": (size / self.step + 1) / 2 - 1e-9,
        }[method]
        row, column = (lat + 90 - self.offset) / self.step, (lon - self.offset) / self.step
        south, west = math.ceil(row - reach), math.ceil(column - reach)
        return self.area(south, math.floor(row + reach), west, math.floor(column + reach))

    def enclosing(self, cells: np.ndarray) -> "Area":
        """Return the smallest area that holds a (row, column) mask, wrapping if shorter."""
        rows, columns = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
        strides = np.diff(columns, append=columns[0] + self.shape[1])
        widest = int(strides.argmax())
        west = int(columns[(widest + 1) % len(columns)])
        east = west + self.shape[1] - int(strides[widest])
        return self.area(int(rows[0]), int(rows[-1]), west, east)


@dataclass(frozen=True)
class Area:
    """A rectangle running north from `row` and east from `column`, across the seam if need be."""

    grid: Grid
    row: int
    rows: int
    column: int
    columns: int

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def lat(self) -> np.ndarray:
        """Ascending latitudes of the cell centres."""
        return (self.row + np.arange(self.rows)) * self.grid.step + self.grid.offset - 90

    @property
    def lon(self) -> np.ndarray:
        """Ascending longitudes, which start in [-180, 180) and may run past 180."""
        west = (self.column * self.grid.step + self.grid.offset + 180) % 360 - 180
        return west + np.arange(self.columns) * self.grid.step

    @property
    def cells(self) -> tuple[slice, np.ndarray]:
        """An index into a (row, column) array of the whole grid."""
        columns = (self.column + np.arange(self.columns)) % self.grid.shape[1]
        return slice(self.row, self.row + self.rows), columns

    def padded(self, cells: int) -> "Area":
        north, east = self.row + self.rows - 1, self.column + self.columns - 1
        return self.grid.area(self.row - cells, north + cells, self.column - cells, east + cells)

    def part(self, south: int, north: int, west: int, east: int) -> "Area":
        """The cells between two rows and two columns, counted from this area's south-west cell."""
        column = (self.column + west) % self.grid.shape[1]
        return Area(self.grid, self.row + south, north - south + 1, column, east - west + 1)

    def contains(self, other: "Area") -> bool:
        rows = self.row <= other.row and other.row + other.rows <= self.row + self.rows
        return rows and bool(np.isin(other.cells[1], self.cells[1]).all())

    def cut_at(self, column: int) -> list["Area"]:
        """Split the area just west of `column`, if it has cells on both sides of that line."""
        before = (column - self.column) % self.grid.shape[1]
        if not 0 < before < self.columns:
            return [self]
        rest = replace(self, column=column, columns=self.columns - before)
        return [replace(self, columns=before), rest]

    def __str__(self) -> str:
        corners = (position_name(self.lat[end], self.lon[end]) for end in (0, -1))
        return " to ".join(dict.fromkeys(corners))


@dataclass(frozen=True)
class Block:
    """An area from one day to another, both included: one request, or one piece of the cache.

    On a monthly grid it holds whole months.
    """

    area: Area
    first: datetime.date
    last: datetime.date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def start(self) -> int:
        """The number of the first time step, on a scale that all blocks of the grid share."""
        return self._number(self.first)

    @property
    def steps(self) -> int:
        return self._number(self.last) - self.start + 1

    def _number(self, day: datetime.date) -> int:
        return 12 * day.year + day.month if self.area.grid.monthly else day.toordinal()

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.steps, self.area.rows, self.area.columns

    @property
    def dates(self) -> np.ndarray:
        """The first day of each time step."""
        first = np.datetime64(self.first).astype("M8[M]" if self.area.grid.monthly else "M8[D]")
        return (first + np.arange(self.steps)).astype("M8[D]")

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The coordinates of a (time, lat, lon) array of the block's values."""
        return {"time": self.dates.astype("M8[ns]"), "lat": self.area.lat, "lon": self.area.lon}

    @property
    def in_one_month(self) -> bool:
        return self.last.replace(day=1) <= self.first

    def between(self, first: datetime.date, last: datetime.date) -> "Block":
        return Block(self.area, first, last)

    def years(self) -> Iterator["Block"]:
        """The parts that lie in each calendar year."""
        for year in range(self.first.year, self.last.year + 1):
            yield self.between(
                max(self.first, datetime.date(year, 1, 1)),
                min(self.last, datetime.date(year, 12, 31)),
            )

    def months(self) -> Iterator["Block"]:
        """The parts that lie in each calendar month."""
        first = self.first
        while first <= self.last:
            yield self.between(first, min(month_end(first), self.last))
            first = month_end(first) + DAY

    def halves(self) -> list["Block"]:
        """Two blocks of about half the days, cut between months where there are several.

        Monthly means are cut between years, because a request is a list of years times months.
        """
        cut = self.first + DAY * (self.days // 2)
        if self.area.grid.monthly and self.first.year < self.last.year:
            cut = datetime.date((self.first.year + self.last.year + 1) // 2, 1, 1)
        elif not self.in_one_month:
            cut = max((cut + 15 * DAY).replace(day=1), month_end(self.first) + DAY)
            cut = min(cut, self.last.replace(day=1))
        return [self.between(self.first, cut - DAY), self.between(cut, self.last)]

    def __str__(self) -> str:
        return f"{self.area}, {self.first} to {self.last}"


def month_end(day: datetime.date) -> datetime.date:
    return (day.replace(day=1) + 31 * DAY).replace(day=1) - DAY
