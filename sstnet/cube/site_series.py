"""Extracting the sites' continuous series from one source."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from sstnet.cube.drivers.removal import Drivers, remove_drivers
from sstnet.cube.found_regions.search import find_regions
from sstnet.cube.regions.geometry import centred
from sstnet.cube.regions.means import region_means
from sstnet.cube.sites.census import without_land
from sstnet.cube.sites.footprints import Placement
from sstnet.cube.sites.overlaps import overlap_notes
from sstnet.cube.sites.screening import coverage_notes, screen_sites, thin_day_notes
from sstnet.cube.sites.table import Sites
from sstnet.cube.values.background import background
from sstnet.cube.values.extract import Extracted, extract
from sstnet.cube.values.preprocess import fill_gaps
from sstnet.cube.years.timeline import Timeline
from sstnet.errors import SstnetError
from sstnet.geo import on_globe
from sstnet.settings.cube import CubeSettings, SiteSettings
from sstnet.settings.places import Box
from sstnet.sources.files.positions import AREA_MEAN
from sstnet.sources.tables.roles import split_heading
from sstnet.sources.units import CELSIUS, is_other_unit
from sstnet.sources.variables import is_sst_name

_COARSE_DEGREES = 2  # a cell this wide can have sea values and a centre that is far inland


@dataclass(frozen=True)
class SiteSeries:
    """One source's part of a cube.

    Attributes
    ----------
    values : (slot, site)
        On the whole timeline, before smoothing and scaling.
    interpolated : (site,)
        How many of them, within the years, were interpolated.
    long_name, credit, description
        What the values are, where they come from and how they were taken, for captions.
    extras
        Further variables for the cube: the cells that were read, and the maps' background.
    weights : (site, cell)
        The absolute weights of the cells that had values.
    recent : (slot, site)
        The values in the years after the cube's, or NaN where they cannot be read.
    """

    sites: Sites
    values: np.ndarray
    interpolated: np.ndarray
    long_name: str
    credit: str
    description: str
    notes: list[str]
    extras: xr.Dataset
    weights: sparse.csr_array
    recent: np.ndarray


def site_series(
    series: xr.DataArray,
    placement: Placement,
    timeline: Timeline,
    drivers: Drivers | None,
    sites: SiteSettings,
    cube: CubeSettings,
    recent: range,
    joined: bool = False,
) -> SiteSeries:
    """Read the sites' values, fill short gaps, drop unusable sites and regress out any drivers."""
    folding, inner, given = timeline.folding, timeline.inner, placement
    if isinstance(sites.regions, int):
        excluded = np.zeros(0, int) if drivers is None else drivers.cells
        placement = find_regions(series, placement, excluded, timeline, sites.regions)
    placement = _with_variables(
        series, without_land(series, placement, sites, timeline.steps), joined
    )
    read = _read(series, placement, timeline, sites)
    if read.series is not series and isinstance(sites.regions, int):  # found from running totals
        return site_series(read.series, given, timeline, drivers, sites, cube, recent, joined)
    series = read.series
    filled = fill_gaps(read.values, folding.steps_within(cube.max_gap_days))
    placement, kept = screen_sites(
        series, placement, read, timeline.by_year(read.values), timeline.years, sites, cube
    )
    values = read.values if kept.all() else read.values[:, kept]
    if drivers is not None:
        values, placement, enough = remove_drivers(
            values, filled[:, kept], drivers, placement, cube.detrend
        )
        kept[kept] = enough
        filled[:, kept] &= np.isfinite(values)
    if sites.regions:
        placement = centred(series, placement, read.sea)
    elif sites.method == "mean":
        placement = _with_squares(
            placement, placement.sites.lat, placement.sites.lon, sites.degrees
        )
    elif (grid := placement.grid) and grid.spacing >= _COARSE_DEGREES:
        placement = _with_squares(
            placement, *grid.position(placement.footprints.home), grid.spacing
        )
    notes = [
        *json.loads(series.attrs.get("notes", "[]")),
        *_unit_notes(series),
        *_box_notes(sites, cube),
        *read.notes,
        *placement.sites.notes,
        *placement.notes,
        *coverage_notes(placement, read, kept, sites),
        *overlap_notes(placement, read.sea),
        *folding.notes,
        *(thin_day_notes(read.steps[inner, kept]) if folding.step_days == 1 else []),
    ]
    weights = abs(placement.footprints.weights)
    weights.data[~np.isin(weights.indices, read.sea)] = 0
    return SiteSeries(
        placement.sites,
        values,
        filled[inner].sum(axis=0)[kept],
        series.attrs.get("long_name", str(series.name)),
        series.attrs.get("source", ""),
        f"{folding.description} {_where(placement, sites)}",
        notes,
        _extras(series, placement, timeline, sites),
        weights,
        _recent_values(series, placement, Timeline(folding, recent, 0), sites),
    )


def _read(
    series: xr.DataArray, placement: Placement, timeline: Timeline, sites: SiteSettings
) -> Extracted:
    """Read the sites on a timeline. A slot of finer data needs half of its values."""
    if sites.regions:
        read = region_means(series, placement.footprints, timeline)
    else:
        read = extract(series, placement.footprints, timeline.slots, timeline.size, sites.method)
    if timeline.folding.steps_a_slot > 1:
        read.values[read.steps < timeline.folding.steps_a_slot / 2] = np.nan
    return read


def _recent_values(
    series: xr.DataArray, placement: Placement, timeline: Timeline, sites: SiteSettings
) -> np.ndarray:
    """Read the years after the cube's, unless they have a fault: it may be why they were cut."""
    with suppress(SstnetError):
        if timeline.years and len(timeline.steps):
            return _read(series, placement, timeline, sites).values
    return np.full((timeline.size, len(placement.sites)), np.nan)


def _with_variables(series: xr.DataArray, placement: Placement, joined: bool) -> Placement:
    """Record each site's variable and units, and whether the rule for ice applies to it.

    A variable without units is taken for sea temperature, unless it is joined under another name,
    or the site's name gives other units, as in "Darwin (mm)".
    """
    home = placement.footprints.home
    if "site_variable" in series.coords:
        variables, units = (series[name].values[home] for name in ("site_variable", "site_units"))
    else:
        variables, units = np.array([[str(series.name)], [series.attrs.get("units", "")]])
    sea = np.array(
        [
            is_sst_name(name) or not (joined or unit) or unit == CELSIUS
            for name, unit in zip(variables, units, strict=True)
        ]
    )
    sites = placement.sites
    sea = sea & [not is_other_unit(split_heading(name)[1]) for name in sites.names]
    telling = series.name != "value" and not (
        is_sst_name(series.name) and series.attrs.get("cell_methods") == AREA_MEAN
    )
    if joined and series[0].size == 1 and np.isnan(sites.lat[0]) and telling:
        sites = replace(sites, names=(str(series.name),))  # a lone index, not its file's name
    sites = sites.with_details(site_variable=variables, site_units=units, may_freeze=sea)
    return replace(placement, sites=sites)


def _with_squares(
    placement: Placement, lat: np.ndarray, lon: np.ndarray, width: float
) -> Placement:
    """Record each site's square or cell, so that a map can keep its marker off the land."""
    squares = shapely.box(lon - width / 2, lat - width / 2, lon + width / 2, lat + width / 2)
    outlines = [shapely.to_wkt(on_globe(square), 5) for square in squares]
    return replace(placement, sites=placement.sites.with_details(outline=outlines))


def _where(placement: Placement, sites: SiteSettings) -> str:
    if isinstance(sites.regions, int):
        return f"averaged by area over {sites.regions} regions that were found from the data"
    if sites.regions:
        return "averaged by area over regions" if placement.grid else "averaged over regions"
    if placement.grid is None:
        return "at each site"
    return {
        "nearest": "at every sea cell" if sites.every_cell else "at the nearest cell",
        "bilinear": "interpolated bilinearly",
        "mean": f"averaged over {sites.degrees:g}° cells",
    }[sites.method]


def _extras(
    series: xr.DataArray, placement: Placement, timeline: Timeline, sites: SiteSettings
) -> xr.Dataset:
    extras, grid = xr.Dataset(), placement.grid
    if grid is not None and not series.attrs.get("partial"):
        extras = background(series, grid, placement.sites, timeline.steps, len(timeline.years))
    if grid is not None and sites.method == "nearest" and not sites.regions:
        centres = grid.position(placement.footprints.home)
        for name, degrees in zip(("lat", "lon"), centres, strict=True):
            about = {"long_name": f"{name} of the centre of the cell that was read"}
            extras[f"cell_{name}"] = ("location", degrees, about | {"units": "degrees"})
    return extras.assign_coords(location=list(placement.sites.names))


def _unit_notes(series: xr.DataArray) -> list[str]:
    units = series.attrs.get("units", "")
    if units in ("", CELSIUS) or series.attrs.get("units_given") or not is_sst_name(series.name):
        return []
    return [
        f"The units {units!r} are not known as a temperature's, so the values were left as they "
        'are. If they are one, set source.units to "degC" or "K".'
    ]


def _box_notes(sites: SiteSettings, cube: CubeSettings) -> list[str]:
    """Note a box that takes the long way round the globe, as its edges may have been swapped."""
    boxes = [("sites.box", sites.box), *(("cube.remove", each) for each in cube.remove or ())]
    boxes += [(region.name or "sites.regions", region.box) for region in sites.listed_regions]
    return [
        f"The box of {key} runs east from {box.west:g} to {box.east:g}, over {box.width:g}° of "
        "longitude. If that is not meant, swap its edges or check their signs: west is negative."
        for key, box in boxes
        if isinstance(box, Box) and box.west > box.east and box.width > 180
    ]
