"""A remote series without its values: its axes, and the chunk that holds each step and cell."""

import datetime
import math
from typing import Any

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.overlay import read_window
from sstnet.sources.remote.validity import (
    day_number,
    day_numbers,
    day_text,
    valid_days,
    valid_steps,
)


def read_layout(dataset: xr.Dataset, series: xr.DataArray, select: Any) -> xr.Dataset:
    """Return a series' coordinates, with the number of the store's chunk along each axis.

    The numbers are `step_chunk`, and for example `lat_chunk` and `lon_chunk`. The attribute
    `chunk_bytes` is the size of a chunk before compression, and `valid_days` limits the steps
    that hold values. No chunk of values is read.
    """
    name = str(series.name)
    field = dataset[name].variable
    sizes = dict(zip(field.dims, field.encoding["chunks"], strict=True))
    chunks = [np.zeros(length, np.int64) for length in series.shape]
    for dim, length in field.sizes.items():
        if (count := math.ceil(length / sizes[dim])) == 1:
            continue
        # `normalise` sorts and wraps the axes. Passing the chunk numbers through it, in place of
        # the values, puts them in the same order as the series.
        numbers = xr.Variable(dim, np.arange(length) // sizes[dim]).set_dims(field.sizes)
        numbers.encoding = {"coordinates": field.encoding.get("coordinates", "")}
        probe = normalise(dataset.assign({name: numbers}), name, select=select, overlap="first")
        for axis in range(series.ndim):
            line = read_window(probe, _line(axis, series.ndim)).ravel().astype(int)
            if line.min() < line.max():
                chunks[axis] = chunks[axis] * count + line
    itemsize = np.dtype(field.encoding.get("dtype", field.dtype)).itemsize
    names = ["step_chunk", *(f"{dim}_chunk" for dim in series.dims[1:])]
    return xr.Dataset(
        dict(zip(names, zip(series.dims, chunks, strict=True), strict=True)),
        series.coords,
        {
            "name": name,
            "chunk_bytes": itemsize * math.prod(sizes.values()),
            "chunk_values": math.prod(sizes.values()),
            "valid_days": valid_days(dataset.attrs),
        },
    )


def _line(axis: int, ndim: int) -> tuple[slice, ...]:
    """Return the index of all of one axis, at the start of the others."""
    return tuple(slice(None if other == axis else 1) for other in range(ndim))


def with_chunks_by_axis(layout: xr.Dataset) -> xr.Dataset:
    """Convert a layout of an earlier release, which numbered the chunk of every cell."""
    if (cells := layout.get("cell_chunk")) is None:
        return layout
    lines = {
        f"{dim}_chunk": (dim, cells.values[_line(axis, cells.ndim)].ravel())
        for axis, dim in enumerate(cells.dims)
    }
    return layout.drop_vars("cell_chunk").assign(lines)


def space_chunks(layout: xr.Dataset) -> list[xr.DataArray]:
    """Return the chunk numbers along each spatial axis, in the series' order of axes."""
    return [numbers for numbers in layout.data_vars.values() if numbers.dims != ("time",)]


def chunk_of(layout: xr.Dataset, cells: np.ndarray) -> np.ndarray:
    """Return a number for each cell, which is the same for cells that share a chunk."""
    axes = [numbers.values for numbers in space_chunks(layout)]
    places = np.unravel_index(cells, [len(axis) for axis in axes])
    numbers = [axis[place] for axis, place in zip(axes, places, strict=True)]
    return np.ravel_multi_index(numbers, [axis.max() + 1 for axis in axes])


def choose_steps(
    layout: xr.Dataset, first: Any, last: Any, hour: int | None, address: str
) -> np.ndarray:
    """The time steps from one date to another; with `hour`, only those in that hour of the day."""
    time, dates, valid = layout["time"], day_numbers(layout), valid_steps(layout)
    steps = np.flatnonzero((dates >= day_number(first)) & (dates <= day_number(last)))
    steps = steps[(steps >= valid.start) & (steps < valid.stop)]
    if not steps.size:
        start, end = time.values.take([valid.start, valid.stop - 1], mode="clip")
        raise SstnetError(
            f"{address} runs from {day_text(start)} to {day_text(end)}, and has nothing from "
            f"{first} to {last}. Change cube.years."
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
    return np.arange(max(steps[0] - extra, valid.start), min(steps[-1] + extra + 1, valid.stop))


def reaches(layout: xr.Dataset, last: Any, margin_days: int) -> bool:
    """Whether the layout's last valid step covers the date `last`, less `margin_days`.

    If not, a cached layout may be out of date, since the store may have grown.
    """
    times = layout.indexes["time"][: valid_steps(layout).stop][-2:]
    step = 1.1 * (times[-1] - times[0])  # months differ in length
    return day_number(times[-1] + step + datetime.timedelta(margin_days)) > day_number(last)


def extends(new: xr.Dataset, old: xr.Dataset) -> bool:
    """Whether a layout has the same cells as an older one, and begins with the same times."""
    start = new.isel(time=slice(old.sizes["time"]))
    # Arrays are compared, as pandas 2 takes equal times in different units for unequal indexes.
    return start.sizes == old.sizes and all(
        np.array_equal(start[name], old[name], equal_nan=name in ("lat", "lon"))
        for name in ("time", "lat", "lon", "station")
        if name in old.coords
    )
