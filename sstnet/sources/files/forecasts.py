"""Date forecasts by the time at which they are valid: their start plus their lead time."""

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.times import month_and_day, month_starts, read_times
from sstnet.sources.variables import find_time, is_forecast_start, squash

_LEAD_NAMES = {"step", "lead", "leadtime", "forecastperiod", "forecastmonth"}


def at_valid_times(dataset: xr.Dataset, name: str) -> tuple[xr.Dataset, list[str]]:
    """The dataset with a coordinate for the times at which a variable is valid, and notes."""
    leads = [
        str(key)
        for key, other in dataset.variables.items()
        if set(other.dims) <= set(dataset[name].dims)
        and other.dtype.kind in "fium"
        and (squash(key) in _LEAD_NAMES or other.attrs.get("standard_name") == "forecast_period")
    ]
    if not leads:
        return dataset, []
    if dataset[leads[0]].shape == (1,) and dataset[leads[0]].dims == (leads[0],):
        dataset = dataset.isel({leads[0]: 0})  # a valid time over (start, lead) becomes a series
    time, lead = find_time(dataset, name), dataset[leads[0]]
    if time is None or not is_forecast_start(dataset[time]) or not lead.values.any():
        return dataset, []
    if dataset[time].size == 1 and lead.ndim:
        dataset = dataset.isel(dict.fromkeys(set(dataset[time].dims) - set(lead.dims), 0))
    dims = tuple({*dataset[time].dims, *lead.dims})
    if len(dims) > 1:  # the study must first select one lead
        return dataset, []
    valid = _later(read_times(dataset, time)[0], lead)
    note = f"The times in {time} are forecasts' starts, so {lead.name} was added to them."
    return dataset.assign_coords(valid_time=(dims, valid if dims else valid[0])), [note]


def _later(starts: np.ndarray, lead: xr.DataArray) -> np.ndarray:
    units, values = str(lead.attrs.get("units", "")).lower(), np.atleast_1d(lead.values)
    counts_from_one = squash(lead.name) == "forecastmonth"  # as the CDS's seasonal forecasts do
    if counts_from_one or units.startswith("month"):
        months = month_and_day(starts)[0] + np.floor(values).astype(int) - counts_from_one
        return month_starts(months)
    try:
        if values.dtype.kind != "m":
            values = values * pd.Timedelta(f"1 {units}" if units else "none").to_timedelta64()
    except ValueError:
        raise SstnetError(
            f"The lead times in {lead.name!r} have the units {units or 'none'}, so the times at "
            "which the forecasts are valid are unknown. Give them in hours, days or months."
        ) from None
    values = values.astype("m8[s]")
    return starts + (values if starts.dtype.kind == "M" else values.astype(object))
