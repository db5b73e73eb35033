"""The report's lists of the sites' variables and of the regions."""

from typing import Any

import numpy as np
import xarray as xr

from sstnet.plots.view import with_units


def variables(curves: xr.DataArray) -> dict[str, list[str]]:
    """Return the names of the sites under each variable with its units; empty if there is one."""
    sites: dict[str, list[str]] = {}
    if {"site_variable", "site_units"} <= set(curves.coords):
        columns = (curves[key].values for key in ("location", "site_variable", "site_units"))
        for name, variable, units in zip(*columns, strict=True):
            sites.setdefault(with_units(str(variable), units), []).append(str(name))
    return sites if len(sites) > 1 else {}


def regions(curves: xr.DataArray) -> list[dict[str, Any]]:
    """Return each region's name and area in km². The area of a mean of stations is None."""
    if not {"is_region", "area_km2"} <= set(curves.coords):
        return []
    areas = curves["area_km2"].to_series()[curves["is_region"].values.astype(bool)]
    return [{"name": name, "area": None if np.isnan(km2) else km2} for name, km2 in areas.items()]
