"""Data in memory, from pandas or xarray, as a series."""

import json
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError, naming
from sstnet.settings.files import FileSettings
from sstnet.sources.files.normalise import as_stations, index_variables, is_series, normalise
from sstnet.sources.tables.frames import frame_headings, frame_table
from sstnet.sources.tables.roles import column_role
from sstnet.sources.tables.series import table_series
from sstnet.sources.times import local_times, period_dates
from sstnet.sources.variables import is_sst_name, no_such_variable

Data: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset
# The keys of [source] that apply to data in memory.
SOURCE_KEYS = tuple(
    key for key in FileSettings.model_fields if key not in ("path", "sha256", "encoding", "decimal")
)


def as_series(data: Data, variable: str | None = None, **keys: Any) -> xr.DataArray:
    """Convert pandas or xarray data to a series, reading them with any of the `SOURCE_KEYS`.

    Times with a zone keep their local dates.
    """
    if keys.pop("members", None) is not None:
        raise SstnetError("These data must be one run here. Choose it with select, not members.")
    if not isinstance(data, Data):
        fix = "Give it dates and names, as in pandas.DataFrame(values, index=dates, columns=names)."
        raise SstnetError(
            f"The data must be a pandas or xarray object with dates, not {type(data).__name__}. "
            + ("Open files with open_files(path) first." if isinstance(data, str | Path) else fix)
        )
    if isinstance(data, pd.DataFrame | pd.Series):
        return _from_pandas(data, FileSettings(variable=variable, **keys))
    data = _in_numpy_types(data)
    if isinstance(data, xr.DataArray):
        if data.name is None and variable is not None:
            data = data.rename(variable)
        _check_variable(variable, [str(data.name)])
        return data if is_series(data) and not keys else normalise(data, **keys)
    if variable is None and (names := index_variables(data, keys.get("select"))):
        return as_stations([normalise(data, name, **keys) for name in names])
    return normalise(data, variable, **keys)


def _in_numpy_types(data: xr.DataArray | xr.Dataset) -> xr.DataArray | xr.Dataset:
    """Convert pandas' own types, which `to_xarray` keeps: zones, periods and nullable numbers."""
    for name in list(data.coords):
        if isinstance(data[name].dtype, pd.DatetimeTZDtype):
            data = data.assign_coords({name: (data[name].dims, local_times(data[name].to_index()))})
        elif isinstance(index := data.indexes.get(name), pd.PeriodIndex):
            data = data.assign_coords({name: period_dates(index)})

    def plain(array: xr.DataArray) -> xr.DataArray:
        if isinstance(array.dtype, np.dtype) or array.dtype.kind not in "fiu":
            return array
        return array.copy(data=array.data.to_numpy(float, na_value=np.nan))

    if isinstance(data, xr.DataArray):
        return plain(data)
    return data.assign({name: plain(array).variable for name, array in data.data_vars.items()})


def _check_variable(variable: str | None, names: list[str]) -> None:
    """Refuse a `variable` that is none of the names, unless it only says that the data are SST."""
    if variable is not None and variable not in names and not is_sst_name(variable):
        raise no_such_variable(variable, names)


def as_indices(data: Data) -> xr.DataArray:
    """Convert the data in `cube.remove` to (time, index), as `read_indices` gives a file."""
    with naming("cube.remove"):
        series = as_series(data)
        if "station" not in series.dims and series[0].size > 1:
            raise SstnetError(
                "This is a field, not an index. Average it first, or give the region to average."
            )
    names = series["station"].values if "station" in series.dims else [series.name]
    values, notes = series.values.reshape(len(series), -1), json.loads(series.attrs["notes"])
    return xr.DataArray(
        values, {"time": series["time"].values, "index": names}, attrs={"notes": notes}
    )


def _from_pandas(data: pd.DataFrame | pd.Series, settings: FileSettings) -> xr.DataArray:
    """Read a frame in any layout of a table."""
    frame = data if isinstance(data, pd.DataFrame) else data.to_frame(data.name or "value")
    if frame.empty:
        raise SstnetError(
            "The table is empty. Give a row for each date, and a column for each site."
        )
    variable = settings.variable
    with naming("The table, whose line 1 is its header"):
        table = frame_table(frame, [variable] if variable else [])
        dataset = table_series(table, settings)
    if table.sites_only:
        _check_variable(variable, table.header[1:])
        if variable is None and len(table.header) == 2 and not column_role(table.header[1]):
            dataset = dataset.rename(value=table.header[1])
    series = normalise(_with_positions(dataset, frame), **settings.model_dump(exclude_unset=True))
    notes = [*table.notes, *json.loads(series.attrs["notes"])]
    return series.assign_attrs(source="a table given in Python", notes=json.dumps(notes))


def _with_positions(dataset: xr.Dataset, frame: pd.DataFrame) -> xr.Dataset:
    """Give stations the lat and lon that levels of the frame's columns hold."""
    stations = dataset.indexes.get("station")
    for level, heading in enumerate(frame.columns.names):
        if (role := column_role(str(heading))) in ("lat", "lon") and stations is not None:
            degrees = dict(
                zip(frame_headings(frame), frame.columns.get_level_values(level), strict=True)
            )
            if set(stations) <= degrees.keys():
                dataset.coords[role] = "station", [float(degrees[name]) for name in stations]
    return dataset
