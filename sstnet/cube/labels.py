"""The coordinates of a cube, with their CF attributes."""

import numpy as np
import xarray as xr

from sstnet.cube.sites import Sites

DIMS = ("year", "day", "location")
# The columns of the table of sites that a cube may have, as coordinates on `location`.
SITE_DETAILS = {"site_variable": "the site's variable", "site_units": "the units of its values"}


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
