"""The coordinates of a cube, with their CF attributes."""

import numpy as np
import xarray as xr

from sstnet.cube.sites.table import Sites
from sstnet.sources.units import temperature_scale

DIMS = ("year", "day", "location")
# The columns of the table of sites that a cube may have, as coordinates on `location`.
SITE_DETAILS = {
    "site_variable": "the site's variable",
    "site_units": "the units of its values",
    "site_source": "the number of its source: 0 for the main one, and then each that is joined",
    "may_freeze": "whether its values may be sea temperatures, which ice holds at a floor",
    "area_km2": "the area of a region's sea cells",
    "outline": "the area that the values stand for, as well-known text in degrees",
    "minus_outline": "the area whose mean a dipole subtracts",
    "is_region": "whether the site is a region",
    "explained_variance": "the share of its cells' variance that a found region's mean explains",
    "halves_agreement": "the adjusted Rand index of the regions found in two halves of the years",
}


def labelled_cube(
    curves: np.ndarray, years: np.ndarray, days: np.ndarray, sites: Sites
) -> xr.Dataset:
    """A cube from (year, day, location) values. It has positions if any site has one."""
    coords: dict[str, tuple] = {
        "year": ("year", years, {"long_name": "year in which the curve starts"}),
        "day": ("day", days, {"long_name": "day of the study's year, from 1"}),
        "location": ("location", np.array(sites.names, dtype=str), {"long_name": "site"}),
    }
    if np.isfinite(sites.lat + sites.lon).any():
        north = {"standard_name": "latitude", "units": "degrees_north"}
        east = {"standard_name": "longitude", "units": "degrees_east"}
        coords |= {"lat": ("location", sites.lat, north), "lon": ("location", sites.lon, east)}
    for name, column in sites.details.items():
        coords[name] = ("location", np.array(column.tolist()), {"long_name": SITE_DETAILS[name]})
    return xr.Dataset({"curves": (DIMS, curves)}, coords, {"Conventions": "CF-1.10"})


def may_be_temperature(units: str) -> bool:
    """Whether units are a temperature's, or say nothing."""
    return units in ("", "1") or temperature_scale(units) is not None
