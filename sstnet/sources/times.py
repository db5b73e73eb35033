"""Decode time coordinates, in whatever convention, to dates rounded to the second."""

import datetime
import re
import warnings
from contextlib import suppress
from typing import Literal, NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError

_JULIAN_DAY_OF_1970 = 2440588
_CALENDAR_ALIASES = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_ZONE = re.compile(r"(?<=\d:\d\d)((?::\d\d)?(?:\.\d+)?) ?[-+]\d\d?(?::?\d\d)?$")
_ORIGIN = re.compile(
    r"(?P<unit>\w+) +since +(?P<year>\d{1,4})(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?)"
    r"(?:(?:T|_| +)(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"(?: *(?:Z|UTC|GMT))?(?: *(?P<zone>[-+]\d\d?):?(?P<zone_minute>\d\d)?| 0?0:00)?)?)?",
    re.I,
)
_YEARS = re.compile(r"((decimal|fractional)[ _]?)?(year|yr)s?( ?(a\.?d\.?|c\.?e\.?))?", re.I)
_DIGIT_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H"}

Bounds = Literal["used", "lost", "unfit", "none"]


class Times(NamedTuple):
    """Dates, as datetime64 or as cftime objects for a model's calendar, and what bounds them.

    Bounds are "lost" if the coordinate names absent ones, and "unfit" if they hold none of its
    times. `lengths` are those of the periods, in days, and NaN unless bounds are "used".
    """

    dates: np.ndarray
    bounds: Bounds
    lengths: np.ndarray


def read_times(dataset: xr.Dataset, name: str) -> Times:
    """Decode a time coordinate, and date each value by the period that its bounds give."""
    time = dataset.variables[name]
    try:
        if pd.isna(time.values.ravel()).any():
            raise ValueError("some are missing")
        dates = _to_seconds(_decode(time.values.ravel(), time.attrs, dataset))
    except (ValueError, OverflowError, TypeError) as error:
        units = time.attrs.get("units", "none")
        raise SstnetError(
            f"The times in {name!r} (units: {units}) cannot be read: {str(error).split('. ')[0]}. "
            'Give each step a time, in units such as "days since 1979-01-01".'
        ) from None
    described = time.encoding | time.attrs
    declared = described.get("bounds")
    state: Bounds = "lost" if declared and declared not in dataset.variables else "none"
    # Renaming a variable leaves the attribute that names it as it was.
    renamed = [key for key in dataset.variables if re.search("(bnds?|bounds?)$", str(key))]
    for key in filter(dataset.variables.__contains__, [declared, *renamed]):
        bounds = dataset.variables[key]
        if bounds.size != 2 * time.size or (key != declared and bounds.dims[:-1] != time.dims):
            continue
        with suppress(ValueError, OverflowError, TypeError):  # these are no usable bounds
            pairs = bounds.transpose(*time.dims, ..., missing_dims="ignore").values.ravel()
            edges = _to_seconds(_decode(pairs, described | bounds.attrs, dataset))
            lower, upper = np.sort(edges.reshape(-1, 2)).T
            if not (lower < upper).any():
                continue
            if ((lower <= dates) & (dates <= upper)).any():
                return Times(date_periods(dates, lower, upper), "used", _in_days(upper - lower))
            state = "unfit"
    return Times(dates, state, np.full(len(dates), np.nan))


def date_periods(stamps: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Date each period at its middle. A day or a calendar month keeps a stamp that lies in it."""
    middles, days = lower + (upper - lower) // 2, _in_days(upper - lower)
    is_month = (days >= 27) & (days <= 31) & (month_and_day(lower)[1] == 1)
    inside = (lower <= stamps) & (stamps < upper)
    return _to_seconds(np.where(inside & ((days <= 1) | is_month), stamps, middles))


def period_dates(periods: pd.PeriodIndex) -> np.ndarray:
    """Date pandas' periods as `date_periods` does, in any century."""
    if periods.hasnans:
        raise SstnetError("A period is missing (NaT). Give each row one, or remove the row.")
    first, last = (periods.asfreq("s", end).asi8.astype("M8[s]") for end in ("start", "end"))
    return date_periods(first, first, last + np.timedelta64(1, "s"))


def _decode(values: np.ndarray, attributes: dict, dataset: xr.Dataset) -> np.ndarray:
    if values.dtype.kind == "M" or not values.size or isinstance(values[0], cftime.datetime):
        return values
    if values.dtype.kind in "OSU":
        texts = np.char.strip(values.astype(str))
        if "_" in texts[0]:  # MPAS and WRF, whose years may begin at 1
            return np.char.replace(texts, "_", "T").astype("M8[s]")
        local, universal = (
            pd.to_datetime(each, format="ISO8601", utc=True).tz_localize(None).to_numpy()
            for each in ([_ZONE.sub(r"\1", text) for text in texts], texts)
        )
        return local if midnight(local) else universal
    units = str(attributes.get("units", "")).strip()
    if units.lower() == "true julian day":  # NOAA/PMEL's EPIC files; time2 is the time of day
        clock = dataset["time2"].values.astype("int64") if "time2" in dataset else 0
        return ((values.astype("int64") - _JULIAN_DAY_OF_1970) * 86_400_000 + clock).astype(
            "M8[ms]"
        )
    if "month_lengths" in attributes:
        raise ValueError("they are in a calendar of their own, defined by month_lengths")
    calendar = str(attributes.get("calendar", "standard")).lower().replace("_days", "_day")
    calendar = _CALENDAR_ALIASES.get(calendar, calendar)
    if re.search(r"\ssince\s", units, re.I):
        return _from_origin(values, units, calendar)
    fractions = not units and (values % 1).any() and ((values > 1000) & (values < 3000)).all()
    if _YEARS.fullmatch(units) or fractions:
        if values.min() < 1:
            raise ValueError("they count years from no stated date")
        months = dotted_months(values)
        return _decimal_years(values, calendar) if months is None else months
    # 202401, 20240131 as in some monthly files from the CDS, or CDO's 20240131.5
    digits = values.astype("int64").astype(str)
    form = _DIGIT_FORMATS.get(len(digits[0]))
    if form == "%Y%m" and not re.search(r"yyyymm|%Y%m|^$", units, re.I):
        form = None
    if form is None or len(set(map(len, digits))) > 1:
        raise ValueError("they are plain numbers")
    dates = pd.to_datetime(digits, format=form).to_numpy()
    return dates + (values % 1 * 1440).round().astype("m8[m]") if form == "%Y%m%d" else dates


def _from_origin(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Date counts of a unit since an origin. cftime ignores parts of a loosely written one."""
    found = _ORIGIN.fullmatch(units)
    if found is None and calendar in ("standard", "gregorian", "proleptic_gregorian"):
        if not re.match("month|year|yr", units, re.I):
            return _since(values, units, calendar)  # pandas reads many more forms of date
        found = _ORIGIN.match(units)
    if found is None:
        raise ValueError("the date that they count from is not understood")
    part = found.groupdict("0")
    # UDUNITS reads month and day 0 as 1.
    year, month, day = int(part["year"]), int(part["month"]) or 1, int(part["day"]) or 1
    months = year * 12 + month - 1
    if re.fullmatch("(year|yr)s?", part["unit"], re.I):
        return _decimal_years(values + (months / 12 + (day - 1) / 365), calendar)
    if re.fullmatch("months?", part["unit"], re.I):
        if (values % 1).any():
            return _in_months(values.astype(float) + months + (day - 1) / 31)
        return _in_months(values.astype(float) + months) + np.timedelta64(min(day, 28) - 1, "D")
    clock = f"{int(part['hour']):02}:{int(part['minute']):02}:{float(part['second']):09.6f}"
    units = f"{part['unit']} since {year:04}-{month:02}-{day:02} {clock.removesuffix('.000000')}"
    local = _to_seconds(_since(values, units, calendar))
    if found["zone"] is None or midnight(local):  # local midnights stand for local days
        return local
    zone = f"{part['zone'][0]}{int(part['zone'][1:]):02}:{int(part['zone_minute']):02}"
    return _since(values, units + zone, calendar)


def dotted_months(numbers: np.ndarray) -> np.ndarray | None:
    """Read numbers such as 2001.12 as that December, or return None if they are not all months."""
    months = numbers.astype(float) % 1 * 100
    if set(months.round(1)) != set(range(1, 13)):
        return None
    return month_starts((numbers // 1 * 12 + months.round() - 1).astype("int64"))


def _in_months(months: np.ndarray, tolerance: float = 0) -> np.ndarray:
    """Date fractional counts of months. One within `tolerance` of the next month is in that."""
    whole = np.floor(months + tolerance).astype("int64")
    return month_starts(whole) + ((months - whole).clip(0) * 28).astype("int64").astype("m8[D]")


def _decimal_years(years: np.ndarray, calendar: str) -> np.ndarray:
    """Date years such as 2001.042, allowing for their rounding.

    Monthly steps count twelfths of a year. Others count its days, and if they are a day or more
    apart they are rounded to noon or midnight.
    """
    years = years.astype(float)
    gaps = np.diff(np.unique(years)) * 365
    if gaps.min() > 24 if gaps.size else abs(years[0] * 24 - round(years[0] * 24)) < 0.015:
        return _in_months(years * 12, tolerance=0.1)
    whole, which = np.unique(years.astype(int), return_inverse=True)
    units = f"days since {whole[0]:04}-01-01"
    first, after = (
        cftime.date2num([cftime.datetime(y, 1, 1, calendar=calendar) for y in each], units)[which]
        for each in (whole, whole + 1)
    )
    parts = 2 if not gaps.size or np.median(gaps) > 0.9 else 1440
    return _since(np.round((first + years % 1 * (after - first)) * parts) / parts, units, calendar)


def _since(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    numbers = values.astype(float if values.dtype.kind == "f" else "int64")
    coded = xr.Dataset({"dates": ("step", numbers, {"units": units, "calendar": calendar})})
    # xarray warns when it falls back on cftime dates, which a model's calendar needs.
    with warnings.catch_warnings(action="ignore"):
        return xr.decode_cf(coded).dates.values


def _to_seconds(dates: np.ndarray) -> np.ndarray:
    if dates.dtype.kind == "M" or not dates.size:
        return (dates.astype("M8[ms]") + np.timedelta64(500, "ms")).astype("M8[s]")
    half = datetime.timedelta(milliseconds=500)
    rounded = [(date + half).replace(microsecond=0) for date in dates]
    if dates[0].calendar in ("standard", "proleptic_gregorian"):
        return np.array([date.isoformat() for date in rounded], "M8[s]")
    return np.array(rounded)


def local_times(times: pd.DatetimeIndex) -> np.ndarray:
    """Return times as their zone's clocks show them.

    The hour that repeats when summer time ends is put a second later, so that it stays distinct.
    """
    which, instants = pd.factorize(times, sort=True, use_na_sentinel=False)
    clock = instants.tz_localize(None)
    return (clock.to_numpy() + clock.duplicated().astype("m8[s]"))[which]


def calendar_name(times: np.ndarray) -> str:
    """The CF name of the calendar that these dates are in."""
    return "standard" if times.dtype.kind == "M" else str(times[0].calendar)


def month_and_day(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each date's month, counted from January of the year 0, and its day of that month."""
    if times.dtype.kind == "M":
        months = times.astype("M8[M]")
        return months.astype(int) + 1970 * 12, (times.astype("M8[D]") - months).astype(int) + 1
    dates = xr.DataArray(times).dt
    return dates.year.values.astype(int) * 12 + dates.month.values - 1, dates.day.values


def month_starts(months: np.ndarray) -> np.ndarray:
    """Return the first instant of each month, given as a count from January of the year 0."""
    return (months - 1970 * 12).astype("M8[M]").astype("M8[s]")


def calendar_months(times: np.ndarray) -> np.ndarray:
    """Return the month, from January of the year 0, that each of some rising times stands for.

    If months are a uniform 30.44 days, a step can be dated just before its month begins. Such an
    axis has no short February, and its dates from the 26th count as the next month.
    """
    months, days = month_and_day(times)
    gaps = _in_days(np.diff(times)).round()
    uniform = gaps.size and np.isin(gaps, (28, 29)).mean() < 0.03
    if uniform and ((days <= 5) | (days >= 26)).mean() > 0.9:
        return max(months, months + (days >= 26), key=lambda each: len(np.unique(each)))
    return months


def _in_days(intervals: np.ndarray) -> np.ndarray:
    return intervals.astype("m8[s]").astype(float) / 86400


def step_days(times: np.ndarray) -> float:
    """Return the median interval between rising times, in days, or 0 if there is only one."""
    return float(np.median(_in_days(np.diff(times)))) if len(times) > 1 else 0.0


def midnight(times: np.ndarray) -> bool:
    """Whether every time is at the very start of a day."""
    dates = xr.DataArray(times).dt
    return not (dates.hour.values.any() or dates.minute.values.any())


def date_text(time: object) -> str:
    """A time as "2020-01-31", with the hour where it is not midnight."""
    return str(time).replace("T", " ")[:16].removesuffix(" 00:00")
