"""Read where a variable's values are: on a plain grid, on a curvilinear grid or at stations."""

import json
import re

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.geo import wrap
from sstnet.settings.degrees import Axis, counts_backward
from sstnet.sources import variables
from sstnet.sources.drift import usual_places
from sstnet.sources.files.projections import Pair, true_positions

GRID, CURVILINEAR, STATIONS = ("lat", "lon"), ("y", "x"), ("station",)
AREA_MEAN = "area: mean"  # CF's `cell_methods`
# A layout, the stored dimension of each of its axes, and latitudes and longitudes.
_Positions = tuple[tuple[str, ...], tuple[str | None, ...], np.ndarray, np.ndarray]


def read_positions(
    dataset: xr.Dataset,
    name: str,
    time_dim: str | None,
    named: tuple[str, str] | None,
    notes: list[str],
) -> _Positions:
    """Return a variable's layout and positions. `named` is `source.positions`."""
    pair = _named_pair(dataset, name, named) if named else _found_pair(dataset, name, notes)
    pair = true_positions(dataset, name, pair, notes)
    declared = variables.declared(dataset[name], "coordinates")
    absent = " and ".join(_absent_positions(dataset, name))
    if absent and not named and not (pair and {each.name for each in pair} <= set(declared)):
        instead = "It has no others."
        if pair:
            instead = f"{pair[0].name} and {pair[1].name} were used in their place."
        notes.append(
            f"{name} names the positions {absent}, which are absent. {instead} If a model's grid "
            "file holds them, put it among the files of source.path."
        )
    if pair is None:
        return _unknown_positions(dataset, name, time_dim, absent)
    return _positions(*pair, time_dim, notes)


def without_placeholders(dataset: xr.Dataset) -> xr.Dataset:
    """Drop the positions of a mean that CDO took over an area, which it leaves at 0N or 0E."""
    if not {"CDO", "CDI"} & dataset.attrs.keys():
        return dataset
    axes = [key for key in dataset.coords if variables.axis_in_name(key) and dataset[key].ndim < 2]
    zeros = [key for key in axes if dataset[key].size == 1 and not dataset[key].item()]
    history = str(dataset.attrs.get("history", ""))
    averaged = re.search(r"\b(fld|zon|mer)[a-z]", history.replace("merge", ""))
    if not zeros or not (averaged if history else len(zeros) == 2):
        return dataset
    dataset = dataset.drop_vars(zeros).copy()
    for array in dataset.data_vars.values():
        array.attrs["cell_methods"] = AREA_MEAN
    return dataset


def with_grid_file(
    dataset: xr.Dataset, name: str, named: tuple[str, str] | None, other: xr.Dataset
) -> xr.Dataset | None:
    """Add the positions and areas that a variable names and lacks, if `other` has its grid."""
    positions = [key for key in named or _absent_positions(dataset, name) if key not in dataset]
    wanted = positions if all(key in other for key in positions) else []
    wanted += [x for x in variables.area_measure(dataset[name]) if x in other and x not in dataset]
    if not wanted:
        return None
    found = {key: other.variables[key] for key in wanted}
    for dim in {dim for each in found.values() for dim in each.dims}:
        if dim not in dataset[name].dims or other.sizes[dim] != dataset.sizes[dim]:
            return None
        if dim in dataset and dim in other and not np.allclose(dataset[dim], other[dim]):
            return None
    return dataset.assign_coords({key: each.load() for key, each in found.items()})


def _absent_positions(dataset: xr.Dataset, name: str) -> list[str]:
    return [
        key
        for key in variables.declared(dataset[name], "coordinates")
        if key not in dataset and variables.axis_in_name(key)
    ]


def _named_pair(dataset: xr.Dataset, name: str, named: tuple[str, str]) -> Pair:
    dims = set(dataset[name].dims)
    fitting = [str(key) for key, other in dataset.variables.items() if set(other.dims) <= dims]
    if not set(named) <= set(fitting):
        raise SstnetError(
            f"source.positions = {json.dumps(named)} does not place {name!r}. Name its "
            f"latitude and longitude, from: {', '.join(fitting)}."
        )
    return dataset[named[0]], dataset[named[1]]


def _found_pair(dataset: xr.Dataset, name: str, notes: list[str]) -> Pair | None:
    """A variable's latitude and longitude, if it has both."""
    lats, lons = (variables.find_positions(dataset, name, a) for a in ("latitude", "longitude"))
    if not lats or not lons:
        return None
    rivals = [
        [each.name for each in rest if each.dims == best.dims and not each.variable.equals(best)]
        for best, *rest in (lats, lons)
    ]
    if all(rivals):
        notes.append(
            f"{name} has more than one pair of positions, and {lats[0].name} and {lons[0].name} "
            f"were used. For another, set source.positions = {json.dumps([r[0] for r in rivals])}."
        )
    return lats[0], lons[0]


def _unknown_positions(
    dataset: xr.Dataset, name: str, time_dim: str | None, absent: str
) -> _Positions:
    """Read a variable without latitude and longitude as stations, whose positions are NaN."""
    array = dataset[name]
    others = [
        str(dim)
        for dim, size in array.sizes.items()
        if dim not in (time_dim, "expver")
        and (size > 1 or dim == "station")
        and not variables.is_members(dataset, dim)
    ]
    if len(others) > 1:
        fix = "Add each cell's true position, in degrees, as coordinates named lat and lon"
        if absent:
            fix = f"Put the grid file that holds {absent} among the files of source.path"
        raise SstnetError(
            f"{array.name!r} has the dimensions {', '.join(others)} but no latitude and longitude. "
            f"{fix}, or name them in source.positions."
        )
    unknown = np.full(array.sizes[others[0]] if others else 1, np.nan)
    return STATIONS, (others[0] if others else None,), unknown, unknown


def _positions(
    lat: xr.DataArray, lon: xr.DataArray, time_dim: str | None, notes: list[str]
) -> _Positions:
    """Tell a plain grid, a curvilinear grid and stations apart, and read their positions."""
    lat, lon = _moored(lat, lon, time_dim, notes)
    lat, lon = _fixed(lat, time_dim), _fixed(lon, time_dim)
    if lat.ndim == 2 and set(lat.dims) == set(lon.dims):
        lon = lon.transpose(*lat.dims)
        # Some files store a plain grid with two-dimensional coordinates, in either order.
        for row, column in (lat.dims, lat.dims[::-1]):
            lats, lons = lat.isel({column: 0}), lon.isel({row: 0})
            if (lat.variable == lats.variable).all() and (lon.variable == lons.variable).all():
                lat, lon = lats, lons
                break
    north, east = in_degrees(lat, "latitude"), in_degrees(lon, "longitude")
    if (np.abs(north) > 90.001).any() and lat.ndim < 2:
        raise SstnetError(
            f"The latitudes in {lat.name!r} reach {np.nanmax(np.abs(north)):g}. They must be in "
            "degrees north; check that latitude and longitude are not swapped."
        )
    lat_dims, lon_dims = tuple(map(str, lat.dims)), tuple(map(str, lon.dims))
    if lat.ndim == 2 and lat_dims == lon_dims:
        known = (np.abs(north) <= 90.001) & (np.abs(east) <= 720)
        north, east = np.where(known, [north, east], np.nan)
        return CURVILINEAR, lat_dims, north, wrap(east)
    if lat.ndim == 1 and lat_dims == lon_dims:
        unknown = (north == 0) & (east == 0)  # a placeholder, if several stations share it
        unknown = (unknown & (unknown.sum() > 1)) | (np.abs(east) > 720)
        north, east = np.where(unknown, np.nan, [north, east])
        return STATIONS, lat_dims, north, wrap(east)
    if max(lat.ndim, lon.ndim) > 1 or np.isnan(north).any() or np.isnan(east).any():
        raise SstnetError(
            f"{lat.name!r} and {lon.name!r} do not form a grid or a list of stations. Give each "
            "cell one latitude and one longitude."
        )
    if north.size == east.size == 1 and not (north[0] or east[0]):
        notes.append("The data is one cell at 0N 0E. If that is a placeholder, drop its position.")
    return GRID, (next(iter(lat_dims), None), next(iter(lon_dims), None)), north, wrap(east)


def _moored(
    lat: xr.DataArray, lon: xr.DataArray, time_dim: str | None, notes: list[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Reduce station positions that are recorded at each time to one for each station.

    The first record is used, unless a station drifts or lacks a first position. Then every station
    gets its median position.
    """
    if time_dim not in lat.dims or lat.dims != lon.dims or lat.ndim > 2:
        return lat, lon
    north, east = (a.transpose(time_dim, ...).values.astype(float) for a in (lat, lon))
    first = [each.isel({time_dim: 0}) for each in (lat, lon)]
    names = np.tile([f"station {number + 1}" for number in range(first[0].size)], len(north))
    records = pd.DataFrame({"name": names, "lat": north.ravel(), "lon": east.ravel()})
    moving = f"{lat.name!r} or {lon.name!r} changes with time, as along a ship's track. It"
    places, drift = usual_places(records, lambda _: moving)
    notes += drift
    if drift or np.isnan(north[0] + east[0]).any():
        first = [
            each.copy(data=places[key].to_numpy().reshape(each.shape))
            for each, key in zip(first, GRID, strict=True)
        ]
    return first[0], first[1]


def _fixed(position: xr.DataArray, time_dim: str | None) -> xr.DataArray:
    """A position without the time dimension that some tools give to every variable."""
    if time_dim not in position.dims:
        return position
    first = position.isel({time_dim: 0})
    if (np.abs(wrap(position.isel({time_dim: -1}).values - first.values)) > 0.5).any():
        raise SstnetError(
            f"{position.name!r} changes with time, as along a ship's track. sstnet needs fixed "
            "sites: arrange the values as time × station or on a grid."
        )
    return first


def in_degrees(position: xr.DataArray, axis: Axis) -> np.ndarray:
    """Return latitudes or longitudes in degrees north or east, whatever their units."""
    values = np.atleast_1d(position.values).astype(float)
    units = str(position.attrs.get("units", ""))
    if units.startswith("rad") or (not units and position.name in ("latCell", "lonCell")):  # MPAS
        values = np.degrees(values)
    if counts_backward(units, axis):
        if (values < 0).any():
            raise SstnetError(
                f"{position.name!r} has negative values in {units}, so their direction is "
                "unclear. Give it in degrees_north or degrees_east."
            )
        values = -values
    return values.round(4)  # the same grid in single and double precision must match
