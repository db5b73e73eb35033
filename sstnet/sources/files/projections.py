"""Turn the axes of a rotated or projected grid into true positions, by its CF grid mapping."""

import json
import re
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources import variables

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Pair = tuple[xr.DataArray, xr.DataArray]  # the northward coordinate, then the eastward one
# CF names the central meridian differently from one projection, and one version, to the next.
_MERIDIANS = (
    "longitude_of_projection_origin",
    "longitude_of_central_meridian",
    "straight_vertical_longitude_from_pole",
)
_METRES = {"m": 1, "metre": 1, "meter": 1, "km": 1e3, "kilometre": 1e3, "kilometer": 1e3}


def true_positions(
    dataset: xr.Dataset, name: str, pair: Pair | None, notes: list[str]
) -> Pair | None:
    """Return a variable's latitude and longitude, given the `pair` that passes for them, if any.

    Positions that the file gives stand. They are computed only if there are none, or if the pair
    declares itself to be the grid's own axes.
    """
    own_axes = pair is not None and any(map(variables.is_projected, pair))
    key = _mapping_name(dataset, name)
    mapping = dataset[key].attrs if key in dataset else None
    if pair is not None and not own_axes:
        axes = all(each.dims == (each.name,) for each in pair)
        kind = mapping and mapping.get("grid_mapping_name")
        if axes and (kind not in (None, "latitude_longitude") or "rotated" in key):
            notes.append(
                f"{pair[0].name} and {pair[1].name} were taken as true positions, although the "
                f"data has the grid mapping {key}. If they are its axes, give them the "
                "standard_name grid_latitude and grid_longitude."
            )
        return pair
    pair = pair or _axes(dataset, name)
    if pair is None or not (key or any(map(variables.is_projected, pair))):
        return None
    try:
        if mapping is None:
            raise ValueError(f"{key} is absent" if key else "is not given")
        return _transformed(*pair, mapping)
    except (ValueError, KeyError, RuntimeError) as error:  # pyproj's errors are RuntimeErrors
        why = f"it lacks {error}" if isinstance(error, KeyError) else error
        problem = error if mapping is None else f"{key} cannot be used ({why})"
        raise SstnetError(
            f"{pair[0].name} and {pair[1].name} are the axes of a rotated or projected grid, and "
            f"its grid_mapping {problem}. Use the file as it was published, or add each cell's "
            "true latitude and longitude as two-dimensional coordinates."
        ) from None


def _mapping_name(dataset: xr.Dataset, name: str) -> str:
    """Return the name of the grid mapping that a variable declares, or the dataset's only one."""
    if words := variables.declared(dataset[name], "grid_mapping"):
        # The long form is "plain: lat lon crs: x y", and a projection is preferred.
        keys = [word[:-1] for word in words if word.endswith(":")] or words
        kinds = {key: dataset[key].attrs.get("grid_mapping_name") for key in keys if key in dataset}
        return min(keys, key=lambda key: kinds.get(key) == "latitude_longitude")
    present = [
        str(key)
        for key, other in dataset.variables.items()
        if not other.ndim and {"grid_mapping_name", "crs_wkt"} & other.attrs.keys()
    ]
    return present[0] if len(present) == 1 else ""


def _axes(dataset: xr.Dataset, name: str) -> Pair | None:
    def find(axis: str, angle: str) -> xr.DataArray | None:
        standard = f"projection_{axis}(_angular)?_coordinate|grid_{angle}"
        usual = f"{axis}(c|grid)?|r{angle[:3]}"
        arrays = variables.companions(dataset, name)
        found = [x for x in arrays if re.fullmatch(standard, x.attrs.get("standard_name", ""))]
        found += [x for x in arrays if x.attrs.get("axis") == axis.upper()]
        found += [x for x in arrays if re.fullmatch(usual, str(x.name), re.I)]
        return found[0] if found else None

    y, x = find("y", "latitude"), find("x", "longitude")
    return None if y is None or x is None else (y, x)


@lru_cache(maxsize=8)
def _transformer(attributes: str) -> "tuple[CRS, Transformer]":
    """Parse a mapping, given as JSON, once for all of an archive's files, since that is slow."""
    from pyproj import CRS, Transformer

    crs = CRS.from_cf(_spelt_out(json.loads(attributes)))
    plain = crs
    while plain.source_crs is not None:  # a rotated pole's own geodetic_crs is still rotated
        plain = plain.source_crs
    geodetic = plain.geodetic_crs
    target = geodetic if geodetic and in_greenwich_degrees(geodetic) else CRS("OGC:CRS84")
    return crs, Transformer.from_crs(crs, target, always_xy=True)


def in_greenwich_degrees(crs: "CRS") -> bool:
    """Whether a system's coordinates are true latitudes and longitudes, in degrees."""
    if crs.is_compound or crs.is_bound:
        inner = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs
        return inner is not None and in_greenwich_degrees(inner)
    if not crs.is_geographic or crs.is_derived:
        return False
    degrees = np.isclose(crs.axis_info[0].unit_conversion_factor, np.pi / 180)
    return bool(degrees) and not (crs.prime_meridian and crs.prime_meridian.longitude)


def _spelt_out(mapping: dict) -> dict:
    """State what CF leaves implied in a grid mapping, where pyproj would assume a zero."""
    meridian = next((mapping[key] for key in _MERIDIANS if key in mapping), None)
    if meridian is not None:
        mapping = dict.fromkeys(_MERIDIANS, meridian) | mapping
    kind, parallel = mapping.get("grid_mapping_name"), mapping.get("standard_parallel", [])
    if not isinstance(parallel := np.squeeze(parallel).tolist(), int | float):
        return mapping
    origin = mapping.get("latitude_of_projection_origin", parallel)
    if kind in ("albers_conical_equal_area", "lambert_conformal_conic"):
        cone = {"standard_parallel": [parallel] * 2, "latitude_of_projection_origin": origin}
        return mapping | cone
    if kind == "polar_stereographic" and origin:
        return mapping | {"standard_parallel": float(np.copysign(parallel, origin))}
    return mapping


def _units(axis: xr.DataArray) -> str:
    return str(axis.attrs.get("units", "")).lower().strip().removesuffix("s")


def _transformed(y: xr.DataArray, x: xr.DataArray, mapping: dict) -> Pair:
    # CF gives a false origin in the axes' units, and pyproj takes it in metres.
    mapping = mapping | {
        key: float(mapping[key]) * _METRES.get(_units(axis), 1)
        for key, axis in (("false_northing", y), ("false_easting", x))
        if key in mapping
    }
    crs, transformer = _transformer(json.dumps(mapping, default=lambda value: value.tolist()))

    def in_own_units(axis: xr.DataArray) -> xr.Variable:
        values, units = axis.variable.to_base_variable().astype(float), _units(axis)
        if not crs.is_projected or not units:
            return values
        if units.startswith("rad"):  # a geostationary satellite's scanning angles
            return values * mapping["perspective_point_height"]
        if units not in _METRES:
            raise ValueError(f"{axis.name} is in {axis.attrs['units']}, not in m or km")
        return values * _METRES[units] / crs.axis_info[0].unit_conversion_factor

    north, east = xr.broadcast(*(xr.DataArray(in_own_units(axis)) for axis in (y, x)))
    lon, lat = np.array(transformer.transform(east.values, north.values))
    if not np.isfinite(lat).any():
        raise ValueError("it puts no cell on the Earth")
    lat, lon = np.where(np.isfinite(lat), [lat, lon], np.nan)
    return (
        xr.DataArray(lat, dims=north.dims, name=y.name),
        xr.DataArray(lon, dims=north.dims, name=x.name),
    )
