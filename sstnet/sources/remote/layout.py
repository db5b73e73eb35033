"""A remote series without its values: its axes, and the chunk that holds each step and cell."""

import datetime
import math
from typing import Any

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.overlay import read_window
from sstnet.sources.variables import find_time


def read_layout(dataset: xr.Dataset, series: xr.DataArray, select: Any) -> xr.Dataset:
    """Return a series' coordinates, with the number of the chunk that holds each step and cell.

    `step_chunk` numbers the store's chunks along time, and `cell_chunk` in space. The attribute
    `chunk_bytes` is the size of a chunk before compression. No chunk of values is read.
    """
    name = str(series.name)
    field = dataset[name].variable
    sizes = dict(zip(field.dims, field.encoding["chunks"], strict=True))
    time_dims = dataset[str(find_time(dataset, name))].dims
    first_cell = (slice(0, 1),) * (series.ndim - 1)
    step_chunk = np.zeros(len(series), np.int64)
    cell_chunk = np.zeros(series.shape[1:], np.int64)
    for dim, length in field.sizes.items():
        if (count := math.ceil(length / sizes[dim])) == 1:
            continue
        # `normalise` sorts and wraps the axes. Passing the chunk numbers through it, in place of
        # the values, puts them in the same order as the series.
        numbers = xr.Variable(dim, np.arange(length) // sizes[dim]).set_dims(field.sizes)
        numbers.encoding = {"coordinates": field.encoding.get("coordinates", "")}
        probe = normalise(dataset.assign({name: numbers}), name, select=select, overlap="first")
        if dim in time_dims:
            step_chunk += read_window(probe, (slice(None), *first_cell)).ravel().astype(int)
        else:
            cell_chunk = cell_chunk * count + read_window(probe, (slice(0, 1),))[0].astype(int)
    itemsize = np.dtype(field.encoding.get("dtype", field.dtype)).itemsize
    return xr.Dataset(
        {"step_chunk": ("time", step_chunk), "cell_chunk": (series.dims[1:], cell_chunk)},
        series.coords,
        {
            "name": name,
            "chunk_bytes": itemsize * math.prod(sizes.values()),
            "chunk_values": math.prod(sizes.values()),
        },
    )


def choose_steps(
    layout: xr.Dataset, first: Any, last: Any, hour: int | None, address: str
) -> np.ndarray:
    """The time steps from one date to another; with `hour`, only those in that hour of the day."""
    time = layout["time"]
    dates = (time.dt.year * 10_000 + time.dt.month * 100 + time.dt.day).values
    steps = np.flatnonzero((dates >= _number(first)) & (dates <= _number(last)))
    if not steps.size:
        raise SstnetError(
            f"{address} runs from {str(time.values[0])[:10]} to {str(time.values[-1])[:10]}, and "
            f"has nothing from {first} to {last}. Change cube.years."
        )
    if hour is not None:
        hours = time.dt.hour.values[steps]
        if hour not in hours:
            raise SstnetError(
                f"source.hour is {hour}, but {address} has only the hours "
                f"{', '.join(map(str, np.unique(hours)))}. Choose one of them, or remove the key."
            )
        return steps[hours == hour]
    # Long steps, and the days of a model's calendar, do not line up with the study's first and
    # last days, so a few more are taken.
    days = len(np.unique(dates[steps]))
    span = (np.datetime64(str(last)) - np.datetime64(str(first))).astype(int) + 1
    extra = 5 * len(steps) // days if time.dtype.kind != "M" else int(days < span / 2)
    return np.arange(max(steps[0] - extra, 0), min(steps[-1] + extra + 1, len(dates)))


def reaches(layout: xr.Dataset, last: Any, margin_days: int) -> bool:
    """Whether the layout's last time step covers the date `last`, less `margin_days`.

    If not, a cached layout may be out of date, since the store may have grown.
    """
    times = layout.indexes["time"][-2:]
    step = 1.1 * (times[-1] - times[0])  # months differ in length
    return _number(times[-1] + step + datetime.timedelta(margin_days)) > _number(last)


def extends(new: xr.Dataset, old: xr.Dataset) -> bool:
    """Whether a layout has the same cells as an older one, and begins with the same times."""
    start = new.isel(time=slice(old.sizes["time"]))
    return start.coords.to_dataset().equals(old.coords.to_dataset())


def _number(date: Any) -> int:
    """A date of any calendar as a number such as 19790301."""
    return int(str(date)[:10].replace("-", ""))
