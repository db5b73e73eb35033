"""Matching the sites that were asked for to a grid's cells or to stations."""

import difflib
import json
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import sparse

from sstnet.console import listing
from sstnet.cube.regions.geometry import on_regions, search_area, shapes_of
from sstnet.cube.sites.footprints import Footprints, Placement
from sstnet.cube.sites.grids import Grid, grid_of, whole_box
from sstnet.cube.sites.overlaps import check_overlaps
from sstnet.cube.sites.table import Sites, check_point_count, coarser_step, missing_step
from sstnet.errors import SstnetError
from sstnet.geo import distance_km, wrap
from sstnet.settings.cube import SiteSettings
from sstnet.settings.degrees import position_name
from sstnet.settings.places import Box

STATION_REACH_KM = 50
_NEAR_ENOUGH = 0.15  # of a box's step: its sites keep their round positions within this


def place_sites(series: xr.DataArray, sites: Sites | None, settings: SiteSettings) -> Placement:
    """Work out from coordinates alone where each site's values come from."""
    if isinstance(settings.regions, int):
        return search_area(series, settings.box)
    if settings.regions:
        return check_overlaps(on_regions(series, *shapes_of(settings.regions)), settings)
    if "station" in series.dims:
        return _among_stations(series, sites, settings)
    grid = grid_of(series)
    if settings.every_cell:
        return on_every_cell(grid, series[0].size, settings)
    if sites is None and series[0].size == 1:
        sites = Sites((grid.extent(),), *grid.position(np.zeros(1, int)))
    if sites is None and settings.box is not None:
        raise missing_step()
    if sites is None:
        raise SstnetError(
            f"The data is a grid ({grid.extent()}), so the study must choose sites on it. Give "
            "sites.regions, sites.points, sites.box and sites.step, or sites.file; sites.step = "
            '"grid" takes every sea cell.'
        )
    return check_overlaps(_on_grid(grid, series[0].size, sites, settings), settings)


def on_every_cell(grid: Grid, size: int, settings: SiteSettings) -> Placement:
    """A site at the centre of each of a grid's `size` cells that is in the box, if there is one."""
    box = settings.box or whole_box(grid)
    check_point_count(grid.count(box), settings, lambda: fewer_sites_advice(grid, settings))
    cells = grid.inside(box)[0]
    if not cells.size:
        raise SstnetError(
            f"No cell has its centre inside sites.box. The grid runs from {grid.extent()}, at "
            f"{grid.spacing:.3g}°. Widen or move the box; west and south are negative."
        )
    sites = Sites.at(*grid.position(cells))
    return Placement(sites, Footprints.single(cells, size), grid, True)


def fewer_sites_advice(
    grid: Grid | None, settings: SiteSettings, count_at_sea: Callable[[Sites], int] = len
) -> str:
    """Advice for a study that has too many sites."""
    if grid is None:
        return "Choose some with sites.points, sites.file or a smaller sites.box."
    return coarser_step(settings.box or whole_box(grid), settings, count_at_sea, grid.spacing)


def _footprints(
    grid: Grid, size: int, sites: Sites, home: np.ndarray, settings: SiteSettings
) -> Footprints:
    """Find each site's weights on the cells. Those of a site outside the grid mean nothing."""
    if settings.method == "nearest":
        return Footprints.single(home, size)
    weights = sparse.lil_array((len(sites), size))
    for index in np.flatnonzero(home >= 0):
        lat, lon = float(sites.lat[index]), float(sites.lon[index])
        if settings.method == "bilinear":
            cells, shares = grid.bilinear(lat, lon)
        else:
            cells, shares = grid.mean(lat, lon, settings.degrees)
        weights[index, cells] = shares / shares.sum()
    return Footprints(home, weights.tocsr())


def _on_grid(grid: Grid, size: int, sites: Sites, settings: SiteSettings) -> Placement:
    if np.isnan(sites.lat).any():
        raise SstnetError(
            f"The site {sites.label(int(np.isnan(sites.lat).argmax()))} has no position, and the "
            "data is a grid, not named stations. Give it lat and lon."
        )
    home = grid.nearest(sites.lat, sites.lon)
    outside = home < 0
    if outside.any() and settings.box is None:
        raise SstnetError(
            f"The site {sites.label(int(outside.argmax()))} is outside the grid, which runs from "
            f"{grid.extent()}. Move the site, and check the signs: west and south are negative."
        )
    footprints = _footprints(grid, size, sites, home, settings)
    placement = Placement(sites, footprints, grid, settings.box is not None)
    placement = placement.without(outside, f"outside the grid ({grid.extent()})")
    repeats = _repeated_weights(placement.footprints.weights)
    if repeats and settings.box is not None and settings.degrees >= 0.99 * grid.spacing:
        dropped = np.isin(np.arange(len(placement.sites)), list(repeats))
        placement, repeats = placement.without(dropped, "in the same cell as another"), {}
    if repeats:
        later, earlier = min(repeats.items())
        lat_lon = grid.position(placement.footprints.home[[later]])
        cell = position_name(*(float(degrees[0]) for degrees in lat_lon))
        fix = f"Set sites.step = {np.ceil(grid.spacing * 1000 - 1e-6) / 1000:g} or more"
        fix = fix if settings.box else "Move or remove one"
        raise SstnetError(
            f"The sites {placement.sites.label(earlier)} and {placement.sites.label(later)} fall "
            f"in the same cell, at {cell}, and would have the same series. The grid's spacing is "
            f"{grid.spacing:.3g}°. {fix}."
        )
    if settings.box is not None and settings.method == "nearest":
        return _on_cell_centres(placement, grid, settings.degrees)
    return placement


def _on_cell_centres(placement: Placement, grid: Grid, step: float) -> Placement:
    """Move a box's sites to where their values are, if the difference would show."""
    sites = placement.sites
    lat, lon = grid.position(placement.footprints.home)
    east = np.abs(wrap(lon - sites.lon)) * np.cos(np.radians(lat))
    offset = max(np.abs(lat - sites.lat).max(), east.max())
    if offset <= _NEAR_ENOUGH * step:
        return placement
    note = (
        f"The box's points lie up to {offset:.2g}° from the centres of their cells, so the sites "
        "are named and placed at those centres."
    )
    moved = replace(sites, names=Sites.at(lat, lon).names, lat=lat, lon=lon)
    return replace(placement, sites=moved, notes=(*placement.notes, note))


def _repeated_weights(weights: sparse.csr_array) -> dict[int, int]:
    """Map each site that has the same weights as an earlier site to that earlier site."""
    seen: dict[bytes, int] = {}
    firsts = [
        seen.setdefault(
            weights.indices[start:stop].tobytes() + weights.data[start:stop].round(9).tobytes(), row
        )
        for row, (start, stop) in enumerate(pairwise(weights.indptr))
    ]
    return {row: first for row, first in enumerate(firsts) if row != first}


def _among_stations(series: xr.DataArray, sites: Sites | None, settings: SiteSettings) -> Placement:
    if settings.method != "nearest":
        raise SstnetError(
            f'sites.method = "{settings.method}" needs a grid, and the data is station series. '
            "Leave the method out."
        )
    names = tuple(map(str, series["station"].values))
    stations = Sites(names, series["lat"].values, series["lon"].values)
    notes: tuple[str, ...] = ()
    optional = sites is None or settings.box is not None
    if sites is None or (settings.box is not None and not set(sites.names) <= set(names)):
        chosen = np.ones(len(names), bool)
        if settings.box is not None:
            chosen = _inside(stations, settings.box)
            notes = ("The data is station series: the sites are the stations inside the box.",)
        sites, home = stations.subset(chosen), np.flatnonzero(chosen)
    else:
        sites = _named_as_stations(sites, stations)
        home = np.array([_find_station(stations, sites, index) for index in range(len(sites))])
        unplaced = np.isnan(sites.lat)
        lat = np.where(unplaced, stations.lat[home], sites.lat)
        sites = replace(sites, lat=lat, lon=np.where(unplaced, stations.lon[home], sites.lon))
    faults = json.loads(series.attrs.get("faults", "{}"))
    if used := [names[index] for index in home if names[index] in faults]:
        raise SstnetError(faults[used[0]])
    footprints = Footprints.single(home, len(names))
    if repeats := _repeated_weights(footprints.weights):
        later, earlier = min(repeats.items())
        raise SstnetError(
            f"The sites {sites.label(earlier)} and {sites.label(later)} are both the station "
            f'"{names[home[later]]}". Remove one.'
        )
    return Placement(sites, footprints, None, optional, notes)


def _named_as_stations(sites: Sites, stations: Sites) -> Sites:
    """If stations lack positions, name the sites by the column that matches most of them."""
    if np.isfinite(stations.lat).all():
        return sites
    known = {name.casefold() for name in stations.names}
    choices = (sites.names, *sites.other_names)
    best = max(choices, key=lambda names: sum(name.casefold() in known for name in names))
    return replace(sites, names=best)


def _inside(stations: Sites, box: Box) -> np.ndarray:
    inside = box.holds(stations.lat, stations.lon)
    if not inside.any():
        raise SstnetError(
            "No station has a position inside sites.box. Widen it, or name stations in "
            f"sites.points: {listing(stations.names)}."
        )
    return inside


def _find_station(stations: Sites, sites: Sites, index: int) -> int:
    """The station with a site's name or, failing that, at its position."""
    name = sites.names[index]
    distance = distance_km(sites.lat[index], sites.lon[index], stations.lat, stations.lon)
    folded = [station.casefold() for station in stations.names]
    if name in stations.names or folded.count(name.casefold()) == 1:
        exact = name in stations.names
        found = stations.names.index(name) if exact else folded.index(name.casefold())
        if distance[found] > STATION_REACH_KM:
            raise SstnetError(
                f"The site {sites.label(index)} is {distance[found]:.0f} km from the station "
                f"{stations.label(found)}. Correct its position, or give the name alone."
            )
        return found
    if np.isnan(distance).all():
        close = difflib.get_close_matches(name, stations.names, n=1)
        hint = f'Did you mean "{close[0]}"?' if close else f"Use one of {listing(stations.names)}."
        raise SstnetError(f'The data has no station named "{name}". {hint}')
    found = int(np.nanargmin(distance))
    if distance[found] > STATION_REACH_KM:
        raise SstnetError(
            f"No station is within {STATION_REACH_KM} km of the site {sites.label(index)}. The "
            f"nearest is {stations.label(found)}, {distance[found]:.0f} km away: use that name."
        )
    return found
