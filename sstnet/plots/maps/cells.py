"""The cells of sites that stand on a grid of latitude and longitude."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from sstnet.geo import eastward, on_globe, wrap
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.land import coastal_gaps, on_land

_SLACK = 0.1  # of a step, which admits Gaussian grids and rounded positions
_FILLED = 0.5  # the least share of sites with a neighbour in the next column, and in the next row
_POINTS_A_SIDE = 4
_VISIBLE_STEP = 0.9  # degrees; gaps of smaller cells hardly show
_INLAND = 0.05  # the share of cells wholly on land above which the data are not of the sea


@dataclass(frozen=True)
class Cells:
    """Sites' positions and the grid's steps, in degrees."""

    lon: np.ndarray
    lat: np.ndarray
    across: float
    up: float

    @classmethod
    def of(cls, lon: np.ndarray, lat: np.ndarray) -> "Cells | None":
        """Infer the sites' grid. Return None if they are scattered, or leave it mostly empty."""
        across, up = _step(eastward(lon)), _step(np.unique(lat.round(9)))
        if across is None or up is None:
            return None
        cells = cls(lon, lat, across, up)
        if len(np.unique(cells._places, axis=0)) < len(lon):
            return None
        filled = min((cells.neighbours(*way) >= 0).mean() for way in ((1, 0), (0, 1)))
        return cells if filled >= _FILLED else None

    @cached_property
    def _places(self) -> np.ndarray:
        """Each site's column and row. Counting step by step keeps errors from adding up."""
        east = wrap(self.lon - eastward(self.lon)[0]) % 360
        places = []
        for degrees, step in ((east, self.across), (self.lat.round(9), self.up)):
            values, which = np.unique(degrees, return_inverse=True)
            places.append(np.r_[0, np.round(np.diff(values) / step).cumsum()][which])
        return np.column_stack(places).astype(int)

    def neighbours(self, east: int, north: int) -> np.ndarray:
        """Return the site `east` columns and `north` rows from each site, or -1 if none."""
        places, around = self._places, round(360 / self.across)
        closed = abs(around * self.across - 360) < _SLACK * self.across
        sites = {(column, row): site for site, (column, row) in enumerate(places.tolist())}
        places = places + np.array([east, north])
        if closed:
            places[:, 0] %= around
        return np.array([sites.get((column, row), -1) for column, row in places.tolist()])

    @cached_property
    def at_sea(self) -> bool:
        """Whether land can be drawn over the cells without hiding many of them."""
        east, north = np.array([[0, -1, 1, 1, -1], [0, -1, -1, 1, 1]])[..., None] / 2
        inland = on_land(self.lat + self.up * north, self.lon + self.across * east).all(axis=0)
        return bool(inland.mean() <= _INLAND)

    def coast(self) -> tuple["Cells", np.ndarray]:
        """Return the empty cells between these and the land, and the nearest site to each."""
        columns, rows = self._places.T
        sites = np.full((rows.max() + 1, columns.max() + 3), -1)  # a spare column at each side
        sites[rows, columns + 1] = np.arange(len(rows))
        lon = eastward(self.lon)[0] + self.across * (np.arange(sites.shape[1]) - 1)
        lat = self.lat.min() + self.up * np.arange(len(sites))
        (row, column), nearest = coastal_gaps(sites >= 0, lon, lat)
        # Beyond the first or last column, sea that goes on is outside the study.
        beyond = (column == len(lon) - 1).astype(int) - (column == 0)
        far_side = (
            lat[row] + self.up * np.c_[[-0.4, 0, 0.4]],
            lon[column] + beyond * self.across / 2,
        )
        kept = (beyond == 0) | on_land(*np.broadcast_arrays(*far_side)).all(axis=0)
        return Cells(lon[column][kept], lat[row][kept], self.across, self.up), sites[nearest][kept]

    def outlines(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Polygons (piece, point, 2) in the frame's coordinates, and the site of each."""
        corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
        return self._project(frame, np.arange(len(self.lon)), corners)

    def borders(self, frame: Frame, groups: np.ndarray) -> list[np.ndarray]:
        """The sides that part cells of different groups, in the frame's coordinates."""
        lines = []
        for way, side in (((1, 0), [(1, -1), (1, 1)]), ((0, 1), [(-1, 1), (1, 1)])):
            other = self.neighbours(*way)
            parted = np.flatnonzero((other >= 0) & (groups != groups[other]))
            lines += list(self._project(frame, parted, side)[0])
        return lines

    def _project(
        self, frame: Frame, sites: np.ndarray, corners: list[tuple[int, int]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Project a path around each of `sites`, and return the paths with the site of each.

        `corners` are offsets from a site in half cells. A cell that crosses the map's seam gives
        two paths, and one that is out of view gives none.
        """
        along = np.linspace(0, len(corners) - 1, _POINTS_A_SIDE * (len(corners) - 1) + 1)
        east, north = (np.interp(along, range(len(corners)), x) / 2 for x in np.transpose(corners))
        middles = wrap(self.lon[sites] - frame.centre)
        cut = np.abs(middles) + self.across / 2 > 180 + 1e-6
        middles = np.r_[middles, middles[cut] - 360 * np.sign(middles[cut])]
        sites = np.r_[sites, sites[cut]]
        lon = middles[:, None] + self.across * east
        lat = np.clip(self.lat[sites, None] + self.up * north, -90, 90)
        points = frame.project_from_centre(np.column_stack([lon.ravel(), lat.ravel()]))
        points = points.reshape(*lon.shape, 2)
        seen = np.isfinite(points).all(axis=(1, 2))
        return points[seen], sites[seen]


def to_the_coast(areas: list[shapely.Geometry]) -> list[shapely.Geometry]:
    """Extend areas that are made of a grid's cells over the empty cells between them and the land.

    The grid is inferred from their corners. If those fit no grid, the areas are left as they are.
    """
    x, y = shapely.get_coordinates(areas).T
    sides = eastward(x[np.abs(x) < 180]), np.unique(y[np.abs(y) < 90])
    across, up = map(_step, sides)
    if across is None or up is None or min(across, up) < _VISIBLE_STEP:
        return areas
    lon, lat = np.meshgrid(
        wrap(sides[0][0] + np.arange(across / 2, 360, across)),
        np.arange(sides[1][0] + up / 2, sides[1][-1], up),
    )
    inside = np.array([shapely.intersects_xy(area, lon, lat) for area in areas])
    known = inside.any(axis=0)
    gaps, nearest = Cells(lon[known], lat[known], across, up).coast()
    owners, east = inside.argmax(axis=0)[known][nearest], wrap(gaps.lon)
    west, south = east - across / 2, gaps.lat - up / 2
    boxes = shapely.box(west, south, west + across, south + up)
    grown = (
        shapely.union_all([area, *boxes[owners == n]], grid_size=1e-3)
        for n, area in enumerate(areas)
    )
    return list(map(on_globe, grown))


def _step(values: np.ndarray) -> float | None:
    """The spacing of rising values, if every gap is a multiple of it."""
    gaps = np.diff(values)
    if not len(gaps):
        return None
    step = float(gaps[gaps < 1.5 * gaps.min()].mean())
    return step if np.abs(gaps / step - np.round(gaps / step)).max() < _SLACK else None
