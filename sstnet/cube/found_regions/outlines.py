"""Polygons around labelled cells, each of which holds the centres of its own cells alone."""

import numpy as np
import shapely
from scipy.spatial import Voronoi

from sstnet.cube.found_regions.adjacency import grid_shape, position_tree, repeated_cells
from sstnet.cube.sites.grids import CurvilinearGrid, Grid, PlainGrid
from sstnet.geo import on_globe, wrap

_DECIMALS = 4
_MARGIN = 2e-3  # degrees by which a centre must be nearer to its own side of an outline


def outlines(grid: Grid, labels: np.ndarray) -> list[shapely.Geometry]:
    """Return the outline of each label from 0, in [-180, 180]. Cells in no region have -1."""
    if isinstance(grid, PlainGrid):
        pieces, owners = _rectangles(grid, labels)
    else:
        pieces, owners = _voronoi_faces(grid, labels)
    areas = (on_globe(shapely.union_all(pieces[owners == x])) for x in range(labels.max() + 1))
    # Rounding closes any slit at the grid's seam, and `simplify` drops corners on straight sides.
    return [
        shapely.union_all(shapely.get_parts(area), grid_size=10.0**-_DECIMALS).simplify(0)
        for area in areas
    ]


def _rectangles(grid: PlainGrid, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a rectangle for each run of one label along a row, and that label."""
    table = labels.reshape(grid_shape(grid))
    edges = []
    for axis, size in zip((grid.rows, grid.columns), table.shape, strict=True):
        own = slice(1, -1) if len(axis.cells) > size else slice(None)  # a circle repeats its ends
        edges += [axis.low[own].round(_DECIMALS), axis.high[own].round(_DECIMALS)]
    south, north, west, east = edges
    breaks = (table[:, 1:] != table[:, :-1]) | (west[1:] > east[:-1])
    row, first = np.nonzero(np.pad(breaks, ((0, 0), (1, 0)), constant_values=True))
    _, last = np.nonzero(np.pad(breaks, ((0, 0), (0, 1)), constant_values=True))
    return shapely.box(west[first], south[row], east[last], north[row]), table[row, first]


def _voronoi_faces(grid: CurvilinearGrid, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide the plane of longitude and latitude by the label of the nearest centre.

    The corners of a curvilinear grid's cells are not known, and guessed ones can enclose another
    cell's centre near a pole or a fold. Returns the faces and their labels.
    """
    labels, repeats = labels.copy(), repeated_cells(grid)
    np.maximum.at(labels, repeats, labels[repeats[::-1]])
    cells = np.setdiff1d(grid.known, repeats.max(axis=0))
    lat, lon = np.hstack([grid.position(cells), _beyond_edges(grid, cells)])
    labels = np.pad(labels[cells], (0, len(lat) - len(cells)), constant_values=-1)
    near = _near_boundaries(lat, lon, labels)
    lat, lon, labels = lat[near], wrap(lon[near]), labels[near]

    copies = [np.column_stack([lon + turn, lat]) for turn in (-360, 0, 360)]
    far = 5000 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])  # these make every ridge finite
    diagram = Voronoi(np.vstack([*copies, far]))
    sides = np.r_[np.tile(labels, 3), [-1] * len(far)][diagram.ridge_points]
    ridges = np.array(diagram.ridge_vertices)[sides[:, 0] != sides[:, 1]]
    globe = shapely.box(-180, -90, 180, 90)
    lines = shapely.linestrings(diagram.vertices[ridges])
    lines = np.r_[lines[shapely.intersects(globe, lines)], [globe.boundary]]
    noded = shapely.union_all(lines, grid_size=10.0**-_DECIMALS)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    return faces, labels[position_tree(lat, lon).query(inner + np.array([180, 90]))[1]]


def _beyond_edges(grid: CurvilinearGrid, cells: np.ndarray) -> np.ndarray:
    """Return the (2, point) latitudes and longitudes of a ring of centres just outside the grid."""
    known = np.pad(np.isfinite(grid.lat).reshape(grid.shape), 1)
    points = []
    for axis, side in enumerate(grid.sides):
        for sign in (-1, 1):
            edge = cells[~np.roll(known, -sign, axis)[1:-1, 1:-1].ravel()[cells]]
            points.append(grid.points[edge] + sign * side[edge])
    x, y, z = np.vstack(points).T
    ring = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return ring[:, grid.nearest(*ring) < 0]


def _near_boundaries(lat: np.ndarray, lon: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark enough of the points for the nearest marked one to give every point its own label."""
    tree = position_tree(lat, lon)
    neighbours = tree.query(tree.data, min(9, len(labels)))[1]
    near = (labels[neighbours] != labels[:, None]).any(axis=1)
    near[np.unique(labels, return_index=True)[1]] = True
    while True:
        distances, nearest = position_tree(lat[near], lon[near]).query(tree.data, 2)
        differs = labels[near][nearest] != labels[:, None]
        wrong = (differs & (distances < distances[:, :1] + _MARGIN)).any(axis=1) & ~near
        if not wrong.any():
            return near
        near |= wrong
