"""A coarse picture of the field around the sites, for the backgrounds of maps."""

import warnings

import numpy as np
import xarray as xr

from sstnet.cube.sites.grids import Grid, PlainGrid
from sstnet.cube.sites.table import Sites
from sstnet.cube.values.extract import read_cells
from sstnet.cube.values.suspects import Suspects
from sstnet.geo import eastward, wrap

_MARGIN_DEGREES = 20
_MOST_LINES = 160
_MOST_STEPS = 72
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def background(
    series: xr.DataArray, grid: Grid, sites: Sites, steps: np.ndarray, years: int
) -> xr.Dataset:
    """`field_mean` and `field_sd` (field_lat, field_lon), from a sample of the given steps.

    `field_lon` rises, past 180 where the region crosses the dateline.
    """
    lat, lon = _lattice(grid, sites)
    if min(len(lat), len(lon)) < 2:
        return xr.Dataset()
    cells = grid.nearest(np.repeat(lat, len(lon)), np.tile(lon, len(lat)))
    # The sample is even through the seasons, so that the annual cycle does not bias the mean.
    # Multiples of the golden ratio scatter it over the years without random numbers.
    count = np.arange(_MOST_STEPS)
    fractions = (np.floor(count * _GOLDEN_RATIO % 1 * years) + (count + 0.5) / _MOST_STEPS) / years
    sample = steps[np.unique((fractions * len(steps)).astype(int))]
    values = np.full((len(sample), len(cells)), np.nan)
    values[:, cells >= 0] = read_cells(series, cells[cells >= 0], sample)
    suspects = Suspects(series, len(cells))
    suspects.add(values, sample)
    values[:, suspects.constant_cells()] = np.nan
    values[np.isin(sample, list(suspects.dropouts()))] = np.nan
    # Cells on land are NaN at every step, and NumPy would warn of each empty mean.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        summaries = {"mean": np.nanmean(values, axis=0), "sd": np.nanstd(values, axis=0)}
    units = {"units": series.attrs["units"]} if series.attrs.get("units") else {}
    return xr.Dataset(
        {
            f"field_{name}": (
                ("field_lat", "field_lon"),
                summary.reshape(len(lat), len(lon)).astype("float32"),
                {"long_name": f"{name} of the field over {len(sample)} sampled steps"} | units,
            )
            for name, summary in summaries.items()
        },
        coords={
            "field_lat": ("field_lat", lat, {"units": "degrees_north"}),
            "field_lon": ("field_lon", lon, {"units": "degrees_east"}),
        },
    )


def _lattice(grid: Grid, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    west, east = eastward(sites.lon)[[0, -1]]
    middle, half_width = (west + east) / 2, (east - west) / 2 + _MARGIN_DEGREES
    if isinstance(grid, PlainGrid):
        lat, lon = grid.lat, grid.lon
    else:
        lat, lon = np.arange(-90, 90, grid.spacing), np.arange(-180, 180, grid.spacing)
    lat = lat[
        (lat >= sites.lat.min() - _MARGIN_DEGREES) & (lat <= sites.lat.max() + _MARGIN_DEGREES)
    ]
    offsets = np.sort(wrap(lon - middle))
    lon = middle + offsets[np.abs(offsets) <= half_width]
    lat, lon = (axis[:: len(axis) // _MOST_LINES + 1] for axis in (lat, lon))
    return lat, lon.round(6)
