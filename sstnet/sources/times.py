"""Time coordinates, in whatever convention, as dates to the nearest second."""

import datetime
import re
import warnings

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError

_JULIAN_DAY_OF_1970 = 2440588
_CALENDAR_ALIASES = {"360": "360_day", "365": "365_day", "no_leap": "noleap"}


def read_times(dataset: xr.Dataset, name: str) -> np.ndarray:
    """The dates of a time coordinate: datetime64, or cftime objects for a model's calendar.

    A mean that is stamped at the end of its interval is moved to the middle, so that January's
    does not count as February's.
    """
    time = dataset.variables[name]
    try:
        values = time.values.ravel()
        bounds = time.attrs.get("bounds", time.encoding.get("bounds"))
        if bounds in dataset.variables and dataset.variables[bounds].size == 2 * values.size:
            lower, upper = dataset.variables[bounds].values.reshape(-1, 2).T
            if lower.dtype.kind == values.dtype.kind and (upper == values).all():
                values = lower + (upper - lower) / 2
        if pd.isna(values).any():
            raise ValueError("some are missing")
        return _to_seconds(_decode(values, time.attrs, dataset))
    except (ValueError, OverflowError, TypeError) as error:
        units = time.attrs.get("units", "none")
        raise SstnetError(
            f"The times in {name!r} (units: {units}) cannot be read: {str(error).split('. ')[0]}. "
            'Give each step a time, in units such as "days since 1979-01-01".'
        ) from None


def _decode(values: np.ndarray, attributes: dict, dataset: xr.Dataset) -> np.ndarray:
    if values.dtype.kind == "M" or not values.size or isinstance(values[0], cftime.datetime):
        return values
    if values.dtype.kind in "OSU":
        dates = pd.to_datetime(values.astype(str), format="ISO8601", utc=True)
        return dates.tz_localize(None).to_numpy()
    units = str(attributes.get("units", "")).strip()
    if units.lower() == "true julian day":  # NOAA/PMEL's EPIC files; time2 is the time of day
        clock = dataset["time2"].values.astype("int64") if "time2" in dataset else 0
        return ((values.astype("int64") - _JULIAN_DAY_OF_1970) * 86_400_000 + clock).astype(
            "M8[ms]"
        )
    if origin := re.match(r"months? since (\d+)-(\d+)", units, re.I):
        months = np.floor(values).astype("int64")
        first = (months + (int(origin[1]) - 1970) * 12 + int(origin[2]) - 1).astype("M8[M]")
        return first.astype("M8[D]") + ((values - months) * 28).astype("int64").astype("m8[D]")
    if " since " in units.lower():
        calendar = str(attributes.get("calendar", "standard")).lower()
        encoding = {"units": units, "calendar": _CALENDAR_ALIASES.get(calendar, calendar)}
        numbers = values.astype(float if values.dtype.kind == "f" else "int64")
        # xarray warns when it falls back on cftime dates, which a model's calendar needs.
        with warnings.catch_warnings(action="ignore"):
            return xr.decode_cf(xr.Dataset({"dates": ("step", numbers, encoding)})).dates.values
    if values.min() >= 10_000_101:  # 20240131, as in some monthly files from the CDS
        return pd.to_datetime(values.astype("int64").astype(str), format="%Y%m%d").to_numpy()
    raise ValueError("they are plain numbers")


def _to_seconds(dates: np.ndarray) -> np.ndarray:
    if dates.dtype.kind == "M" or not dates.size:
        return (dates.astype("M8[ms]") + np.timedelta64(500, "ms")).astype("M8[s]")
    half = datetime.timedelta(milliseconds=500)
    rounded = [(date + half).replace(microsecond=0) for date in dates]
    if dates[0].calendar in ("standard", "proleptic_gregorian"):
        return np.array([date.isoformat() for date in rounded], "M8[s]")
    return np.array(rounded)


def calendar_name(times: np.ndarray) -> str:
    """The CF name of the calendar that these dates are in."""
    return "standard" if times.dtype.kind == "M" else str(times[0].calendar)


def date_text(time: object) -> str:
    """A time as "2020-01-31", with the hour where it is not midnight."""
    return str(time).replace("T", " ")[:16].removesuffix(" 00:00")
