"""Finding contiguous regions of cells that vary together, and naming them by their sea."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from sstnet.cube.found_regions.adjacency import connected_blocks, grid_shape, square_blocks
from sstnet.cube.found_regions.cell_anomalies import CycleAndTrend, MonthlyMeans
from sstnet.cube.found_regions.clustering import (
    adjusted_rand_index,
    cluster,
    components,
    membership,
)
from sstnet.cube.found_regions.outlines import outlines
from sstnet.cube.regions.geometry import Shape, on_regions
from sstnet.cube.sites.footprints import Placement
from sstnet.cube.sites.grids import Grid
from sstnet.cube.years.timeline import Timeline
from sstnet.errors import SstnetError
from sstnet.geo import unit_vectors
from sstnet.settings.degrees import position_name

_MOST_NODES = 12_000  # more sea cells than this are clustered in square blocks
_FEWEST_YEARS, _FEWEST_MONTHS = 4, 24
_FEWEST_CHANGES = 0.25  # of those of the cell that changes most often
_SMALLEST_SEA = 0.1  # of the mean area of a region
_WESTERN_EDGE = 20  # degrees east: regions are listed from the Indian Ocean to the Atlantic
# South, north, west and east, in degrees. The first box that holds a position names it. They are
# rough, and leave out most land and lakes, where the position alone is the name.
_SEAS = (
    ("Arctic", 70, 90, -180, 180),
    ("Southern", -90, -50, -180, 180),
    ("Black Sea", 41, 47, 27, 42),
    ("Med Sea", 30, 41, -5, 36),
    ("Med Sea", 41, 46, 2, 20),
    ("Baltic", 53, 66, 10, 30),
    ("Hudson Bay", 51, 66, -95, -76),
    ("Red Sea", 13, 30, 32, 43),
    ("Arabian Sea", 8, 25, 51, 77),
    ("Bengal Bay", 8, 23, 79, 99),
    ("S China Sea", 2, 23, 100, 120),
    ("Maritime", -12, 2, 105, 141),
    ("Mexico Gulf", 18, 31, -98, -82),
    ("Caribbean", 15, 22, -88, -60),
    ("Caribbean", 9, 15, -83, -60),
    ("Indian", -15, 8, 39, 105),
    ("S Indian", -50, -15, 32, 122),
    ("S Indian", -50, -32, 20, 146),
    ("N Atlantic", 22, 70, -82, -5),
    ("N Atlantic", 43, 70, -5, 15),
    ("N Atlantic", 8, 22, -60, -16),
    ("Atlantic", -8, 8, -52, 13),
    ("S Atlantic", -25, -8, -42, 15),
    ("S Atlantic", -50, -25, -68, 20),
    ("W Pacific", -12, 15, 120, 170),
    ("C Pacific", -12, 15, 170, -140),
    ("E Pacific", -12, 20, -140, -77),
    ("N Pacific", 15, 35, 120, -105),
    ("N Pacific", 35, 66, 127, -120),
    ("S Pacific", -50, -12, 145, -70),
)


def find_regions(
    series: xr.DataArray, area: Placement, excluded: np.ndarray, timeline: Timeline, count: int
) -> Placement:
    """Divide the sea cells of a `search_area`, less the `excluded` cells, into `count` regions.

    The nodes that are clustered are cells or, on a fine grid, the connected parts of blocks.
    """
    grid, cells = area.grid, np.setdiff1d(area.footprints.cells, excluded)
    assert grid is not None
    months = MonthlyMeans(series, cells, timeline)
    _check_years(months)
    _check_cells(len(cells), count, "cells")
    fit = CycleAndTrend(months, series)
    sea = fit.changes >= max(_FEWEST_CHANGES * fit.changes.max(), 1)
    _check_cells(int(sea.sum()), count, "sea cells that vary from year to year")
    # Ward's criterion divides by areas, and a cell at a pole has none.
    areas = area.footprints.weights_on(cells).toarray()[0].clip(1e-15)

    width = math.ceil(math.sqrt(sea.sum() / _MOST_NODES))
    node = np.full(len(cells), -1)
    node[sea], pairs = connected_blocks(grid, cells[sea], width)
    node[sea], pairs = _without_small_seas(node[sea], pairs, areas[sea], count)
    _check_cells(node.max() + 1, count, "connected sea cells that vary from year to year")
    nodes = _Nodes.of(months, fit, node, areas)

    half = months.years // 2
    whole, first, second = (
        cluster(nodes.anomalies(years, series), nodes.areas, pairs, count)
        for years in (slice(None), slice(half), slice(half, None))
    )
    labels = np.where(node < 0, -1, whole[node])
    lat, lon = _central_cells(grid, cells, areas, labels)
    order = np.lexsort((-lat, (lon - _WESTERN_EDGE) % 360))
    polygons = outlines(grid, _with_coasts(grid, cells, labels, ~fit.seen, width))
    names = region_names(lat, lon)
    found = on_regions(series, [Shape(names[each], polygons[each]) for each in order], [])
    sites = found.sites.with_details(
        explained_variance=nodes.explained_variance(whole)[order],
        halves_agreement=adjusted_rand_index(first[node[node >= 0]], second[node[node >= 0]]),
    )
    notes = _left_out_notes(fit.seen & ~sea & (fit.changes > 0), sea, node >= 0, areas)
    return replace(found, sites=replace(sites, notes=tuple(notes)))


@dataclass(frozen=True)
class _Nodes:
    """The area-weighted sums of the anomalies of each node's cells."""

    areas: np.ndarray  # (node,)
    totals: np.ndarray  # (year, month, node)
    covered: np.ndarray  # (year, month, node): the area that has values
    squares: np.ndarray  # (node,): of the cells' squared anomalies, over all months

    @classmethod
    def of(
        cls, months: MonthlyMeans, fit: CycleAndTrend, node: np.ndarray, areas: np.ndarray
    ) -> "_Nodes":
        members = membership(node, areas.astype(np.float32))
        totals, covered = np.empty((2, months.years, months.months, members.shape[0]), np.float32)
        squares = np.zeros(len(node))
        for year, anomalies in enumerate(fit.residuals(months)):
            present = np.isfinite(anomalies)
            anomalies[~present] = 0
            totals[year], covered[year] = anomalies @ members.T, present @ members.T
            squares += np.square(anomalies, dtype=float).sum(axis=0)
        return cls(members @ np.ones(len(node)), totals, covered, members @ squares)

    def anomalies(self, years: slice, series: xr.DataArray) -> np.ndarray:
        """Return (step, node) anomalies from these years' own cycle and trend, with 0 in gaps."""
        means = self.totals[years] / np.where(self.covered[years], self.covered[years], np.nan)
        residuals = np.vstack(list(CycleAndTrend(means, series).residuals(means)))
        return np.where(np.isnan(residuals), 0, residuals)

    def explained_variance(self, labels: np.ndarray) -> np.ndarray:
        """Return each region's sum of squares of its mean, as a share of that of its cells."""
        members = membership(labels, np.ones(len(labels)))
        totals, covered = (
            each.reshape(-1, len(labels)) @ members.T for each in (self.totals, self.covered)
        )
        explained = (totals**2 / np.where(covered, covered, np.inf)).sum(axis=0)
        squares = members @ self.squares
        return (explained / np.where(squares, squares, np.inf)).clip(0, 1)


def _check_years(months: MonthlyMeans) -> None:
    needed = max(_FEWEST_YEARS, math.ceil(_FEWEST_MONTHS / months.months))
    if months.years < needed:
        raise SstnetError(
            f"Finding regions needs at least {needed} years, and the cube has {months.years}. "
            "Widen cube.years, add data, or list the regions in sites.regions."
        )


def _check_cells(cells: int, count: int, kind: str) -> None:
    if cells < count:
        fewer = f"Set sites.regions to at most {cells}, or widen" if cells > 1 else "Move or widen"
        raise SstnetError(
            f"sites.regions asks for {count} regions, but the area to divide has too few {kind}: "
            f"{cells}. {fewer} the area with sites.box. Cells of cube.remove do not count."
        )


def _without_small_seas(
    node: np.ndarray, pairs: np.ndarray, areas: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Renumber the cells' nodes and their pairs, with -1 for cells in seas that are left out.

    A sea that is cut off from the others takes a region to itself, which a lake does not deserve.
    """
    sea = components(pairs, node.max() + 1)
    sizes = np.bincount(sea[node], areas)
    largest = np.argsort(-sizes, kind="stable")[:count]
    kept = np.isin(sea, largest[sizes[largest] >= _SMALLEST_SEA * sizes[largest].sum() / count])
    renumbered = np.where(kept, kept.cumsum() - 1, -1)
    return renumbered[node], renumbered[pairs[:, kept[pairs[0]]]]


def _central_cells(
    grid: Grid, cells: np.ndarray, areas: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each region's cell that is nearest to its centroid."""
    points = unit_vectors(*grid.position(cells))
    central = []
    for label, centroid in enumerate(membership(labels, areas) @ points):
        own = np.flatnonzero(labels == label)
        central.append(own[(points[own] @ centroid).argmax()])
    return grid.position(cells[central])


def _with_coasts(
    grid: Grid, cells: np.ndarray, labels: np.ndarray, empty: np.ndarray, width: int
) -> np.ndarray:
    """Label the whole grid, giving `empty` cells to a region in their block.

    They change no mean, and spare the outline every bend of a fine grid's coast.
    """
    everywhere, by_block = np.full((2, math.prod(grid_shape(grid))), -1)
    blocks = square_blocks(grid, cells, width)
    np.maximum.at(by_block, blocks, labels)
    everywhere[cells] = np.where(empty, by_block[blocks], labels)
    return everywhere


def _left_out_notes(
    patchy: np.ndarray, sea: np.ndarray, used: np.ndarray, areas: np.ndarray
) -> list[str]:
    reasons = {
        "that are missing or unchanging in most months, as under ice": patchy,
        "in lakes or small seas that are cut off from the rest": sea & ~used,
    }
    return [
        f"The regions leave out cells {reason}: {cells.sum():,} of them, with "
        f"{100 * areas[cells].sum() / areas[patchy | sea].sum():.2g}% of the sea's area."
        for reason, cells in reasons.items()
        if cells.any()
    ]


def region_names(lat: np.ndarray, lon: np.ndarray) -> list[str]:
    """Name distinct positions by their sea and degrees, with as few decimals as tell them apart."""
    places = list(zip(lat.tolist(), lon.tolist(), strict=True))
    for decimals in range(4):
        names = [
            f"{_sea(north, east)} {position_name(round(north, decimals), round(east, decimals))}"
            for north, east in places
        ]
        if len(set(names)) == len(names):
            return [name.strip() for name in names]
    return [f"{name.strip()} ({number})" for number, name in enumerate(names, 1)]


def _sea(lat: float, lon: float) -> str:
    for name, south, north, west, east in _SEAS:
        if south <= lat <= north and (lon - west) % 360 <= ((east - west) % 360 or 360):
            return name
    return ""
