"""Sites that cannot be used: dropped from a box, and refused where the study names them."""

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.cube.sites.footprints import Placement
from sstnet.cube.sites.grids import Grid
from sstnet.cube.sites.placement import fewer_sites_advice
from sstnet.cube.sites.table import MAX_SITES, too_many
from sstnet.cube.values.extract import Extracted
from sstnet.cube.values.suspects import varies
from sstnet.errors import SstnetError
from sstnet.geo import distance_km
from sstnet.settings.cube import CubeSettings, SiteSettings
from sstnet.settings.degrees import position_name
from sstnet.sources.files.mosaic import CHUNK_VALUES
from sstnet.sources.files.overlay import read_window


def screen_sites(
    series: xr.DataArray,
    placement: Placement,
    read: Extracted,
    observed: np.ndarray,
    years: range,
    sites: SiteSettings,
    cube: CubeSettings,
) -> tuple[Placement, np.ndarray]:
    """The usable sites and a mask of them, given `observed` (year, day, site)."""
    land = np.isnan(observed).all(axis=(0, 1)) | (~read.home_is_sea & (sites.method == "bilinear"))
    if land.all() and _is_empty(series):
        raise SstnetError(
            f"{series.name} in {series.attrs.get('source') or 'the data'} has no values at all, "
            "at any place or time. Check source.variable, source.select and source.missing, or "
            "download the data again."
        )
    required = placement.required
    if (land & required).any():
        raise _no_values(series, placement, np.flatnonzero(land & required))
    faults = {
        index: fault
        for index in np.flatnonzero(~land).tolist()
        if (fault := _why_constant(observed[..., index].copy(), series, years, cube.scale))
    }
    if (index := min(filter(required.__getitem__, faults), default=None)) is not None:
        raise SstnetError(f"The series at the site {placement.sites.label(index)} {faults[index]}")
    flat = np.isin(np.arange(len(land)), list(faults))
    placement = placement.without(land, placement.empty_reason)
    placement = placement.without(flat[~land], "constant or too short to scale")
    kept, duplicates = ~land & ~flat, placement.duplicates()
    kept[kept] = ~duplicates
    placement = placement.without(duplicates, "at the same position as another")
    if len(placement.sites) > MAX_SITES:
        raise too_many(len(placement.sites), sites, fewer_sites_advice(placement.grid, sites))
    return placement, kept


def _is_empty(series: xr.DataArray) -> bool:
    """Whether no cell ever has a value. A download holds only the cells that were asked for."""
    if "partial" in series.attrs:
        return False
    length = max(CHUNK_VALUES // series[0].size, 1)
    windows = ((slice(start, start + length),) for start in range(0, len(series), length))
    return all(np.isnan(read_window(series, window)).all() for window in windows)


def _why_constant(
    curves: np.ndarray, series: xr.DataArray, years: range, scale: str | None
) -> str | None:
    """How one site's (year, day) curves would be left without variation, and the fix."""

    def changes(axis: int | None = None) -> np.ndarray:
        return varies(np.fmin.reduce(curves, axis=axis), np.fmax.reduce(curves, axis=axis), series)

    if not changes():
        return (
            f"is constant, always {np.nanmax(curves):.6g}, as under sea ice. Move or remove the "
            'site; if that number stands for "no value", list it in source.missing.'
        )
    flat_years = ~changes(axis=1) & (np.isfinite(curves).sum(axis=1) > 1)
    if scale == "per-curve" and flat_years.any():
        return (
            f"is constant through the year {years[flat_years.argmax()]}, so that curve cannot be "
            'scaled. Remove the site, change cube.years, or set cube.scale to "anomaly".'
        )
    if scale == "anomaly" and not changes(axis=0).any():
        return (
            "has constant anomalies: no two years have different values for the same day. Remove "
            "the site, or add years."
        )
    return None


def coverage_notes(
    placement: Placement, read: Extracted, kept: np.ndarray, settings: SiteSettings
) -> list[str]:
    """Notes on sites whose values come from less than they seem to."""
    sites, grid = placement.sites, placement.grid
    caveats = {
        "are mostly land, and use their sea cells alone": read.sea_share[kept] < 0.5 - 1e-9,
    }
    if (mixed := np.isfinite(read.held[kept])).any():
        value = read.held[kept][mixed][0].round(3)
        held = f"leave out cells that never change, as land or ice held at {value:g}"
        caveats[held] = mixed
    if grid is not None and settings.method == "mean" and not settings.regions:
        to_edges = 0.49 * settings.degrees * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
        probes = [
            grid.nearest((sites.lat + north).clip(-89, 89), sites.lon + east)
            for north, east in to_edges
        ]
        caveats["have a square that reaches past the grid, and use the part inside it"] = (
            np.min(probes, axis=0) < 0
        )
    return [
        f"These sites {caveat}: {listing(sites.subset(where).names)}."
        for caveat, where in caveats.items()
        if where.any()
    ]


def thin_day_notes(steps: np.ndarray) -> list[str]:
    """A note on means of fewer time steps than is usual at their site, from (slot, site) counts."""
    if steps.max() <= 1:
        return []
    usual = [np.median(column[column > 0]) for column in steps.T]
    if thin := int(((steps > 0) & (steps < usual)).sum()):
        return [f"{thin:,} daily means lack some of their time steps, and average the rest."]
    return []


def _no_values(series: xr.DataArray, placement: Placement, indices: np.ndarray) -> SstnetError:
    sites, index = placement.sites, int(indices[0])
    others = [sites.names[other] for other in indices[1:]]
    also = f" The same goes for {listing(others)}." if others else ""
    if "is_region" in sites.details:
        return SstnetError(
            f'The region "{sites.names[index]}" has no values in these years: it is all land, or '
            f"was not observed. Move it to sea, remove it, or change cube.years.{also}"
        )
    if placement.grid is None:
        return SstnetError(
            f"The site {sites.label(index)} has no values in these years: it is on land, or was "
            f"not observed. Move it to sea, remove it, or change cube.years.{also}"
        )
    offer = _nearest_sea(series, placement.grid, float(sites.lat[index]), float(sites.lon[index]))
    return SstnetError(
        f"The site {sites.label(index)} is on land: its cell has no values. {offer}{also}"
    )


def _nearest_sea(series: xr.DataArray, grid: Grid, lat: float, lon: float) -> str:
    steps = np.unique(np.linspace(0, len(series) - 1, 5).astype(int))
    sea = np.logical_or.reduce(
        [np.isfinite(read_window(series, (slice(s, s + 1),))) for s in steps]
    )
    north, east = grid.position(np.flatnonzero(sea))
    distance = distance_km(lat, lon, north, east)
    if not np.isfinite(distance).any():
        return "Nor has any cell around it. Move the site out to sea."
    best = int(np.nanargmin(distance))
    return (
        f"The nearest sea cell is {position_name(north[best], east[best])}, "
        f"{distance[best]:.0f} km away: use lat = {north[best]:g}, lon = {east[best]:g}."
    )
