"""Which cells of a grid make up a site's value, and with what weights.

Cells are numbered row by row. Weights need not sum to 1, for they are normalised over the cells
that have a value.
"""

import math
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from sstnet.geo import eastward, unit_vectors, wrap
from sstnet.settings.degrees import position_name
from sstnet.settings.places import Box

Weights = tuple[np.ndarray, np.ndarray]  # cell numbers, and the weight of each

_LONE_CELL_DEGREES = 0.5
_SLACK = 1e-6


class _Axis:
    """Rising cell centres, with edges midway between them."""

    def __init__(self, centres: np.ndarray, lone_width: float, circular: bool) -> None:
        gaps = np.diff(centres)
        self.spacing = float(np.median(gaps)) if gaps.size else lone_width
        self.cells = np.arange(len(centres))
        self.circular = circular
        if circular and gaps.size and centres[0] + 360 - centres[-1] < 1.5 * self.spacing:
            centres = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
            self.cells = np.concatenate([self.cells[-1:], self.cells, self.cells[:1]])
            gaps = np.diff(centres)
        self.centres = centres
        # A gap much wider than its neighbours is a hole between two parts of a grid. The cells
        # beside it keep their usual width, so that a site in the hole counts as outside the grid.
        inner = np.where(gaps > 2.5 * _narrower_neighbour(gaps), _narrower_neighbour(gaps), gaps)
        ends = inner[[0, -1]] if gaps.size else np.array([lone_width, lone_width])
        self.low = centres - np.concatenate([ends[:1], inner]) / 2
        self.high = centres + np.concatenate([inner, ends[1:]]) / 2

    def widths(self) -> np.ndarray:
        """Each cell's width in degrees."""
        return (self.high - self.low)[np.unique(self.cells, return_index=True)[1]]

    def _local(self, value: np.ndarray | float) -> np.ndarray:
        middle = (self.centres[0] + self.centres[-1]) / 2
        return middle + wrap(np.subtract(value, middle)) if self.circular else np.asarray(value)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The cell that holds each value, or -1. A tie goes north, or east."""
        values = self._local(values)
        index = np.maximum(np.searchsorted(self.low, values + _SLACK, side="right") - 1, 0)
        inside = (values >= self.low[index] - _SLACK) & (values <= self.high[index] + _SLACK)
        return np.where(inside, self.cells[index], -1)

    def linear(self, value: float) -> Weights:
        """The two cells around a value; in the outer half of an edge cell, that cell alone."""
        local = float(self._local(value))
        after = int(np.searchsorted(self.centres, local))
        if after in (0, len(self.centres)) or self.low[after] > self.high[after - 1] + _SLACK:
            return self.nearest(np.array([value])), np.ones(1)
        share = (local - self.centres[after - 1]) / (self.centres[after] - self.centres[after - 1])
        return self.cells[[after - 1, after]], np.array([1 - share, share])

    def overlap(self, value: float, width: float) -> Weights:
        """Return the cells that meet an interval centred on `value`, weighted by shared area."""
        if self.circular:
            cells, first = np.unique(self.cells, return_index=True)
            shift = value + wrap(self.centres[first] - value) - self.centres[first]
            low, high = self.low[first] + shift, self.high[first] + shift
        else:
            cells, low, high = self.cells, self.low.clip(-90), self.high.clip(None, 90)
        low, high = np.maximum(low, value - width / 2), np.minimum(high, value + width / 2)
        size = high - low if self.circular else np.sin(np.radians(high)) - np.sin(np.radians(low))
        touched = high - low > _SLACK
        return cells[touched], size[touched]


def _narrower_neighbour(gaps: np.ndarray) -> np.ndarray:
    padded = np.concatenate([[np.inf], gaps, [np.inf]])
    return np.minimum(padded[:-2], padded[2:])


class PlainGrid:
    """A grid with one rising axis of latitudes and one of longitudes."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        gaps = np.concatenate([np.diff(lat), np.diff(lon)])
        lone = min(float(gaps.min()), 5.0) if gaps.size else _LONE_CELL_DEGREES
        self.lat, self.lon = lat, lon
        self.rows, self.columns = _Axis(lat, lone, False), _Axis(lon, lone, True)
        self.spacing = max(self.rows.spacing, self.columns.spacing)

    def extent(self) -> str:
        """The corner cells, for a message."""
        corners = (position_name(self.lat[end], self.lon[end]) for end in (0, -1))
        return " to ".join(dict.fromkeys(corners))

    def position(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latitudes and longitudes of cells."""
        rows, columns = np.divmod(cells, len(self.lon))
        return self.lat[rows], wrap(self.lon[columns])

    def nearest(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The cell that holds each position, or -1 outside the grid."""
        rows, columns = self.rows.nearest(lat), self.columns.nearest(lon)
        return np.where((rows < 0) | (columns < 0), -1, rows * len(self.lon) + columns)

    def lines(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The rows, from the north, and the columns, from the west, of the cells in a box."""
        rows = np.flatnonzero(box.holds(self.lat, box.west))[::-1]
        columns = np.flatnonzero(box.holds(box.south, self.lon))
        return rows, columns[np.argsort((self.lon[columns] - box.west + 0.001) % 360)]

    def count(self, box: Box) -> int:
        """How many cells have their centres in a box."""
        return math.prod(map(len, self.lines(box)))

    def inside(self, box: Box) -> Weights:
        """The cells whose centres are in a box, row by row from the north-west, and their areas."""
        rows, columns = self.lines(box)
        heights = np.radians(self.rows.widths()[rows]) * np.cos(np.radians(self.lat[rows]))
        return self._product((rows, heights), (columns, np.radians(self.columns.widths()[columns])))

    def bilinear(self, lat: float, lon: float) -> Weights:
        """Weights that interpolate between the four cells around a position."""
        return self._product(self.rows.linear(lat), self.columns.linear(lon))

    def mean(self, lat: float, lon: float, width: float) -> Weights:
        """The area that each cell shares with a square of `width` degrees around a position."""
        return self._product(self.rows.overlap(lat, width), self.columns.overlap(lon, width))

    def _product(self, rows: Weights, columns: Weights) -> Weights:
        cells = np.add.outer(rows[0] * len(self.lon), columns[0])
        return cells.ravel(), np.outer(rows[1], columns[1]).ravel()


class CurvilinearGrid:
    """A grid whose latitudes and longitudes both vary along both axes, as in ocean models."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        self.shape = lat.shape
        lat, lon = np.where(_placeholders(lat, lon), np.nan, [lat, lon])
        self.lat, self.lon = lat.ravel(), lon.ravel()
        points = unit_vectors(lat, lon)
        self.points = points.reshape(-1, 3)
        self.known = np.flatnonzero(np.isfinite(self.lat + self.lon))
        self.tree = KDTree(self.points[self.known])
        self.sides = [_side(points, axis).reshape(-1, 3) for axis in (0, 1)]
        self.diagonal = np.hypot(*(np.linalg.norm(side, axis=1) for side in self.sides))
        self.spacing = float(np.degrees(np.nanmedian(self.diagonal)) / np.sqrt(2))

    @cached_property
    def area(self) -> np.ndarray:
        """Each cell's area on the unit sphere, from the distances to its neighbours."""
        return np.linalg.norm(np.cross(self.sides[0], self.sides[1]), axis=1)

    def extent(self) -> str:
        """The range of latitudes and longitudes, for a message."""
        corners = ((end(self.lat), end(self.lon)) for end in (np.nanmin, np.nanmax))
        return " to ".join(position_name(*corner) for corner in corners)

    def position(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latitudes and longitudes of cells."""
        return self.lat[cells], self.lon[cells]

    def nearest(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The cell nearest to each position, or -1 where that is beyond the cell's corners."""
        distance, index = self.tree.query(unit_vectors(lat, lon))
        cells = self.known[index]
        return np.where(distance > 0.6 * self.diagonal[cells], -1, cells)

    def count(self, box: Box) -> int:
        """How many cells have their centres in a box."""
        return int(box.holds(self.lat, self.lon).sum())

    def inside(self, box: Box) -> Weights:
        """The cells whose centres are in a box, and their areas."""
        cells = np.flatnonzero(box.holds(self.lat, self.lon))
        return cells, np.nan_to_num(self.area[cells])

    def bilinear(self, lat: float, lon: float) -> Weights:
        """Weights that interpolate in the quadrilateral of cell centres around a position."""
        nearest = self.nearest(np.array([lat]), np.array([lon]))
        row, column = divmod(int(nearest[0]), self.shape[1])
        for top in range(max(row - 1, 0), min(row + 1, self.shape[0] - 1)):
            for left in (column - 1, column):
                columns = np.array([left, left + 1]) % self.shape[1]
                cells = np.add.outer(np.array([top, top + 1]) * self.shape[1], columns).ravel()
                reach = np.linalg.norm(self.points[cells] - self.points[nearest], axis=1).max()
                # The first and last columns of a regional grid are far apart, and form no cell.
                if not reach < 2 * self.diagonal[nearest[0]]:
                    continue
                offsets = np.stack([self.lat[cells] - lat, wrap(self.lon[cells] - lon)])
                if (weights := _quadrilateral_weights(offsets)) is not None:
                    return cells, weights
        return nearest, np.ones(1)

    def mean(self, lat: float, lon: float, width: float) -> Weights:
        """The areas of the cells whose centres are in a square of `width` degrees."""
        band = np.flatnonzero(np.abs(self.lat - lat + _SLACK) < width / 2)
        cells = band[np.abs(wrap(self.lon[band] - lon) + _SLACK) < width / 2]
        if not cells.size:
            return self.nearest(np.array([lat]), np.array([lon])), np.ones(1)
        # Ocean models repeat columns at their seam, and those cells must not count twice.
        _, first = np.unique(np.stack(self.position(cells)), axis=1, return_index=True)
        return cells[first], np.nan_to_num(self.area[cells[first]])


def _steps(points: np.ndarray, axis: int) -> np.ndarray:
    """The vectors from the cell before and to the cell after, shape (2, y, x, 3); NaN if none."""
    steps = np.diff(points, axis=axis, prepend=np.nan, append=np.nan)
    return np.stack([np.delete(steps, end, axis) for end in (-1, 0)])


def _placeholders(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Mark the cells with a dummy position, which some models give to all uncomputed land.

    A position is a dummy if over four cells share it, since a model's seams repeat a real one at
    most four times. A cell that really lies there is recognised by having a close neighbour.
    """
    _, index, counts = np.unique(lat + 1j * lon, return_inverse=True, return_counts=True)
    shared = (counts[index].reshape(lat.shape) > 4) & (np.abs(lat) < 89.99)
    if shared.all() or not shared.any():
        return np.zeros_like(shared)
    points = unit_vectors(lat, lon)
    lengths = np.concatenate([np.linalg.norm(_steps(points, axis), axis=-1) for axis in (0, 1)])
    close = (lengths > 0) & (lengths < 2 * np.median(lengths[lengths > 0]))
    return shared & ~close.any(axis=0)


def _side(points: np.ndarray, axis: int) -> np.ndarray:
    """Return the vector across each cell along one axis of the grid.

    It is the mean of the vectors between the cell and its two neighbours, or the shorter one if the
    other is absent or at least three times as long. A cell with no neighbour copies the nearest
    cell that has one.
    """
    steps = _steps(points, axis)
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    lengths = np.where(lengths > 0, lengths, np.inf)
    shorter = np.where(lengths[0] <= lengths[1], *steps)
    sides = np.where(lengths.max(axis=0) < 3 * lengths.min(axis=0), steps.mean(axis=0), shorter)
    alone = np.isinf(lengths.min(axis=0)[..., 0])
    if alone.all():
        return np.zeros_like(points)
    if alone.any():
        nearest = distance_transform_edt(alone, return_distances=False, return_indices=True)
        sides = sides[tuple(nearest)]
    return sides


def _quadrilateral_weights(corners: np.ndarray) -> np.ndarray | None:
    """Bilinear weights of the origin among corners (2, 4), by Newton's method; None if outside."""
    down = across = 0.5
    for _ in range(12):
        weights = np.outer([1 - down, down], [1 - across, across]).ravel()
        slopes = [np.outer([-1, 1], [1 - across, across]), np.outer([1 - down, down], [-1, 1])]
        jacobian = corners @ np.reshape(slopes, (2, 4)).T
        down, across = np.array([down, across]) - np.linalg.pinv(jacobian) @ corners @ weights
    inside = weights.min() > -_SLACK and np.abs(corners @ weights).max() < _SLACK
    return weights.clip(0) if inside else None


Grid = PlainGrid | CurvilinearGrid


def grid_of(series: xr.DataArray) -> Grid:
    """The grid of a series that is not stations."""
    lat, lon = series["lat"].values, series["lon"].values
    return PlainGrid(lat, lon) if lat.ndim == 1 else CurvilinearGrid(lat, lon)


def whole_box(grid: Grid) -> Box:
    """A box around all the cells of a grid."""
    west, east = eastward(grid.lon[np.isfinite(grid.lon)])[[0, -1]]
    if east - west >= 360 - 1e-3:
        west, east = -180, 180
    else:
        west, east = wrap([west, east]).tolist()
    return Box(south=np.nanmin(grid.lat), north=np.nanmax(grid.lat), west=west, east=east)
