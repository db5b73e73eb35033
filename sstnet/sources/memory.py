"""Data in memory, from pandas or xarray, as a series."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError, naming
from sstnet.settings.files import FileSettings
from sstnet.sources.files.normalise import as_stations, index_variables, is_series, normalise
from sstnet.sources.tables.roles import column_role
from sstnet.sources.tables.series import read_series_table
from sstnet.sources.variables import is_sst_name, no_such_variable

Data: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset
# The keys of [source] that apply to data in memory.
SOURCE_KEYS = tuple(
    key for key in FileSettings.model_fields if key not in ("path", "sha256", "encoding", "decimal")
)
_DATE_INDEXES = pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex


def as_series(data: Data, variable: str | None = None, **keys: Any) -> xr.DataArray:
    """Convert pandas or xarray data to a series, reading them with any of the `SOURCE_KEYS`.

    Times with a zone keep their local dates.
    """
    if not isinstance(data, Data):
        fix = "Give it dates and names, as in pandas.DataFrame(values, index=dates, columns=names)."
        raise SstnetError(
            f"The data must be a pandas or xarray object with dates, not {type(data).__name__}. "
            + ("Open files with open_files(path) first." if isinstance(data, str | Path) else fix)
        )
    if isinstance(data, pd.DataFrame | pd.Series):
        return _from_pandas(data, FileSettings(variable=variable, **keys))
    zoned = [x for x in data.coords if isinstance(data[x].dtype, pd.DatetimeTZDtype)]
    local = {x: (data[x].dims, data[x].to_index().tz_localize(None)) for x in zoned}
    data = data.assign_coords(local) if local else data
    if isinstance(data, xr.DataArray):
        if data.name is None and variable is not None:
            data = data.rename(variable)
        _check_variable(variable, [str(data.name)])
        return data if is_series(data) and not keys else normalise(data, **keys)
    if variable is None and (names := index_variables(data)):
        return as_stations([normalise(data, name, **keys) for name in names])
    return normalise(data, variable, **keys)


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
    """Take columns of numbers on an index of dates as sites, and other layouts as a CSV file."""
    frame = data if isinstance(data, pd.DataFrame) else data.to_frame(data.name or "value")
    if frame.empty:
        raise SstnetError(
            "The table is empty. Give a row for each date, and a column for each site."
        )
    names = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns]
    numbers = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
    if isinstance(frame.index, _DATE_INDEXES) and numbers and not any(map(column_role, names)):
        dataset = _wide(frame, names, settings.variable)
    else:
        dataset = _as_csv(frame.set_axis(names, axis=1), settings)
    series = normalise(dataset, **settings.model_dump(exclude_unset=True))
    notes = [*dataset.encoding.get("notes", []), *json.loads(series.attrs["notes"])]
    return series.assign_attrs(source="a table given in Python", notes=json.dumps(notes))


def _wide(frame: pd.DataFrame, names: list[str], variable: str | None) -> xr.Dataset:
    """Make a station of each column, or of the one that `variable` names.

    Levels of the columns may give lat and lon.
    """
    _check_variable(variable, names)
    times = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None)
    coords: dict[str, Any] = {"time": times.to_numpy(), "station": names}
    for level, heading in enumerate(frame.columns.names):
        if (role := column_role(str(heading))) in ("lat", "lon"):
            coords[role] = ("station", frame.columns.get_level_values(level).to_numpy(float))
    values = frame.to_numpy(float, na_value=np.nan)
    name = variable or (names[0] if len(names) == 1 else "value")
    dataset = xr.Dataset({name: (("time", "station"), values)}, coords)
    return dataset.sel(station=[variable]) if variable in names else dataset


def _as_csv(frame: pd.DataFrame, settings: FileSettings) -> xr.Dataset:
    """Read a table as the CSV file that it would be saved as, so both take the same layouts."""
    index = frame.index
    row_numbers = index.names == [None] and pd.api.types.is_integer_dtype(index)
    repeated = set(index.names) <= set(frame.columns)
    if index.names == [None]:
        frame = frame.rename_axis("time")
    with TemporaryDirectory() as folder, naming("The table, whose line 1 is its header"):
        path = Path(folder, "the table")
        frame.to_csv(path, index=not (row_numbers or repeated))
        return read_series_table(path, settings)
