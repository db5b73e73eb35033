"""Convert any dataset to a series, the standard form in which sources hand data to the cube."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.geo import eastward
from sstnet.settings.files import FileSettings
from sstnet.sources.files.mosaic import join
from sstnet.sources.files.overlay import read_window, reading_notes
from sstnet.sources.files.pieces import split_dataset
from sstnet.sources.files.positions import CURVILINEAR, GRID, STATIONS
from sstnet.sources.files.stations import as_records
from sstnet.sources.variables import (
    fields,
    find_positions,
    find_variable,
    is_members,
    is_sst_name,
    no_such_variable,
)


def normalise(
    dataset: xr.Dataset | xr.DataArray, variable: str | None = None, **file_keys: Any
) -> xr.DataArray:
    """Bring one variable into the form of a series, without reading its values.

    Parameters
    ----------
    dataset
        Gridded or station data, with decoded or raw times.
    variable
        By default the sea surface temperature, or the only variable there is.
    **file_keys
        `units`, `missing`, `select`, `overlap`, `stamps` or `positions`, as in a study's
        `[source]` table.

    Returns
    -------
    xarray.DataArray
        Lazy, with dimensions (time, lat, lon), (time, y, x) or (time, station). Times rise and
        are distinct. A plain grid's `lat` and `lon` rise too, `lon` past 180 where the region
        crosses the dateline. Temperatures are in degC.
    """
    settings = FileSettings(variable=variable, **file_keys)
    kept = {}
    if isinstance(dataset, xr.DataArray):
        provenance = (
            "source",
            "notes",
            "partial",
            "packing_step",
            "faults",
            "units_given",
            "copies",
        )
        kept = {key: dataset.attrs[key] for key in provenance if key in dataset.attrs}
        variable = str(dataset.name or "value")
        dataset = dataset.to_dataset(name=variable)
    dataset = as_records(dataset)
    name = find_variable(dataset, variable)
    if name is None:
        present = fields(dataset)
        if variable is not None or len(present) != 1:
            raise no_such_variable(variable, present)
        name = present[0]
    series = join(split_dataset(dataset, name, settings, name), settings)
    series.attrs["source"] = series.attrs.pop("credit") or "an array given in Python"
    return series.assign_attrs(kept | {"notes": _joined_notes(kept, series.attrs)})


def _joined_notes(*attributes: dict) -> str:
    """Merge the `notes` attributes into one JSON list without repeats.

    sstnet stores notes as a JSON list. Another program's `notes` is plain text, and counts as one.
    """
    notes: list[str] = []
    for text in (str(each["notes"]) for each in attributes if "notes" in each):
        notes += json.loads(text) if text.startswith(('["', "[]")) else [text]
    return json.dumps(list(dict.fromkeys(notes)))


def is_series(array: xr.DataArray) -> bool:
    """Whether an array came from `normalise`, and its axes are still in that form."""
    if not (
        "stored_units" in array.attrs
        and array.size
        and array.chunks is not None
        and array.dims in [("time", *layout) for layout in (GRID, CURVILINEAR, STATIONS)]
        and {"time", *GRID} <= set(array.coords)
    ):
        return False
    axes = (index for name, index in array.indexes.items() if name != "station")
    if not all(index.is_monotonic_increasing and index.is_unique for index in axes):
        return False
    if "lon" not in array.dims:
        return True
    lon = eastward(array["lon"].values)
    return len(lon) == array.sizes["lon"] and np.allclose(lon, array["lon"].values)


def index_variables(dataset: xr.Dataset, selected: Collection[str] | None) -> list[str]:
    """List a dataset's variables if they are several plain time series, as in a file of indices.

    Dimensions that are `selected`, or that must be, do not count.
    """
    dataset = as_records(dataset)
    names = fields(dataset)
    single = {x for x, size in dataset.sizes.items() if size == 1 or is_members(dataset, x)}
    single |= set(selected or ())
    plain = all(
        len(set(dataset[x].dims) - single) <= 1 and not find_positions(dataset, x, "latitude")
        for x in names
    )
    plain = plain and not any("cf_role" in each.attrs for each in dataset.variables.values())
    return names if plain and len(names) > 1 and not any(map(is_sst_name, names)) else []


def as_stations(indices: list[xr.DataArray]) -> xr.DataArray:
    """Join single series into one, with a station for each that keeps its variable and units."""
    names, units = [str(x.name) for x in indices], [x.attrs.get("units", "") for x in indices]
    if (count := max(each[0].size for each in indices)) > 1:
        raise SstnetError(
            f"The files hold {count} series of {names[0]} for the same dates. If they are runs of "
            'a model, set members = "files" beside the path. Otherwise give one file.'
        )
    whole = (slice(None), slice(None))
    loaded = [
        xr.DataArray(read_window(x, whole), {"time": x["time"].variable}, x.dims) for x in indices
    ]
    table = xr.concat(loaded, "station", join="outer")
    series = normalise(table.assign_coords(station=names).rename("indices"))
    series.attrs |= {
        "source": indices[0].attrs["source"],
        "units": units[0] if len(set(units)) == 1 else "",
    }
    read = {"notes": json.dumps(reading_notes(*indices))}
    series.attrs["notes"] = _joined_notes(*(each.attrs for each in indices), read)
    return series.assign_coords(site_variable=("station", names), site_units=("station", units))
