"""Check that a server's reply is the block that was asked for."""

import shutil
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.geo import wrap
from sstnet.settings.degrees import position_name
from sstnet.sources.download.blocks import Block

_NAMES = {"valid_time": "time", "latitude": "lat", "longitude": "lon"}
_OFF_GRID = 0.01  # of a cell
_BATCHES = 16  # so that a large reply is not copied whole


class BadReplyError(Exception):
    """The reply is damaged or is not what was asked for. The text completes "the reply ..."."""


@dataclass(frozen=True)
class Expected:
    """The checks on a reply, other than its area and dates.

    `hours` are averaged into the day's value. `name` and `limits` are checked where they are known,
    and `units` is the default for a reply that states none. Days may be absent only if `with_gaps`
    is set.
    """

    hours: Sequence[int]
    name: str | None = None
    units: str | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)
    with_gaps: bool = False


def read_reply(path: Path, block: Block, expected: Expected) -> xr.DataArray:
    """The block's daily values, of shape (day, lat, lon), from a NetCDF file or a zip of one.

    Days that a product with gaps skipped are NaN, and listed in the attribute `absent_days`.
    """
    return read_parts(path, [block], expected)[0]


def read_parts(path: Path, blocks: list[Block], expected: Expected) -> list[xr.DataArray]:
    """As `read_reply`, for a reply that holds several blocks."""
    path = _unzipped(path)
    with path.open("rb") as handle:
        if not handle.read(4).startswith((b"CDF", b"\x89HDF")):
            raise BadReplyError("is not a NetCDF file")
    try:
        dataset = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError):
        raise BadReplyError("is a damaged NetCDF file") from None
    field = _field(dataset, expected)
    return [_daily(field, block, expected) for block in blocks]


def _daily(field: xr.DataArray, block: Block, expected: Expected) -> xr.DataArray:
    rows, columns = _cells(field, block)
    steps = _steps(field["time"].values, block, expected)
    complete = (steps >= 0).all(axis=1)
    daily = np.full(block.shape, np.nan, np.float32)
    for days in np.array_split(np.flatnonzero(complete), _BATCHES):
        hourly = field.values[steps[days][..., None, None], rows[:, None], columns]
        daily[days] = hourly.mean(axis=1, dtype=float)
    low, high = expected.limits
    for extreme in (np.fmin.reduce(daily, axis=None), np.fmax.reduce(daily, axis=None)):
        if np.isinf(extreme) or extreme < low or extreme > high:
            raise BadReplyError(f"holds the impossible value {extreme:g}")
    absent = block.dates[~complete].astype(str).tolist()
    described = {"units": expected.units, "absent_days": absent} | {
        key: field.attrs[key]
        for key in ("units", "long_name", "standard_name", "GRIB_stepType")
        if field.attrs.get(key, "unknown") != "unknown"
    }
    attributes = {key: value for key, value in described.items() if value}
    return xr.DataArray(daily, block.coords, name=field.name, attrs=attributes)


def _unzipped(path: Path) -> Path:
    with path.open("rb") as handle:
        if handle.read(2) != b"PK":
            return path
    target = path.with_name(path.name + "-member")
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.endswith(".nc")]
            if len(members) != 1:
                raise BadReplyError(f"is a zip of {len(members)} NetCDF files instead of one")
            with archive.open(members[0]) as member, target.open("wb") as copy:
                shutil.copyfileobj(member, copy)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise BadReplyError("is a damaged zip file") from None
    return target


def _field(dataset: xr.Dataset, expected: Expected) -> xr.DataArray:
    if "date" in dataset.dims and "valid_time" not in dataset:  # monthly means, as 19790101
        dates = pd.to_datetime(dataset["date"].values.astype(str), errors="coerce")
        dataset = dataset.assign_coords(date=dates).rename(date="valid_time")
    if "valid_time" in dataset.dims:
        dataset = dataset.drop_vars("time", errors="ignore")
    dataset = dataset.rename(
        {old: new for old, new in _NAMES.items() if old in dataset and new not in dataset}
    )
    if "time" not in dataset or "lat" not in dataset or "lon" not in dataset:
        raise BadReplyError("lacks its times, latitudes or longitudes")
    if dataset["time"].dtype.kind != "M":
        raise BadReplyError("has times that are not dates")
    dataset = dataset.set_coords(["time", "lat", "lon"])
    names = [str(name) for name, values in dataset.data_vars.items() if values.dtype.kind == "f"]
    matching = [name for name in names if expected.name in (None, name)]
    if len(matching) != 1:
        held = ", ".join(names) or "no variable"
        raise BadReplyError(f"holds {held} instead of {expected.name or 'one variable'}")
    field = dataset[matching[0]]
    for name in ("time", "lat", "lon"):
        if name not in field.dims and field[name].ndim == 0:
            field = field.expand_dims(name)
    others = [name for name in field.dims if name not in ("time", "lat", "lon")]
    if field.ndim - len(others) != 3 or any(field.sizes[name] != 1 for name in others):
        raise BadReplyError(f"has the unexpected dimensions {dict(field.sizes)}")
    return field.squeeze(others).transpose("time", "lat", "lon")


def _cells(field: xr.DataArray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Where the block's rows and columns are in the reply, whatever its order and convention."""
    lat, lon = field["lat"].values.astype(float), field["lon"].values.astype(float)
    north = np.abs(block.area.lat[:, None] - lat)
    east = np.abs(wrap(block.area.lon[:, None] - lon))
    if not (lat.size and lon.size):
        raise BadReplyError("has no cells")
    if not max(north.min(1).max(), east.min(1).max()) < _OFF_GRID * block.area.grid.step:
        got = position_name(lat[0], lon[0])
        if lat.size * lon.size > 1:
            got = f"{lat.size} by {lon.size} cells from {got} to {position_name(lat[-1], lon[-1])}"
        raise BadReplyError(f"is for {got}, not for the cells that were asked for")
    return north.argmin(1), east.argmin(1)


def _steps(times: np.ndarray, block: Block, expected: Expected) -> np.ndarray:
    """Where each (day, hour) of the block is in the reply, or -1 in a gap."""
    index, unit = pd.DatetimeIndex(times).round("min"), "days"
    if block.area.grid.monthly:  # the hour that marks a month differs between variables
        index, unit = index.to_period("M").to_timestamp(), "months"
    if not index.is_unique:
        raise BadReplyError("repeats a time")
    stamps = block.dates[:, None] + np.array(expected.hours, "timedelta64[h]")
    found = index.get_indexer(pd.DatetimeIndex(stamps.ravel())).reshape(stamps.shape)
    complete = (found >= 0).all(axis=1)
    if not (complete.all() or expected.with_gaps) or not index.size:
        raise BadReplyError(
            f"lacks {(~complete).sum()} of its {block.steps} {unit}, the first being "
            f"{block.dates[~complete][0]}"
        )
    return found
