"""Dates from a table's text. The order of day and month is never guessed."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.sources.tables.text import Advice

_CLOCK = (
    r"(?i)(?:(?<=\d)T|,? )(?P<hour>\d{1,2})(?::(?P<minute>\d\d))(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_PLAIN_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
MONTH_NUMBERS = {
    name.lower()[:length]: number for number, name in enumerate(MONTHS, 1) for length in (3, 4, 9)
}
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_EXCEL_ORIGIN = np.datetime64("1899-12-30", "s")
_EXAMPLES = {"dmy": "31/01/2020", "mdy": "01/31/2020", "ymd": "2020-01-31"}


def looks_like_date(text: str) -> bool:
    """Whether text starts with a day, month and year in any order, or is like "2020-01"."""
    return re.match(r"\d{1,4}([-/.])\w{1,3}\1\d{2}|\d{4}-\d\d$", text) is not None


def read_dates(cells: pd.Series, order: str | None, notes: list[str], advice: Advice) -> np.ndarray:
    """Parse a column of text, indexed by line number, to UTC times as datetime64[s].

    If every time is a local midnight, the rows stand for local days and are not shifted to UTC.
    """
    if cells.str.fullmatch(_PLAIN_ISO).all():
        with suppress(ValueError):  # an impossible date gets its message below
            return cells.to_numpy(str).astype("M8[s]")
    distinct = cells.drop_duplicates()
    if distinct.str.fullmatch(r"\d{5}([.,]\d+)?").all():  # a spreadsheet's count of days
        seconds = distinct.str.replace(",", ".").to_numpy(float) * 86400
        times = _EXCEL_ORIGIN + (seconds / 60).round().astype("int64") * np.timedelta64(60, "s")
    else:
        days = distinct.str.replace(_CLOCK, "", regex=True)
        dates = days.drop_duplicates()
        clock, offset = _clock(distinct, advice)
        local = _read_days(dates, order, advice)[pd.Index(dates).get_indexer(days)] + clock
        times = local - offset if clock.any() else local
        if offset.any() and not clock.any():
            notes.append("The rows are stamped at local midnight, and keep their local dates.")
        elif (times.astype("M8[D]") != local.astype("M8[D]")).any():
            notes.append("Local times were turned into UTC, which moves some to another date.")
    return times[pd.Index(distinct).get_indexer(cells)]


def dates_from_day_numbers(years: pd.Series, days: pd.Series, advice: Advice) -> pd.Series:
    """Dates as text, from years and days of the year. A fraction of a day is a time of day."""
    new_year = read_dates(years + "-1-1", "ymd", [], advice)
    number = pd.to_numeric(days.str.replace(",", "."), errors="coerce").to_numpy(float)
    seconds = (np.nan_to_num(number).clip(0, 367) - 1) * 86400
    times = new_year + seconds.round().astype("int64").astype("m8[s]")
    if (wrong := times.astype("M8[Y]") != new_year.astype("M8[Y]")).any():
        at = int(wrong.argmax())
        raise SstnetError(
            f"Line {days.index[at]} has {days.iloc[at]!r} as a day of the year {years.iloc[at]}. "
            "Days count from 1 on 1 January to 365, or 366 in a leap year. Correct the line."
        )
    unit = "s" if (number % 1).any() else "D"
    return pd.Series(times.astype(f"M8[{unit}]").astype(str), days.index, dtype=object)


def _clock(cells: pd.Series, advice: Advice) -> tuple[np.ndarray, np.ndarray]:
    """The times of day, and their offsets from UTC."""
    parts = cells.str.extract(_CLOCK)
    hour, minute, second, zone, zone_minute = (
        parts[name].astype(float).fillna(0).to_numpy()
        for name in ("hour", "minute", "second", "zone", "zone_minute")
    )
    if (wrong := (hour > 24) | (minute > 59) | (second > 60)).any():
        raise _not_a_date(cells, int(wrong.argmax()), None, advice)
    half = parts["half"].fillna("").astype(str).str.upper().to_numpy()
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "PM"))
    shift = np.where(parts["sign"] == "-", -1, 1) * (zone * 60 + zone_minute)
    seconds = np.array([(hour * 60 + minute) * 60 + second, shift * 60])
    clock, offset = seconds.astype("int64").astype("m8[s]")
    return clock, offset


def _read_days(cells: pd.Series, order: str | None, advice: Advice) -> np.ndarray:
    """Parse dates in `order`. Without one, all the orders that fit must give the same dates."""
    parts = [_parts(text) for text in cells]
    if order is None and parts[0][1:2] and parts[0][1] in MONTH_NUMBERS:
        order = "dmy"  # 15-Jan-20, as spreadsheets write it
    readings = {
        each: np.array([_date(part, each) for part in parts], "M8[s]")
        for each in ([order] if order else _EXAMPLES)
    }
    valid = {each: dates for each, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        best = min(readings.values(), key=lambda dates: np.isnat(dates).sum())
        raise _not_a_date(cells, int(np.isnat(best).argmax()), order, advice)
    first, *others = valid.values()
    for other in others:
        if (first != other).any():
            at = int((first != other).argmax())
            options = " or ".join(f'"{each}" (as in {_EXAMPLES[each]})' for each in valid)
            raise SstnetError(
                f"The date {cells.iloc[at]!r} on line {cells.index[at]} could be "
                f"{first[at].astype('M8[D]')} or {other[at].astype('M8[D]')}. Set "
                f"{advice.name('date_order')} to {options}.{advice.example('date_order')}"
            )
    return first


def _parts(text: str) -> list[str]:
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return list(compact.groups())
    if month := re.fullmatch(r"(1[6-9]\d\d|2[0-3]\d\d)(0[1-9]|1[0-2])", text):
        return list(month.groups())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", re.sub(_WEEKDAY, "", text).lower())
    return re.findall(r"[0-9]+|[a-z]+", text)


def _date(parts: list[str], order: str) -> datetime.date | None:
    """The date that the parts make in an order. A leading year or a named month overrides it."""
    named = [index for index, part in enumerate(parts) if part in MONTH_NUMBERS]
    if len(parts) == 2 and 4 in map(len, parts):  # a month of a year
        parts, order = [*sorted(parts, key=lambda p: not (p.isdigit() and len(p) == 4)), "1"], "ymd"
    elif len(parts) != 3:
        return None
    elif parts[0].isdigit() and len(parts[0]) == 4:
        order = "ymd"
    elif named == [0]:
        order = "mdy"
    elif named == [1] and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return None
    try:
        full_year = int(year)
        if len(year) == 2:  # the latest such year that is not in the future
            now = datetime.date.today().year
            full_year = now - (now - full_year) % 100
        return datetime.date(full_year, MONTH_NUMBERS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _not_a_date(cells: pd.Series, at: int, order: str | None, advice: Advice) -> SstnetError:
    like = f'with {advice.name("date_order")} = "{order}"' if order else "like the others"
    example = advice.example("date_order") if order else ""
    return SstnetError(
        f"Line {cells.index[at]} has {cells.iloc[at]!r} where a date belongs, which cannot be "
        f"read {like}. Write it as 2020-01-31, or remove the line.{example}"
    )
