"""Describe the contents of data files, as sstnet reads them."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import counted, listing
from sstnet.errors import SstnetError
from sstnet.settings.degrees import position_name
from sstnet.settings.files import FileSettings
from sstnet.sources.files.joining import Opened, choose_variable, join_files, open_each
from sstnet.sources.files.overlay import read_window, reading_notes
from sstnet.sources.files.paths import Paths
from sstnet.sources.times import calendar_name, date_text
from sstnet.sources.variables import fields

_SAMPLED_VALUES = 4_000_000
_MOST_LISTED = 12


def describe(path: Paths, **file_keys: Any) -> str:
    """The format, variables, times, positions and range of values at a path, as lines of text.

    `file_keys` are those of `open_files`. Where they do not settle which variable is meant, each
    is described.
    """
    settings = FileSettings(**file_keys)
    opened = open_each(path, settings)
    count = len({each.path for each in opened})
    kinds = ", ".join(sorted({each.kind for each in opened}))
    lines = [f"{path}: {kinds}" + (f", {count} files" if count > 1 else "")]
    names = list(dict.fromkeys(name for each in opened for name in fields(each.dataset)))
    if not names and (arrays := _cube_lines(opened[0].dataset)):
        return "\n".join(lines + arrays)
    try:
        choose_variable(opened, settings.variable)
    except SstnetError:
        if settings.variable is not None or not names:
            raise
        lines.append(f"Choose one of these with source.variable: {', '.join(names)}.")
        for name in names[:_MOST_LISTED]:
            lines += _attempt(opened, settings.changed(variable=name))
        return "\n".join(lines)
    series = join_files(opened, settings)
    lines += _series_lines(series)
    if others := [name for name in names if name != series.name]:
        lines += ["", f"Other variables: {', '.join(others)}"]
    return "\n".join(lines)


def _attempt(opened: list[Opened], settings: FileSettings) -> list[str]:
    try:
        return _series_lines(join_files(opened, settings))
    except SstnetError as error:
        return ["", f"{settings.variable} cannot be read as it is. {error}"]


def _cube_lines(dataset: xr.Dataset) -> list[str]:
    return [
        f"{name}: {' × '.join(f'{size} {dim}s' for dim, size in array.sizes.items())}; read it "
        'with source.kind = "cube"'
        for name, array in dataset.data_vars.items()
        if set(array.dims) == {"year", "day", "location"}
    ]


def _series_lines(series: xr.DataArray) -> list[str]:
    units, stored = series.attrs["units"], series.attrs["stored_units"]
    rows = [
        ("Variable", ": ".join(dict.fromkeys([str(series.name), series.attrs["long_name"]]))),
        ("Units", (units or "not stated") + (f" (stored as {stored})" if stored != units else "")),
        ("Time", _time(series["time"].values)),
        ("Places", _places(series)),
        ("Values", _values(series)),
        ("Source", series.attrs["source"]),
        *(("Note", note) for note in json.loads(series.attrs["notes"]) + reading_notes(series)),
    ]
    return ["", *(f"{label:<9} {text}" for label, text in rows)]


def _time(times: np.ndarray) -> str:
    calendar = f"{calendar_name(times)} calendar"
    if len(times) == 1:
        return f"{date_text(times[0])}, a single step, {calendar}"
    hours = pd.to_timedelta(np.diff(times)).total_seconds().to_numpy() / 3600
    usual = float(np.median(hours))
    if 28 <= usual / 24 <= 31:
        step = "monthly"
    elif usual >= 24:
        step = "daily" if usual == 24 else f"every {usual / 24:.3g} days"
    else:
        step = "hourly" if usual == 1 else f"every {usual:.3g} hours"
    absent = int((np.round(hours / usual) - 1).clip(0).sum())
    return (
        f"{date_text(times[0])} to {date_text(times[-1])}, {len(times):,} steps, {step}"
        + (f" ({absent:,} absent)" if absent else "")
        + f", {calendar}"
    )


def _places(series: xr.DataArray) -> str:
    lat, lon = series["lat"].values, series["lon"].values
    if "station" in series.dims:
        listed = []
        for name, north, east in zip(series["station"].values, lat, lon, strict=True):
            where = "no position" if np.isnan(north + east) else position_name(north, east)
            listed.append(where if name == where else f"{name} ({where})")
        return f"{counted(len(listed), 'station')}: {listing(listed, _MOST_LISTED)}"
    shape = " × ".join(map(str, series.shape[1:]))
    if lat.ndim == 2:
        corners = (position_name(end(lat), end(lon)) for end in (np.nanmin, np.nanmax))
        return f"curvilinear grid of {shape} cells, {' to '.join(corners)}"
    if lat.size == lon.size == 1:
        return f"one cell, at {position_name(lat[0], lon[0])}"
    steps = (f"{np.median(np.diff(axis)):.4g}°" for axis in (lat, lon) if axis.size > 1)
    return (
        f"grid of {shape} cells, {position_name(lat[0], lon[0])} to "
        f"{position_name(lat[-1], lon[-1])}, spaced {' × '.join(steps)}"
    )


def _values(series: xr.DataArray) -> str:
    stride = min(-(-series.size // _SAMPLED_VALUES), len(series))
    values = read_window(series, (slice(None, None, stride),))
    basis = f" (in {len(values):,} of the steps)" if stride > 1 else ""
    if np.isnan(values).all():
        return f"all missing{basis}"
    return (
        f"{np.nanmin(values):.5g} to {np.nanmax(values):.5g}, "
        f"{np.isnan(values).mean():.1%} missing or land{basis}"
    )
