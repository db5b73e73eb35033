"""Date forecasts by the time at which they are valid: their start plus their lead time."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.times import month_and_day, month_starts, read_times, step_days
from sstnet.sources.variables import as_text, companions, find_time, is_forecast_start, squash

_LEAD_NAMES = {"step", "lead", "leadtime", "forecastperiod", "forecastmonth", "predictiontimedelta"}
_RARE = 0.2  # a lead that a smaller share of the starts needs is not read


def _find_lead(dataset: xr.Dataset, name: str) -> xr.DataArray | None:
    leads = (
        other
        for other in companions(dataset, name)
        if other.dtype.kind in "fium"
        and (
            squash(other.name) in _LEAD_NAMES
            or other.attrs.get("standard_name") == "forecast_period"
        )
    )
    return next(leads, None)


def with_valid_times(dataset: xr.Dataset, name: str, notes: list[str]) -> xr.Dataset:
    """Add a coordinate `valid_time` to forecasts that have only starts and leads."""
    time, lead = find_time(dataset, name), _find_lead(dataset, name)
    if time is None or lead is None or not lead.values.any():
        return dataset
    # A time that stays the same along a dimension of leads is their start, whatever its name.
    crossed = not set(lead.dims) <= set(dataset[time].dims) and (
        lead.dtype.kind == "m" or re.match("hour|day|month", str(lead.attrs.get("units")), re.I)
    )
    if not (crossed or is_forecast_start(dataset[time])):
        return dataset
    dates = dataset[time].variable.to_base_variable()
    dates = dates.copy(data=read_times(dataset, time)[0].reshape(dates.shape))
    sizes = dict(dates.sizes) | dict(lead.sizes)
    starts, leads = (each.set_dims(sizes) for each in (dates, lead.variable))
    valid = _later(starts.values.ravel(), leads.values.ravel(), lead).reshape(starts.shape)
    notes.append(f"The times in {time} are forecasts' starts, so {lead.name} was added to them.")
    return dataset.assign_coords(valid_time=(starts.dims, valid))


def each_lead(
    dataset: xr.Dataset, name: str, selected: Collection[str], notes: list[str]
) -> list[xr.Dataset]:
    """Split forecasts whose leads fill the time between their starts into a dataset for each lead.

    A time that several forecasts cover goes to the shortest lead. Lead 0 comes last, because an
    accumulation is empty there. Leads that would only stand in for a rare missing start are left
    out, because their totals run on when the others' restart. Other forecasts stay whole, so that
    the study must select a lead.
    """
    time, lead = find_time(dataset, name), _find_lead(dataset, name)
    if time is None or lead is None or lead.ndim != 1 or dataset[time].ndim != 2:
        return [dataset]
    step = str(lead.dims[0])
    if step not in dataset[time].dims:
        return [dataset]
    start = next(dim for dim in dataset[time].dims if dim != step)
    valid = read_times(dataset, time)[0].reshape(dataset[time].shape)
    valid = valid if dataset[time].dims[0] == step else valid.T
    fills = min(valid.shape) == 1 or step_days(np.sort(valid[:, 0])) < 0.9 * step_days(
        np.sort(valid[0])
    )
    if {step, lead.name} & set(selected):
        if fills and len(valid) > 1:
            notes.append(
                f"source.select keeps one of the {len(valid)} values of {step}, and so only a part "
                f"of the times. Leave {step} out of it to read them all."
            )
        return [dataset]
    if not fills:
        return [dataset.assign_coords({time: dataset.variables[time].isel({step: 0})})]
    if valid.shape[1] == 1:
        return [dataset.isel({start: 0})]
    order = np.lexsort((lead.values, ~lead.values.astype(bool)))
    # A start that is repeated is left for the check on overlaps.
    first = (
        pd.Series(np.repeat(order, valid.shape[1])).groupby(valid[order].ravel()).transform("first")
    )
    kept = first.to_numpy().reshape(valid.shape) == order[:, None]
    if not kept.all():
        kept[(kept.mean(axis=1) < _RARE) & lead.values[order].astype(bool)] = False
        used = as_text(lead.variable[np.sort(order[kept.any(axis=1)])])
        notes.append(
            "The forecasts overlap, so each time was taken from the latest start before it, and "
            f"{lead.name} was read only from {used[0]} to {used[-1]}."
        )
    return [
        dataset.isel({step: index, start: slice(None) if own.all() else own})
        for index, own in zip(order, kept, strict=True)
        if own.any()
    ]


def _later(starts: np.ndarray, values: np.ndarray, lead: xr.DataArray) -> np.ndarray:
    units = str(lead.attrs.get("units", "")).lower()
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
