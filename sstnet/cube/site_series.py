"""Extracting the sites' continuous series from one source."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sstnet.cube.background import background
from sstnet.cube.census import without_land
from sstnet.cube.drivers import Drivers, remove_drivers
from sstnet.cube.extract import extract
from sstnet.cube.placement import Placement
from sstnet.cube.preprocess import fill_gaps
from sstnet.cube.screening import coverage_notes, screen_sites, thin_day_notes
from sstnet.cube.sites import Sites
from sstnet.cube.timeline import Timeline
from sstnet.settings.cube import Box, CubeSettings, SiteSettings
from sstnet.sources.units import CELSIUS
from sstnet.sources.variables import is_sst_name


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
    """

    sites: Sites
    values: np.ndarray
    interpolated: np.ndarray
    long_name: str
    credit: str
    description: str
    notes: list[str]
    extras: xr.Dataset


def site_series(
    series: xr.DataArray,
    placement: Placement,
    timeline: Timeline,
    drivers: Drivers | None,
    sites: SiteSettings,
    cube: CubeSettings,
) -> SiteSeries:
    """Read the sites' values, fill short gaps, drop unusable sites and regress out any drivers."""
    folding, inner = timeline.folding, timeline.inner
    placement = without_land(series, placement, sites, timeline.steps)
    read = extract(series, placement.footprints, timeline.slots, timeline.size, sites.method)
    filled = fill_gaps(read.values, folding.steps_within(cube.max_gap_days))
    placement, kept = screen_sites(
        series, placement, read, timeline.by_year(read.values), timeline.years, sites, cube
    )
    values = read.values if kept.all() else read.values[:, kept]
    if drivers is not None:
        values, placement, enough = remove_drivers(
            values, filled[:, kept], drivers, series, placement, cube.detrend
        )
        kept[kept] = enough
        filled[:, kept] &= np.isfinite(values)
    notes = [
        *json.loads(series.attrs.get("notes", "[]")),
        *_unit_notes(series),
        *_box_notes(sites, cube),
        *read.notes,
        *placement.sites.notes,
        *placement.notes,
        *coverage_notes(placement, read, kept, sites),
        *folding.notes,
        *(thin_day_notes(read.steps[inner, kept]) if folding.step_days == 1 else []),
    ]
    return SiteSeries(
        placement.sites.with_details(
            site_variable=str(series.name), site_units=series.attrs.get("units", "")
        ),
        values,
        filled[inner].sum(axis=0)[kept],
        series.attrs.get("long_name", str(series.name)),
        series.attrs.get("source", ""),
        f"{folding.description} {_where(placement, sites)}",
        notes,
        _extras(series, placement, timeline, sites),
    )


def _where(placement: Placement, sites: SiteSettings) -> str:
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
    if grid is not None and sites.method == "nearest":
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
    return [
        f"The box of {key} runs east from {box.west:g} to {box.east:g}, over {box.width:g}° of "
        "longitude. If that is not meant, swap its edges or check their signs: west is negative."
        for key, box in boxes
        if isinstance(box, Box) and box.west > box.east and box.width > 180
    ]
