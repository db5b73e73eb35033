"""Regions as sites: their outlines, their cells, and where their markers stand."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from sstnet.console import listing
from sstnet.cube.sites.footprints import Footprints, Placement
from sstnet.cube.sites.grids import Grid, Weights, grid_of, whole_box
from sstnet.cube.sites.table import Sites, check_site_count
from sstnet.errors import SstnetError
from sstnet.geo import EARTH_RADIUS_KM, on_globe, unit_vectors, wrap
from sstnet.settings.degrees import position_name
from sstnet.settings.places import Box, Region
from sstnet.sources.files.areas import CELL_AREA
from sstnet.sources.polygons import parse_polygons, read_polygons

_SLACK = 1e-4  # degrees: a centre that is this near to an outline is on it, and so inside


@dataclass(frozen=True)
class Shape:
    """A region's `outline`, and for a dipole that of the area to subtract; in [-180, 180].

    A `spare` one came with others in a file, and is dropped if it has no values.
    """

    name: str
    outline: shapely.Geometry
    minus: shapely.Geometry | None = None
    spare: bool = False


def box_outline(box: Box) -> shapely.Geometry:
    """Return a box as polygons. One without width or height gets a sliver of it."""
    east, north = box.west + max(box.width, 1e-6), max(box.north, box.south + 1e-6)
    return on_globe(shapely.box(box.west, box.south, east, north))


def shapes_of(regions: Iterable[Region]) -> tuple[list[Shape], list[str]]:
    """Return the regions' shapes, after reading any files of polygons, and notes."""
    notes: list[str] = []
    shapes = [x for n, each in enumerate(regions, 1) for x in _shapes(each, f"region {n}", notes)]
    check_site_count(len(shapes), "The regions make", "List fewer.")
    name, count = Counter(shape.name for shape in shapes).most_common(1)[0]
    if count > 1:
        raise SstnetError(f'The region "{name}" is listed {count} times. Give each its own name.')
    return shapes, notes


def _shapes(region: Region, stem: str, notes: list[str]) -> list[Shape]:
    """Return one entry's shapes. Geometry that has no name is called `stem`."""
    if (box := region.box) is not None:
        corners = position_name(box.south, box.west), position_name(box.north, box.east)
        return [Shape(region.name or " to ".join(corners), box_outline(box))]
    if region.plus and region.minus:
        poles = [x for pole in (region.plus, region.minus) for x in _shapes(pole, stem, notes)]
        if len(poles) > 2:
            raise SstnetError(
                "A dipole's pole is a file of several regions. Choose one, as in "
                'plus = { file = "seas.geojson", name = "Coral Sea" }.'
            )
        plus, minus = poles
        return [Shape(region.name or f"{plus.name} less {minus.name}", plus.outline, minus.outline)]
    if region.geometry is not None:
        areas, own_notes = parse_polygons(region.geometry, region.name or stem, region.name)
    else:
        areas, own_notes = read_polygons(Path(str(region.file)).expanduser(), region.name)
    notes += own_notes
    return [Shape(region.name or name, area, spare=len(areas) > 1) for name, area in areas.items()]


def on_regions(series: xr.DataArray, shapes: list[Shape], notes: list[str]) -> Placement:
    """Weigh each region's cells by their areas, or its stations equally."""
    grid = None if "station" in series.dims else grid_of(series)
    found = {shape.name: _cells_in(series, grid, shape.outline) for shape in shapes}
    empty = [shape.name for shape in shapes if shape.spare and not found[shape.name][0].size]
    if 0 < len(empty) < len(shapes):
        notes = [
            *notes,
            f"Dropped {len(empty)} regions that hold none of the data: {listing(empty)}.",
        ]
        shapes = [shape for shape in shapes if shape.name not in empty]
    rows, areas, beyond = [], [], []
    for shape in shapes:
        poles = [(shape.outline, found[shape.name])]
        poles += [(shape.minus, _cells_in(series, grid, shape.minus))] if shape.minus else []
        plus, *minus = (_row(series, grid, shape.name, *cells) for _, cells in poles)
        rows.append(plus - minus[0] if minus else plus)
        areas.append(found[shape.name][1].sum() * EARTH_RADIUS_KM**2 if grid else np.nan)
        if grid and any(_reaches_past(grid, outline, sizes) for outline, (_, sizes) in poles):
            beyond.append(shape.name)
    if not grid and CELL_AREA not in series.coords and any(row.nnz > 1 for row in rows):
        notes = [
            *notes,
            "The data gives no areas, so a region's stations count equally in its mean. If they "
            "are a model's cells, add their areas to the file as cell_area.",
        ]
    if grid and beyond:
        notes = [
            *notes,
            f"These regions reach past the grid ({grid.extent()}), and use the part inside it: "
            f"{listing(beyond)}.",
        ]
    weights = sparse.csr_array(sparse.vstack(rows))
    for shape, row in zip(shapes, rows, strict=True):
        if shape.minus is not None and abs(row).sum() < 2 - 1e-9:
            raise SstnetError(f'The poles of the dipole "{shape.name}" overlap. Move them apart.')
    faults = json.loads(series.attrs.get("faults", "{}"))
    for name in series["station"].values[weights.indices] if faults and not grid else ():
        if name in faults:
            raise SstnetError(faults[name])
    unknown = np.full(len(shapes), np.nan)  # until the regions are centred
    sites = Sites(tuple(shape.name for shape in shapes), unknown, unknown, tuple(notes))
    sites = sites.with_details(
        is_region=True,
        area_km2=areas,
        outline=[shapely.to_wkt(shape.outline, 5) for shape in shapes],
        minus_outline=[shapely.to_wkt(x.minus, 5) if x.minus else "" for x in shapes],
    )
    footprints = Footprints(np.asarray(weights.argmax(axis=1)), weights)
    spare = frozenset(shape.name for shape in shapes if shape.spare)
    return centred(series, Placement(sites, footprints, grid, False, spare=spare), footprints.cells)


def search_area(series: xr.DataArray, box: Box | None) -> Placement:
    """Return one provisional site that covers all the cells among which regions are to be found."""
    if "station" in series.dims:
        raise SstnetError(
            "Regions can be found only on a grid, and the data is station series. Leave "
            "sites.regions out to use every station, or list the regions."
        )
    outline = box_outline(box or whole_box(grid_of(series)))
    return on_regions(series, [Shape("sites.box", outline)], [])


def centred(series: xr.DataArray, placement: Placement, sea: np.ndarray) -> Placement:
    """Place each region at the centroid of its `sea` cells, and reduce its area to theirs.

    A region that bends round its centroid stands on the nearest of those cells instead.
    """
    sites, weights = placement.sites, placement.footprints.weights
    lat, lon, shares = np.full((3, len(sites)), np.nan)
    for site, outline in enumerate(shapely.from_wkt(sites.details["outline"])):
        row = weights[[site]]
        used = np.isin(row.indices, sea) & (row.data > 0)
        if not used.any():
            continue
        cells, shares[site] = row.indices[used], row.data[used].sum()
        north, east = _positions(series, placement.grid, cells)
        points = unit_vectors(north, east)
        x, y, z = centre = row.data[used] @ points
        lat[site], lon[site] = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        inside = shapely.intersects_xy(outline, lon[site], lat[site])
        if placement.grid is not None:
            inside &= placement.grid.nearest(lat[[site]], lon[[site]])[0] in cells
        if not inside:
            nearest = (points @ centre).argmax()
            lat[site], lon[site] = north[nearest], east[nearest]
    sites = replace(sites, lat=lat.round(4) + 0, lon=wrap(lon.round(4)))
    return replace(placement, sites=sites.with_details(area_km2=sites.details["area_km2"] * shares))


def _positions(
    series: xr.DataArray, grid: Grid | None, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if grid is None:
        return series["lat"].values[cells], wrap(series["lon"].values[cells])
    return grid.position(cells)


def _cells_in(series: xr.DataArray, grid: Grid | None, outline: shapely.Geometry) -> Weights:
    """Return the cells whose centres lie in or on an outline, and their areas by the grid."""
    _, south, _, north = outline.bounds
    if grid is None:
        cells, areas = np.arange(series[0].size), np.ones(series[0].size)
    else:
        cells, areas = grid.inside(Box(south=south, north=north, west=-180, east=180))
    lat, lon = _positions(series, grid, cells)
    reach = on_globe(outline.buffer(_SLACK, join_style="mitre"))
    shapely.prepare(reach)
    inside = shapely.intersects_xy(reach, lon, lat)
    return cells[inside], areas[inside]


def _row(
    series: xr.DataArray, grid: Grid | None, name: str, cells: np.ndarray, areas: np.ndarray
) -> sparse.csr_array:
    """Return a region's weights, by the areas that the data declare if it has any; or refuse it."""
    if grid is None and np.isnan(series["lat"].values).all():
        raise SstnetError(
            f'The region "{name}" is empty: the data is series without positions. Choose among '
            f"them with sites.points: {listing(list(map(str, series['station'].values)))}."
        )
    if not cells.size:
        covered = "The data is station series"
        if grid is not None:
            covered = f"The grid runs from {grid.extent()}, at {grid.spacing:.3g}°"
        raise SstnetError(
            f'The region "{name}" is empty: none of the data lies in that box or polygon. '
            f"{covered}. Widen or move it (west and south are negative), or leave it out."
        )
    if CELL_AREA in series.coords and (declared := series[CELL_AREA].values.ravel()[cells]).any():
        # Land may have no area, and still counts in how much of a region is sea.
        areas = np.where(declared > 0, declared, np.median(declared[declared > 0]))
    shape = 1, series[0].size
    return sparse.csr_array((areas / areas.sum(), (np.zeros_like(cells), cells)), shape)


def _reaches_past(grid: Grid, outline: shapely.Geometry, cell_areas: np.ndarray) -> bool:
    """Whether an outline has clearly more area than its cells, and a corner off the grid."""
    equal_area = shapely.transform(
        outline, lambda x: np.c_[np.radians(x[:, 0]), np.sin(np.radians(x[:, 1]))]
    )
    if cell_areas.sum() >= 0.95 * equal_area.area:
        return False
    # A corner on the grid's very edge is not off it, so each is moved a little to each side.
    lon, lat = shapely.get_coordinates(outline).T
    moves = product((-0.01, 0.01), repeat=2)
    cells = [grid.nearest((lat + north).clip(-89, 89), lon + east) for north, east in moves]
    return bool((np.max(cells, axis=0) < 0).any())
