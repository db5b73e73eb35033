"""Writing cubes, and reading them back or from other tools."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.cube.labels import DIMS, labelled_cube
from sstnet.cube.sites.table import Sites, check_site_count
from sstnet.dates import start_date, whole_days
from sstnet.errors import SstnetError, naming, warn
from sstnet.geo import wrap
from sstnet.settings.degrees import Axis, parse_degrees
from sstnet.sources.files.formats import open_netcdf
from sstnet.sources.files.validity import FILL_SIZE
from sstnet.sources.variables import as_text, find_positions
from sstnet.storage import UnreadableFileError, atomic_path, check_stamp, stamp

_OTHER_NAMES = {"years": "year", "days": "day", "dayofyear": "day", "doy": "day"}
_OTHER_NAMES |= {"locations": "location", "site": "location", "station": "location"}


def save_cube(
    cube: xr.Dataset,
    path: str | os.PathLike,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> None:
    """Write a cube as NetCDF.

    Parameters
    ----------
    cube
        From `build_cube` or `load_cube`, with `curves` (year, day, location).
    path
        The file to write or replace.
    settings
        The settings to record as its origin; by default those that built it.
    seed
        The seed to record with them, if any.
    """
    if settings is None:
        settings = json.loads(cube.attrs.get("settings", "{}"))
    stamped = cube.drop_encoding().assign_attrs(stamp("cube", settings, seed))
    with atomic_path(Path(path)) as temporary:
        stamped.to_netcdf(temporary, engine="netcdf4")


def load_cube(path: str | os.PathLike, variable: str | None = None) -> xr.Dataset:
    """Read a cube that sstnet wrote, or any NetCDF file with a year × day × location array.

    Parameters
    ----------
    path
        The file.
    variable
        The array, where it is neither `curves` nor the only one of that shape.

    Returns
    -------
    xarray.Dataset
        With `curves` (year, day, location), in the file's own units.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise SstnetError(f"There is no cube file at {path}. Check the path.")
    try:
        with open_netcdf(path) as opened:
            if stamped := "sstnet_kind" in opened.attrs:
                check_stamp(opened.attrs, "cube", path)
            dataset = opened.load()
    except SstnetError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise UnreadableFileError(
            f"{path} is cut short, damaged or not a NetCDF file. Build or copy the cube again."
        ) from error
    if stamped and variable in (None, "curves") and "curves" in dataset:
        return dataset
    cube = _adopt(dataset, variable, path)
    warn(*json.loads(cube["curves"].attrs["notes"]))
    return cube


def same_cube(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two cubes have the same labels, units and, to within rounding, values."""

    def same(name: str) -> bool:
        if name not in one or name not in other:
            return (name in one) == (name in other)
        first, second = one[name], other[name]
        if first.shape != second.shape or first.attrs.get("units") != second.attrs.get("units"):
            return False
        if first.dtype.kind != "f":
            return first.values.tolist() == second.values.tolist()
        return np.allclose(first, second, rtol=1e-9, atol=1e-9, equal_nan=True)

    # Before this was recorded, the rule for ice applied to every site.
    if bool(np.all(one.get("may_freeze", True))) != bool(np.all(other.get("may_freeze", True))):
        return False
    return all(map(same, (*DIMS, "lat", "lon", "curves", "observed")))


def _adopt(dataset: xr.Dataset, variable: str | None, path: Path) -> xr.Dataset:
    """Label somebody else's array as a cube, leaving its values as they are."""
    renames = {dim: _OTHER_NAMES.get(str(dim).lower(), str(dim).lower()) for dim in dataset.dims}
    dataset = dataset.rename(
        {old: new for old, new in renames.items() if new in DIMS and new not in dataset.dims}
    )
    name = _curves_name(dataset, variable, path)
    labels = (
        dataset["day"].values if "day" in dataset.coords else np.arange(dataset.sizes["day"]) + 1
    )
    with naming(path):
        dataset = dataset.assign_coords(day=whole_days(labels))
    if labels.min() < 0:
        raise SstnetError(f"The days in {path} go down to {labels.min():g}. Count them from 1.")
    dataset = dataset.sortby([dim for dim in DIMS[:2] if dim in dataset.coords])
    array = dataset[name].transpose(*DIMS)
    years, days, locations = (
        dataset.variables.get(dim, xr.Variable(dim, np.arange(1, array.sizes[dim] + 1)))
        for dim in DIMS
    )
    names = tuple(as_text(locations))
    check_site_count(len(names), f"{path} has", "Keep fewer locations.")
    for dim, texts in (("year", as_text(years)), ("location", names)):
        if len(set(texts)) < len(texts):
            raise SstnetError(f"{path} repeats a {dim}. Give each {dim} a label of its own.")
    # Another array of sstnet's own cube, such as `observed`, shares the dates of its curves.
    shared = dataset.get("curves", array).attrs if "sstnet_kind" in dataset.attrs else {}
    given = {key: shared[key] for key in ("start", "source") if key in shared} | array.attrs
    with naming(path):
        lat, lon = _degrees(dataset, name, "latitude"), _degrees(dataset, name, "longitude")
        if "start" in given:
            given["start"] = start_date(given["start"])
    values = array.values.astype(float)
    fill = np.isfinite(values) & (np.abs(values) > FILL_SIZE)
    from_zero = labels.min() == 0
    sites = Sites(names, lat, wrap(lon))
    cube = labelled_cube(np.where(fill, np.nan, values), years.values, days.values, sites)
    notes = [f"The days in {path.name} count from 0, so 1 was added to each."] if from_zero else []
    if fill.any():
        notes.append(f"{fill.sum():,} values of {values[fill][0]:.3g} were read as missing.")
    defaults = {
        "long_name": name,
        "units": "",
        "scale": "none",
        "source": path.name,
        "preprocessing": "A ready cube, used as it is.",
        "interpolated_values": 0,
    }
    found = {"notes": json.dumps(notes), "missing_values": int(cube["curves"].isnull().sum())}
    theirs = {
        key: given[key] for key in ("start", "removed", "smooth_days", *defaults) if key in given
    }
    cube["curves"].attrs = defaults | theirs | found
    return cube


def _degrees(dataset: xr.Dataset, name: str, axis: Axis) -> np.ndarray:
    """Each location's latitude or longitude, from numbers or text; NaN where there is none."""
    found = next(iter(find_positions(dataset, name, axis)), None)
    if found is None or found.dims != DIMS[2:]:
        return np.full(dataset.sizes["location"], np.nan)
    values = found.values.tolist() if found.dtype.kind in "fiu" else as_text(found.variable)
    return np.array([np.nan if str(v) in ("", "nan") else parse_degrees(v, axis) for v in values])


def _curves_name(dataset: xr.Dataset, variable: str | None, path: Path) -> str:
    shaped = [
        str(name)
        for name, array in dataset.data_vars.items()
        if set(array.dims) == set(DIMS) and array.dtype.kind in "fiu" and array.size
    ]
    if not shaped:
        raise UnreadableFileError(
            f"{path} is not a cube: it has no array with the dimensions year, day and location. "
            'Check the path; data with a time axis is read with kind = "files".'
        )
    name = variable or ("curves" if len(shaped) > 1 else shaped[0])
    if name not in shaped:
        raise SstnetError(
            f"{path} has no curves named {name!r}. Set source.variable to one of: "
            f"{', '.join(shaped)}."
        )
    return name
