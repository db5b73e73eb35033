"""Which cells of a grid share a side, and blocks of such cells."""

import math

import numpy as np
from scipy.spatial import KDTree

from sstnet.cube.found_regions.clustering import components
from sstnet.cube.sites.grids import CurvilinearGrid, Grid, PlainGrid
from sstnet.geo import wrap

_REACH = 0.75  # of the sum of two cells' widths; their centres are at 0.5 of it if they touch
_SAME_DEGREES = 5e-4  # an outline cannot pass between centres that are closer


def grid_shape(grid: Grid) -> tuple[int, int]:
    """Return the numbers of rows and of columns."""
    return (len(grid.lat), len(grid.lon)) if isinstance(grid, PlainGrid) else grid.shape


def adjacent_cells(grid: Grid) -> np.ndarray:
    """Return the (2, pair) cells that share a side, across any seam but not across a hole."""
    cells = np.arange(math.prod(grid_shape(grid))).reshape(grid_shape(grid))
    # The last row is also tried against its mirror image, as a tripolar grid folds there.
    beyond = np.vstack([cells[1:], cells[-1:, ::-1]]), np.roll(cells, -1, axis=1)
    pairs = []
    for axis, others in enumerate(beyond):
        pair = np.stack([cells.ravel(), others.ravel()])
        if isinstance(grid, PlainGrid):
            lines = np.divmod(pair, len(grid.lon))[axis]
            centres, along = ((grid.lat, grid.rows), (grid.lon, grid.columns))[axis]
            distance, widths = np.abs(wrap(np.subtract(*centres[lines]))), along.widths()[lines]
            distance[lines[0] == lines[1]] = np.inf
        else:
            distance = np.linalg.norm(np.subtract(*grid.points[pair]), axis=1)
            widths = np.linalg.norm(grid.sides[axis], axis=1)[pair]
        pairs.append(pair[:, distance < _REACH * widths.sum(axis=0)])
    return np.hstack(pairs)


def repeated_cells(grid: Grid) -> np.ndarray:
    """Return the (2, pair) cells that lie at one position, as on an ocean model's seams."""
    if not isinstance(grid, CurvilinearGrid):
        return np.zeros((2, 0), int)
    tree = position_tree(*grid.position(grid.known))
    return grid.known[tree.query_pairs(_SAME_DEGREES, output_type="ndarray").T]


def position_tree(lat: np.ndarray, lon: np.ndarray) -> KDTree:
    """Index positions in the plane of (lon + 180, lat + 90), in which longitudes wrap."""
    return KDTree(np.column_stack([wrap(lon) + 180, lat + 90]) % 360, boxsize=360)


def square_blocks(grid: Grid, cells: np.ndarray, width: int) -> np.ndarray:
    """Number the blocks of `width` by `width` cells, and return the block of each of `cells`."""
    columns = grid_shape(grid)[1]
    row, column = np.divmod(cells, columns)
    return row // width * columns + column // width


def connected_blocks(grid: Grid, cells: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Group `cells` into the connected parts of square blocks, so that none spans an isthmus.

    Returns each cell's group, and the (2, pair) groups that are adjacent. Cells at one position
    are in one group.
    """
    index = np.full(math.prod(grid_shape(grid)), -1)
    index[cells] = np.arange(len(cells))
    pairs, repeats = index[adjacent_cells(grid)], index[repeated_cells(grid)]
    pairs, repeats = (each[:, (each >= 0).all(axis=0)] for each in (pairs, repeats))
    within = np.equal(*square_blocks(grid, cells, width)[pairs])
    groups = components(np.hstack([pairs[:, within], repeats]), len(cells))
    first, second = np.sort(groups[pairs], axis=0)
    distinct = np.unique((first * len(cells) + second)[first != second])
    return groups, np.stack(np.divmod(distinct, len(cells)))
